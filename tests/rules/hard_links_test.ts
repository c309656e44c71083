// A hard link is its file. io/fs/hard_links_test.ts tests which content a link
// names, and how the edits keep that.

import { assertEquals } from "@std/assert";
import { existsSync } from "node:fs";
import { gzipSync } from "node:zlib";
import {
  appendTar,
  extract,
  extractEntries,
  extractEntry,
  type ExtractOptions,
  fileSource,
  readTree,
  saveTar,
} from "../../io/fs/mod.ts";
import {
  buildTar,
  openTar,
  parseTar,
  readTar,
  type TarEntry,
  type TarInput,
  type TarInputs,
  writeTar,
} from "../../mod.ts";
import { tartan } from "../cli/command.ts";
import {
  archiveOf,
  bytesOf,
  chunked,
  fails,
  hardlink,
  inFile,
  join,
  symlink,
} from "../support/archives.ts";
import { diskTest, sh, snapshot } from "../support/system.ts";

const TOOLS = archiveOf(
  { path: "gzip", body: "program", mode: 0o700 },
  hardlink("gunzip", "gzip"),
  hardlink("zcat", "gzip"),
);
const DANGLING = archiveOf(hardlink("gunzip", "gzip"));

/** Makes a destination that has a file of its own under the target's name. */
function withLocalFile(cwd: string) {
  const out = Deno.makeTempDirSync({ dir: cwd });
  Deno.writeTextFileSync(`${out}/gzip`, "local");
  return out;
}

/** Options under which the job does not write the target. */
const WITHOUT_TARGET: ExtractOptions[] = [
  { members: ["gunzip", "zcat"] },
  { exclude: ["gzip"] },
  { globs: ["gun*", "z*"] },
  { filter: ({ path }) => path !== "gzip" },
  { existing: "keep" },
  { existing: "keep-newer" },
];

diskTest(
  "a link whose target is not written gets the stored content",
  async (cwd) => {
    const path = `${cwd}/tools.tgz`;
    Deno.writeFileSync(path, gzipSync(TOOLS));
    const jobs: ((out: string, options: ExtractOptions) => Promise<unknown>)[] =
      [
        (out, options) => extract(TOOLS, out, options),
        (out, options) => extract(new Blob([TOOLS]), out, options),
        (out, options) => extract(path, out, options),
        (out, options) => extract(fileSource(path), out, options),
        async (out, options) =>
          extractEntries(await openTar(TOOLS), out, options),
      ];
    for (const job of jobs) {
      for (const options of WITHOUT_TARGET) {
        const out = withLocalFile(cwd);
        await job(out, options);
        assertEquals(snapshot(out), [
          "gunzip: program",
          "gzip: local",
          "zcat: program",
        ]);
        const { nlink, mode } = Deno.statSync(`${out}/zcat`);
        assertEquals([nlink, mode! & 0o777], [2, 0o700]);
      }
    }
  },
);

diskTest(
  "a source that is read only once fails for such a link",
  async (cwd) => {
    for (const options of WITHOUT_TARGET) {
      const out = withLocalFile(cwd);
      await fails(
        () => extract(chunked(TOOLS, 512), out, options),
        "io",
        "gunzip",
      );
      await fails(
        () => extractEntries(readTar(TOOLS), out, options),
        "io",
        "gunzip",
      );
      assertEquals(snapshot(out), ["gzip: local"]);
    }
  },
);

diskTest("a link gets a file that strip has removed", async (cwd) => {
  const tar = archiveOf(
    { path: "top", body: "text" },
    hardlink("d/copy", "top"),
  );
  await extract(tar, cwd, { strip: 1 });
  assertEquals(snapshot(cwd), ["copy: text"]);
});

diskTest(
  "a link does not take another entry that has its target's path",
  async (cwd) => {
    const tar = archiveOf(
      { path: "v1/tool", body: "one" },
      { path: "v2/tool", body: "two" },
      hardlink("v2/alias", "v2/tool"),
    );
    await extract(tar, cwd, { strip: 1, exclude: ["v2/tool"] });
    assertEquals(snapshot(cwd), ["alias: two", "tool: one"]);
  },
);

diskTest(
  "a link to a name that the archive lacks takes no local file",
  async (cwd) => {
    const out = withLocalFile(cwd);
    await fails(() => extract(DANGLING, out), "io", "gzip");
    await fails(
      () => extractEntries([hardlink("gunzip", "gzip")], out),
      "io",
      "gzip",
    );
    assertEquals(snapshot(out), ["gzip: local"]);
  },
);

diskTest("a layer and extractEntry link to what is on disk", async (cwd) => {
  const [link] = await openTar(DANGLING);
  for (
    const job of [
      (out: string) => extract(DANGLING, out, { layer: true }),
      (out: string) => extractEntry(link, out),
    ]
  ) {
    const out = withLocalFile(cwd);
    await job(out);
    assertEquals(snapshot(out), ["gunzip: local", "gzip: local"]);
    assertEquals(Deno.statSync(`${out}/gzip`).nlink, 2);
  }
});

