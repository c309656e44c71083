// The OCI image specification applies a layer's whiteouts before its other entries.
// So the result is the same wherever the whiteouts stand.

import { assertEquals } from "@std/assert";
import { extract, extractEntries } from "../../../../io/fs/mod.ts";
import {
  archiveOf,
  chunked,
  fails,
  hardlink,
  symlink,
} from "../../../support/archives.ts";
import { diskTest, sh, snapshot } from "../../../support/system.ts";

type Entry = Parameters<typeof archiveOf>[0];

interface Case {
  lower: Entry[];
  upper: Entry[];
  whiteouts: string[];
  result: string[];
}

const file = (path: string, body: string) => ({ path, body });

const CASES: Record<string, Case> = {
  "a hidden symlink is not written through": {
    lower: [file("usr/lib/so", "old"), symlink("lib", "usr/lib")],
    upper: [file("lib/so", "new")],
    whiteouts: [".wh.lib"],
    result: ["lib/", "lib/so: new", "usr/", "usr/lib/", "usr/lib/so: old"],
  },
  "a hidden directory is filled again": {
    lower: [file("etc/old", "old"), file("etc/sub/old", "old")],
    upper: [file("etc/sub/new", "new"), file("etc/new", "new")],
    whiteouts: [".wh.etc", "etc/sub/.wh.old"],
    result: ["etc/", "etc/new: new", "etc/sub/", "etc/sub/new: new"],
  },
  "an opaque top hides a lower symlink": {
    lower: [file("real/conf", "old"), symlink("alias", "real")],
    upper: [file("alias/conf", "new"), file("real/log", "new")],
    whiteouts: [".wh..wh..opq"],
    result: ["alias/", "alias/conf: new", "real/", "real/log: new"],
  },
  "a whiteout below a hidden symlink spares its target": {
    lower: [file("data/keep", "old"), symlink("var", "data")],
    upper: [file("motd", "new")],
    whiteouts: [".wh.var", "var/.wh.keep"],
    result: ["data/", "data/keep: old", "motd: new"],
  },
  "a hard link keeps a hidden file's content": {
    lower: [file("sh", "old")],
    upper: [hardlink("bash", "sh")],
    whiteouts: [".wh.sh"],
    result: ["bash: old"],
  },
};

/** Every way to put the whiteouts among the entries, which keep their order. */
function placements(entries: Entry[], whiteouts: string[]): Entry[][] {
  if (whiteouts.length === 0) return [entries];
  const [path, ...rest] = whiteouts;
  return [...entries.keys(), entries.length].flatMap((at) =>
    placements(entries.toSpliced(at, 0, { path }), rest)
  );
}

const OPTIONS = { layer: true };

const WAYS: Record<string, (layer: Entry[], root: string) => Promise<unknown>> =
  {
    bytes: (layer, root) => extract(archiveOf(...layer), root, OPTIONS),
    stream: (layer, root) =>
      extract(chunked(archiveOf(...layer), 700), root, OPTIONS),
    iterator: (layer, root) => extractEntries(layer.values(), root, OPTIONS),
  };

for (
  const [name, { lower, upper, whiteouts, result }] of Object.entries(CASES)
) {
  diskTest(`${name}, wherever the whiteouts stand`, async (cwd) => {
    for (const [i, layer] of placements(upper, whiteouts).entries()) {
      for (const [way, apply] of Object.entries(WAYS)) {
        const root = `${cwd}/${way}${i}`;
        await apply(lower, root);
        await apply(layer, root);
        const order = layer.map(({ path }) => path).join(", ");
        assertEquals(snapshot(root), result, `${way}: ${order}`);
      }
    }
  });
}

diskTest("a whiteout never appears on disk as a directory", async (cwd) => {
  await extract(archiveOf(file("opt/tool", "old")), cwd, OPTIONS);
  await extract(archiveOf({ path: "opt/.wh.tool/" }), cwd, OPTIONS);
  const below = archiveOf(file("opt/.wh.tool/bin/run", "new"));
  await fails(() => extract(below, cwd, OPTIONS), "unsafe-path", "whiteout");
  assertEquals(snapshot(cwd), ["opt/"]);
});

diskTest(
  "a layer's directory has only that layer's attributes",
  async (cwd) => {
    const options = { layer: true, xattrs: true };
    for (const name of ["user.lower", "user.upper"]) {
      const xattrs = { [name]: Uint8Array.of(1) };
      await extract(archiveOf({ path: "srv/", xattrs }), cwd, options);
    }
    const { out } = await sh("getfattr srv | grep user", { cwd });
    assertEquals(out, "user.upper\n");
  },
  ["getfattr"],
);
