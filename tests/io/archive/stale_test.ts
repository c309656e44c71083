// What an entry gives out is first compared with an archive that may have changed.

import { assertEquals, assertRejects } from "@std/assert";
import { extractEntry, updateTar } from "../../../io/fs/mod.ts";
import { openTar, writeTar } from "../../../mod.ts";
import {
  archiveOf,
  bytesOf,
  fails,
  hardlink,
  symlink,
} from "../../support/archives.ts";
import { tartan } from "../../cli/command.ts";
import { diskTest, snapshot } from "../../support/system.ts";

/** Only the entries in the middle differ, where an index takes no sample. */
const version = (n: 1 | 2) =>
  archiveOf(
    { path: "v1", body: "1".repeat(3e4) },
    { path: "v2", body: "2".repeat(3e4) },
    symlink("soft", `v${n}`),
    hardlink("hard", `v${n}`),
    { path: "empty", mode: 0o600 + n },
    { path: "last", body: "3".repeat(3e4) },
  );
const CHANGED = ["soft", "hard", "empty"];
const index = await (await openTar(version(1))).index();

Deno.test("a stale index never leads to a link's old target", async () => {
  for (const path of CHANGED) {
    const fresh = await openTar(version(1), { index });
    const entry = await fresh.get(path, { follow: true });
    assertEquals(
      entry!.path,
      path === "empty" || path === "hard" ? path : "v1",
    );
    for (const follow of [true, false]) {
      const stale = await openTar(version(2), { index });
      await fails(
        () => stale.get(path, { follow }),
        "bad-checksum",
        "another archive",
      );
    }
  }
});

diskTest(
  "an entry of a stale index is neither extracted nor copied",
  async (out) => {
    const entries = [...await openTar(version(2), { index })];
    for (const entry of entries.filter(({ path }) => CHANGED.includes(path))) {
      await fails(() => extractEntry(entry, out), "bad-checksum");
      await fails(() => bytesOf(writeTar([entry])), "bad-checksum");
    }
    assertEquals(snapshot(out), []);
  },
);

diskTest(
  "a link is not followed in a file that was rewritten while open",
  async (directory) => {
    const path = `${directory}/a.tar`;
    Deno.writeFileSync(path, version(1));
    using file = Deno.openSync(path);
    const archive = await openTar(file);
    Deno.writeFileSync(path, version(2));
    await fails(
      () => archive.get("soft", { follow: true }),
      "io",
      "has changed",
    );
  },
);

diskTest("a stale index does not say that nothing changed", async (cwd) => {
  Deno.writeFileSync(`${cwd}/1.tar`, version(1));
  const stale = await openTar(version(2), { index });
  await fails(() => updateTar(`${cwd}/1.tar`, stale), "bad-checksum");
  Deno.writeFileSync(`${cwd}/2.tar`, version(2));
  Deno.writeTextFileSync(`${cwd}/index`, JSON.stringify(index));
  Deno.symlinkSync("v1", `${cwd}/soft`);
  const { code } = await tartan("-df 2.tar --use-index index soft", { cwd });
  assertEquals(code, 2);
});

diskTest("an abort ends the wait for a link's header", async (out) => {
  const [bytes, aborter] = [version(1), new AbortController()];
  let isOpen = false;
  const read = (at: number, length: number) =>
    isOpen
      ? new Promise<never>(() => aborter.abort(new RangeError()))
      : Promise.resolve(bytes.subarray(at, at + length));
  const [, , soft] = await openTar({ size: bytes.length, read }, { index });
  isOpen = true;
  const { signal } = aborter;
  await assertRejects(() => extractEntry(soft, out, { signal }), RangeError);
});
