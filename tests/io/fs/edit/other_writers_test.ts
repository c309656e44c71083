// A program that takes no lock may write to an archive while an edit is still
// reading it. The edit then fails, and leaves that program's bytes alone.

import { assertEquals } from "@std/assert";
import { existsSync } from "node:fs";
import { setTimeout } from "node:timers/promises";
import { appendTar, deleteFromTar, updateTar } from "../../../../io/fs/mod.ts";
import { archiveOf, fails, inFile, MTIME } from "../../../support/archives.ts";
import { diskTest } from "../../../support/system.ts";

function archiveWith(...paths: string[]) {
  return archiveOf(...paths.map((path) => ({ path, body: path })));
}

const OURS = archiveWith("red", "green", "blue");
const REORDERED = archiveWith("green", "blue", "red");

/** What another program does. Each returns the bytes that it leaves. */
const INTRUSIONS: Record<string, (path: string) => Uint8Array> = {
  "made it longer"(path) {
    const longer = archiveWith("red", "green", "blue", "white");
    Deno.writeFileSync(path, longer);
    return longer;
  },
  "reordered it in place"(path) {
    Deno.writeFileSync(path, REORDERED);
    return REORDERED;
  },
  "renamed another over it"(path) {
    Deno.writeFileSync(`${path}.new`, REORDERED);
    Deno.utimeSync(`${path}.new`, MTIME, MTIME);
    Deno.renameSync(`${path}.new`, path);
    return REORDERED;
  },
};

/** Edits that call `intrude` before they have finished reading the archive. */
const EDITS: Record<string, (path: string, intrude: () => void) => unknown> = {
  deleteFromTar: (path, intrude) =>
    deleteFromTar(path, (entry) => {
      if (entry.path === "red") intrude();
      return entry.path === "green";
    }),
  appendTar: (path, onWarning) =>
    appendTar(path, [{ path: "black" }], { onWarning }),
  updateTar: (path, onWarning) =>
    updateTar(path, [{ path: "black" }], { onWarning }),
};

for (const [name, edit] of Object.entries(EDITS)) {
  for (const [what, intrusion] of Object.entries(INTRUSIONS)) {
    diskTest(`${name} fails if another program has ${what}`, async (cwd) => {
      const path = `${cwd}/shared.tar`;
      // An end marker of one block gives a warning, while the archive is being read.
      const ours = name === "deleteFromTar" ? OURS : OURS.subarray(0, -512);
      Deno.writeFileSync(path, ours);
      Deno.utimeSync(path, MTIME, MTIME);
      let theirs: Uint8Array | undefined;
      const intrude = () => {
        theirs ??= intrusion(path);
      };
      await fails(() => edit(path, intrude), "io", "another program");
      assertEquals(Deno.readFileSync(path), theirs);
      assertEquals([...Deno.readDirSync(cwd)].length, 1);
    });
  }
}

diskTest("a delete notices a write whose mtime was restored", async (cwd) => {
  const path = `${cwd}/shared.tar`;
  const write = (bytes: Uint8Array) => {
    Deno.writeFileSync(path, bytes);
    Deno.utimeSync(path, MTIME, MTIME);
  };
  write(OURS);
  // Only ctime shows such a write, and Deno gives that in whole seconds.
  await setTimeout(1020 - Date.now() % 1000);
  const deleting = () => EDITS.deleteFromTar(path, () => write(REORDERED));
  await fails(deleting, "io", "another program");
  assertEquals(Deno.readFileSync(path), REORDERED);
});

diskTest(
  "an aborted update leaves no new file, whenever the abort comes",
  async (cwd) => {
    for (let turns = 0; turns < 50; turns++) {
      const path = `${cwd}/${turns}.tar`;
      const aborter = new AbortController();
      const { signal } = aborter;
      const updating = updateTar(path, [{ path: "a" }], { signal })
        .catch((error) => error);
      for (let turn = 0; turn < turns; turn++) await Promise.resolve();
      aborter.abort();
      const outcome = await updating;
      if (outcome === signal.reason) {
        assertEquals(
          existsSync(path),
          false,
          path,
        );
      } else assertEquals([outcome, await inFile(path)], [["a"], ["a: "]]);
    }
  },
);
