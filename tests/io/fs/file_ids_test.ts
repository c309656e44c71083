// Above 2^53, as on overlayfs, the runtime rounds inode numbers, so that different
// files get the same number. Such files must not be taken for one another.

import { assertEquals } from "@std/assert";
import { main } from "../../../cli/main.ts";
import {
  appendTar,
  compareTar,
  pack,
  readTree,
  saveTar,
} from "../../../io/fs/mod.ts";
import { archiveOf, hardlink, inFile, texts } from "../../support/archives.ts";
import { diskTest, sh } from "../../support/system.ts";

/** A test in which every file has the same rounded inode number. */
function roundedTest(name: string, body: (cwd: string) => Promise<void>) {
  const calls = [
    [Deno, "statSync"],
    [Deno, "lstatSync"],
    [Deno.FsFile.prototype, "statSync"],
  ] as const;
  diskTest(name, async (cwd) => {
    const originals = calls.map(([owner, call]) => Reflect.get(owner, call));
    for (const [i, [owner, call]] of calls.entries()) {
      Reflect.set(owner, call, function (this: unknown, ...args: unknown[]) {
        const stat: object = Reflect.apply(originals[i], this, args);
        return { ...stat, ino: 2 ** 63 };
      });
    }
    try {
      await body(cwd);
    } finally {
      for (const [i, [owner, call]] of calls.entries()) {
        Reflect.set(owner, call, originals[i]);
      }
    }
  });
}

const WRITERS: Record<string, (cwd: string) => Promise<unknown>> = {
  "saveTar": (cwd) => saveTar(`${cwd}/d/self.tar`, readTree("d", { cwd })),
  "appendTar": (cwd) => appendTar(`${cwd}/d/self.tar`, readTree("d", { cwd })),
  "the command": (cwd) =>
    main(["-cf", `${cwd}/d/self.tar`, "--warning=none", "-C", cwd, "d"]),
};

for (const [name, write] of Object.entries(WRITERS)) {
  roundedTest(`${name} leaves out only the archive itself`, async (cwd) => {
    await sh("mkdir -p d/e; printf x >d/x; printf y >d/e/self.tar", { cwd });
    Deno.writeFileSync(`${cwd}/d/self.tar`, archiveOf());
    await write(cwd);
    assertEquals(
      await inFile(`${cwd}/d/self.tar`),
      ["d: ", "d/e: ", "d/e/self.tar: y", "d/x: x"],
    );
  });
}

roundedTest(
  "files that have other names keep their own content",
  async (cwd) => {
    await sh("printf 1 >p; printf 2 >q; ln p p2; ln q q2", { cwd });
    assertEquals(await texts(pack(["p", "q"], { cwd })), ["p: 1", "q: 2"]);
  },
);

roundedTest("a followed directory is not taken for its parent", async (cwd) => {
  await sh("mkdir top other; printf z >other/z; ln -s ../other top/l", { cwd });
  assertEquals(
    await texts(pack("top", { cwd, followSymlinks: true })),
    ["top: ", "top/l: ", "top/l/z: z"],
  );
});

roundedTest("a comparison does not take two files for a link", async (cwd) => {
  await sh("printf 1 >p; printf 2 >q", { cwd });
  const tar = archiveOf({ path: "p", body: "1" }, hardlink("q", "p"));
  const differences = await Array.fromAsync(compareTar(tar, cwd));
  assertEquals(
    differences.filter(({ path }) => path === "q"),
    [{ path: "q", kind: "link" }],
  );
});

roundedTest(
  "the edit of one archive does not wait for another's",
  async (cwd) => {
    const signal = AbortSignal.timeout(20_000);
    async function* entries() {
      await appendTar(`${cwd}/inner.tar`, [{ path: "in" }], { signal });
      yield { path: "out" };
    }
    await appendTar(`${cwd}/outer.tar`, entries());
    assertEquals(await inFile(`${cwd}/inner.tar`), ["in: "]);
    assertEquals(await inFile(`${cwd}/outer.tar`), ["out: "]);
  },
);
