// Extraction onto a real disk that ignores case, and has no hard links.

import { assert, assertEquals } from "@std/assert";
import { extract, type ExtractOptions } from "../../io/fs/mod.ts";
import type { TarError } from "../../mod.ts";
import { tartan } from "../cli/command.ts";
import { archiveOf, fails, hardlink } from "../support/archives.ts";
import { diskTest, IS_ROOT, sh, snapshot } from "../support/system.ts";

const NEEDS = ["mkfs.exfat", "losetup", "mount.exfat-fuse", "umount"];

/** A test in the top directory of a new exFAT disk. Only root can mount one. */
function exfatTest(name: string, body: (disk: string) => Promise<void>) {
  diskTest(name, async (cwd) => {
    await sh("mkdir disk; truncate -s 32M image; mkfs.exfat image", { cwd });
    const device = (await sh("losetup --find --show image", { cwd })).out
      .trim();
    try {
      await sh(`mount.exfat-fuse ${device} disk 2>&1`, { cwd });
      try {
        await body(`${cwd}/disk`);
      } finally {
        // Other tests' child processes may hold a descriptor for a moment.
        await sh("umount --lazy disk", { cwd });
      }
    } finally {
      await sh(`losetup --detach ${device}`);
    }
  }, IS_ROOT ? NEEDS : [...NEEDS, "root"]);
}

function file(path: string, body = path) {
  return { path, body };
}

exfatTest(
  "of two names that differ in case, the second fails",
  async (disk) => {
    const pairs = [
      ["Makefile", "makefile"],
      ["ÄRGER", "ärger"],
      ["Docs/index", "docs/index"],
    ];
    const settings: ExtractOptions[] = [
      {},
      { existing: "keep" },
      { existing: "keep-newer" },
      { fsync: true },
    ];
    for (const [i, options] of settings.entries()) {
      for (const [first, second] of pairs) {
        const tar = archiveOf(file(first), file(second));
        const out = `${disk}/${i}`;
        const { message } = await fails(
          () => extract(tar, out, options),
          "io",
          first,
        );
        assert(message.includes(second), message);
        assertEquals(Deno.readTextFileSync(`${out}/${first}`), first);
      }
    }
  },
);

exfatTest(
  "a file and a directory that differ in case collide",
  async (disk) => {
    const [build, directory] = [file("BUILD"), { path: "build/" }];
    await fails(
      () => extract(archiveOf(build, directory), `${disk}/a`),
      "io",
      "BUILD",
    );
    await fails(
      () => extract(archiveOf(directory, build), `${disk}/b`),
      "io",
      "BUILD",
    );
    assertEquals(snapshot(disk), ["a/", "a/BUILD: BUILD", "b/", "b/build/"]);
  },
);

exfatTest(
  "directories merge, and one name twice is no collision",
  async (disk) => {
    const tar = archiveOf(
      { path: "Src/" },
      file("Src/a", "first"),
      { path: "src/" },
      file("src/b", "other"),
      file("./Src/a", "last"),
    );
    await extract(tar, disk);
    assertEquals(snapshot(disk), ["Src/", "Src/a: last", "Src/b: other"]);
  },
);

exfatTest("an old file in another case is an existing file", async (disk) => {
  Deno.writeTextFileSync(`${disk}/README`, "old");
  const tar = archiveOf(file("readme", "new"));
  await extract(tar, disk, { existing: "keep" });
  assertEquals(snapshot(disk), ["README: old"]);
  await extract(tar, disk);
  assertEquals(snapshot(disk).map((line) => line.toLowerCase()), [
    "readme: new",
  ]);
});

exfatTest(
  "a second extraction over the first finds the collision again",
  async (disk) => {
    const tar = archiveOf(file("Icon"), file("icon"), file("rest"));
    for (let round = 0; round < 2; round++) {
      const errors: TarError[] = [];
      const { files } = await extract(tar, disk, {
        onError: (error) => errors.push(error),
      });
      assertEquals([files, errors.map(({ path }) => path)], [2, ["icon"]]);
      assertEquals(snapshot(disk), ["Icon: Icon", "rest: rest"]);
    }
  },
);

exfatTest(
  "a hard link is a copy of its own file, and not of a namesake",
  async (disk) => {
    const tar = archiveOf(
      file("Tool"),
      file("tool"),
      hardlink("alias", "tool"),
    );
    await extract(tar, `${disk}/a`, { exclude: ["tool"] });
    assertEquals(snapshot(`${disk}/a`), ["Tool: Tool", "alias: tool"]);
    await extract(tar, `${disk}/b`, { onError() {} });
    assertEquals(snapshot(`${disk}/b`), ["Tool: Tool"]);
    await extract(tar, `${disk}/c`, { exclude: ["Tool"] });
    assertEquals(snapshot(`${disk}/c`), ["alias: tool", "tool: tool"]);
  },
);

exfatTest(
  "an atomic extraction leaves nothing after a collision",
  async (disk) => {
    const tar = archiveOf(file("Icon"), file("icon"));
    await fails(
      () => extract(tar, `${disk}/out`, { atomic: true }),
      "io",
      "Icon",
    );
    assertEquals(snapshot(disk), []);
  },
);

exfatTest("the command gives status 2, and extracts the rest", async (disk) => {
  const input = archiveOf(file("v/Icon"), file("v/icon"), file("v/rest"));
  const { code, err } = await tartan(
    "-xf - --strip-components=1 --no-same-owner",
    {
      cwd: disk,
      input,
    },
  );
  assert(err.includes("v/Icon") && err.includes("v/icon"), err);
  assertEquals([code, snapshot(disk)], [2, ["Icon: v/Icon", "rest: v/rest"]]);
});