diskTest(
  "the command restores one name of a file with its content",
  async (cwd) => {
    const out = withLocalFile(cwd);
    Deno.writeFileSync(`${cwd}/tools.tar`, TOOLS);
    const { code } = await tartan(`-xf tools.tar -C ${out} zcat`, { cwd });
    assertEquals([code, snapshot(out)], [0, ["gzip: local", "zcat: program"]]);
  },
);

Deno.test("get gives a link's file under the name that was asked for", async () => {
  const bytes = join(
    TOOLS.subarray(0, -1024),
    archiveOf(hardlink("uncompress", "zcat"), { path: "gzip", body: "newer" }),
  );
  const scanned = await openTar(bytes);
  const indexed = await openTar(bytes, { index: await scanned.index() });
  for (const archive of [scanned, indexed]) {
    for (const name of ["gunzip", "uncompress"]) {
      const entry = (await archive.get(name))!;
      assertEquals(
        [entry.path, entry.type, entry.size, entry.mode, await entry.text()],
        [name, "file", 7, 0o700, "program"],
      );
    }
  }
});

Deno.test("get rejects a link that has no target", async () => {
  const archive = await openTar(DANGLING);
  for (const follow of [false, true]) {
    await fails(() => archive.get("gunzip", { follow }), "io", '"gzip"');
  }
});

Deno.test("get follows a symlink only on request", async () => {
  const archive = await openTar(
    join(TOOLS.subarray(0, -1024), archiveOf(symlink("unzip", "zcat"))),
  );
  assertEquals((await archive.get("unzip"))!.type, "symlink");
  const followed = await archive.get("unzip", { follow: true });
  assertEquals(await followed!.text(), "program");
});

/** Writes entries, and gives each member as `path: text` or `path = target`. */
async function written(entries: TarInputs) {
  return parseTar(await bytesOf(writeTar(entries))).map((entry) =>
    entry.type === "hardlink"
      ? `${entry.path} = ${entry.linkPath}`
      : `${entry.path}: ${new TextDecoder().decode(entry.body)}`
  );
}

async function* linksOnly(change: (entry: TarEntry) => TarInput) {
  for await (const entry of readTar(chunked(TOOLS, 512))) {
    if (entry.type === "hardlink") yield change(entry);
  }
}

diskTest("a reader's link without its target fails the writer", async (cwd) => {
  const changes: ((entry: TarEntry) => TarInput)[] = [
    (entry) => entry,
    (entry) => ({ ...entry }),
    (entry) => entry.with({ uid: 9 }),
  ];
  const path = `${cwd}/a.tar`;
  for (const change of changes) {
    await fails(() => written(linksOnly(change)), "io", '"gzip"');
    await fails(() => saveTar(path, linksOnly(change)), "io", '"gzip"');
    assertEquals(existsSync(path), false);
  }
  await fails(() => buildTar(parseTar(TOOLS).slice(1)), "io", '"gzip"');
});

diskTest(
  "an appended link does not take an old member for its target",
  async (cwd) => {
    const path = `${cwd}/a.tar`;
    await saveTar(path, [{ path: "gzip", body: "unrelated" }]);
    await fails(
      () => appendTar(path, linksOnly((entry) => entry)),
      "io",
      '"gzip"',
    );
    assertEquals(await inFile(path), ["gzip: unrelated"]);
  },
);

diskTest(
  "a link of an open archive or a tree brings its content",
  async (cwd) => {
    const [, ...links] = await openTar(TOOLS);
    const expected = ["gunzip: program", "zcat = gunzip"];
    assertEquals(await written(links), expected);
    await sh("printf program >gzip; ln gzip gunzip; ln gzip zcat", { cwd });
    const tree = readTree(["gzip", "gunzip", "zcat"], { cwd });
    const [, ...names] = await Array.fromAsync(tree);
    assertEquals(await written(names.map((entry) => ({ ...entry }))), expected);
  },
);

Deno.test("a link follows a target that with() has renamed", async () => {
  async function* moved() {
    for await (const entry of readTar(TOOLS)) {
      yield entry.with({ path: `bin/${entry.path}` });
    }
  }
  assertEquals(await written(moved()), [
    "bin/gzip: program",
    "bin/gunzip = bin/gzip",
    "bin/zcat = bin/gzip",
  ]);
});

Deno.test("a link by hand, and a whole reader's, are written as they are", async () => {
  const byHand = parseTar(DANGLING).map((link) => ({
    ...link,
    offset: undefined,
  }));
  for (
    const entries of [[hardlink("gunzip", "gzip")], byHand, readTar(DANGLING)]
  ) {
    assertEquals(await written(entries), ["gunzip = gzip"]);
  }
});

diskTest(
  "a link that keep-newer skips leaves the content to the next link",
  async (cwd) => {
    const [older, old, newer] = [1, 2, 3].map((day) => new Date(day * 864e5));
    await extract(archiveOf({ path: "b", body: "kept", mtime: old }), cwd);
    const archive = archiveOf(
      { path: "a", body: "text", mtime: older },
      { ...hardlink("b", "a"), mtime: newer },
      hardlink("c", "a"),
    );
    await extract(archive, cwd, { exclude: ["a"], existing: "keep-newer" });
    assertEquals(snapshot(cwd), ["b: kept", "c: text"]);
  },
);
