// Results are what their names say.

import { assertEquals } from "@std/assert";
import { existsSync } from "node:fs";
import {
  appendTar,
  deleteFromTar,
  fileSource,
  readTree,
  type SaveOptions,
  saveTar,
  updateTar,
} from "../../io/fs/mod.ts";
import {
  buildTar,
  detectTar,
  openTar,
  readTar,
  type TarContent,
  UntarStream,
  writeTar,
} from "../../mod.ts";
import { residentCommand } from "../cli/command.ts";
import {
  archiveOf,
  bytesOf,
  chunked,
  fails,
  fixture,
  hardlink,
  inFile,
  noise,
  symlink,
} from "../support/archives.ts";
import { diskTest, HAS_ZSTD, sh } from "../support/system.ts";

const { tartan } = residentCommand();

const ENTRIES = [{ path: "menu", body: "soup" }];
const RECORD = 10240;

async function compressionOf(path: string) {
  return (await detectTar(Deno.readFileSync(path)))!.compression ?? "none";
}

function sizeOf(path: string) {
  return Deno.statSync(path).size;
}

diskTest(
  "saveTar compresses by the name, unless it is told how",
  async (cwd) => {
    // deno-fmt-ignore
    const rows: [name: string, SaveOptions, compression: string][] = [
    ["a.tar.gz",     {},                      "gzip"],
    ["a.tgz",        { reproducible: true },  "gzip"],
    ["a.tar.zst",    {},                      "zstd"],
    ["a.tzst",       {},                      "zstd"],
    ["a.tgz.backup", {},                      "none"],
    ["tgz",          {},                      "none"],
    ["b.tgz",        { compression: "none" }, "none"],
    ["b.tar.xz",     { compression: "none" }, "none"],
    ["b.tar",        { compression: "gzip" }, "gzip"],
    ["b.tar.bz2",    { compression: "gzip" }, "gzip"],
  ];
    for (const [name, options, compression] of rows) {
      const path = `${cwd}/${name}`;
      const saving = () => saveTar(new URL(`file://${path}`), ENTRIES, options);
      if (compression === "zstd" && !HAS_ZSTD) {
        await fails(saving, "unsupported");
        continue;
      }
      await saving();
      assertEquals([name, await compressionOf(path)], [name, compression]);
      assertEquals(await inFile(path), ["menu: soup"]);
    }
  },
);

diskTest("a name that cannot be honoured replaces nothing", async (cwd) => {
  for (const name of ["a.txz", "a.tar.bz2", "a.tar.lz", "a.tar.lzma"]) {
    Deno.writeTextFileSync(`${cwd}/${name}`, "old");
    await fails(() => saveTar(`${cwd}/${name}`, ENTRIES), "unsupported", name);
    assertEquals(Deno.readTextFileSync(`${cwd}/${name}`), "old");
  }
});

diskTest(
  "an edit creates no plain archive under a compressed name",
  async (cwd) => {
    for (const edit of [appendTar, updateTar]) {
      const path = `${cwd}/${edit.name}.tar.gz`;
      await fails(() => edit(path, ENTRIES), "unsupported");
      assertEquals(existsSync(path), false);
      Deno.writeTextFileSync(path, "");
      await fails(() => edit(path, ENTRIES), "unsupported");
      assertEquals(sizeOf(path), 0);
      await edit(path, ENTRIES, { compression: "none" });
      assertEquals(await compressionOf(path), "none");
    }
  },
);

diskTest("a saved or edited archive ends on a whole record", async (cwd) => {
  const path = `${cwd}/a.tar`;
  // With a header and the marker, 8704 bytes fill one record exactly.
  for (const [size, records] of [[0, 1], [8704, 1], [8705, 2]]) {
    await saveTar(path, [{ path: "a", body: noise(size) }]);
    assertEquals(sizeOf(path), records * RECORD);
  }
  const large = [{ path: "large", body: noise(RECORD) }];
  const edits: [() => Promise<unknown>, records: number][] = [
    [() => appendTar(path, large), 2],
    [() => updateTar(path, large), 2],
    [() => deleteFromTar(path, ["a"]), 1],
  ];
  for (const [edit, records] of edits) {
    Deno.writeFileSync(path, archiveOf({ path: "a" }, { path: "b" }));
    await edit();
    assertEquals(sizeOf(path), records * RECORD);
  }
});

diskTest(
  "streams, compressed and reproducible archives are not padded",
  async (cwd) => {
    assertEquals(buildTar(ENTRIES).length, 2048);
    assertEquals((await bytesOf(writeTar(ENTRIES))).length, 2048);
    await saveTar(`${cwd}/a.tgz`, ENTRIES);
    assertEquals((await sh("gzip -dc a.tgz", { cwd })).bytes.length, 2048);
    const options = { reproducible: true };
    await saveTar(`${cwd}/a.tar`, ENTRIES, options);
    assertEquals(Deno.readFileSync(`${cwd}/a.tar`), buildTar(ENTRIES, options));
  },
  ["gzip"],
);

diskTest("GNU tar deletes from a saved archive without damage", async (cwd) => {
  const path = `${cwd}/a.tar`;
  const entries = [700, 9000, 12_000].map((size) => ({
    path: `${size}`,
    body: `${size} `.repeat(size).slice(0, size),
  }));
  for (const doomed of entries) {
    await saveTar(path, entries);
    await sh(`tar --delete -f a.tar ${doomed.path}`, { cwd });
    const others = entries.filter((entry) => entry !== doomed);
    assertEquals(
      await inFile(path),
      others.map(({ path, body }) => `${path}: ${body}`),
    );
  }
}, ["GNU tar"]);

diskTest(
  "the command pads, and takes -f a.tgz as GNU tar does",
  async (cwd) => {
    Deno.writeTextFileSync(`${cwd}/menu`, "soup");
    Deno.writeFileSync(`${cwd}/large`, noise(RECORD));
    // deno-fmt-ignore
    const rows: [args: string, size: number][] = [
    ["-cf a.tgz menu",                RECORD],
    ["-rf a.tgz large",               2 * RECORD],
    ["--delete -f a.tgz large",       RECORD],
    ["-uf a.tgz large",               2 * RECORD],
    ["-cf a.tgz --reproducible menu", 2048],
  ];
    for (const [args, size] of rows) {
      const { code } = await tartan(args, { cwd });
      assertEquals([args, code, sizeOf(`${cwd}/a.tgz`)], [args, 0, size]);
    }
    assertEquals((await tartan("-cf - menu", { cwd })).bytes.length, RECORD);
  },
);

async function assertOwnBuffer(
  content: Pick<TarContent, "bytes">,
  size: number,
) {
  const { buffer, byteOffset, length } = await content.bytes();
  assertEquals([byteOffset, length, buffer.byteLength], [0, size, size]);
  // A buffer that something else still uses would fail the next read.
  buffer.transfer();
}

diskTest(
  "bytes() has a buffer of its own, from every kind of entry",
  async (cwd) => {
    const entries = [0, 0, 3, 512, 90_000].map((size, i) => ({
      path: `${i}`,
      body: noise(size),
    }));
    const plain = buildTar(entries);
    const gzipped = buildTar(entries, { compression: "gzip" });
    for (const bytes of [plain, gzipped, fixture("sparse-1.0.tar")]) {
      Deno.writeFileSync(`${cwd}/a`, bytes);
      const opened = await openTar(bytes);
      for (
        const source of [
          readTar(fileSource(`${cwd}/a`)),
          chunked(bytes, 4096).pipeThrough(new UntarStream()),
          [...opened, ...opened],
        ]
      ) {
        for await (const entry of source) {
          await assertOwnBuffer(
            entry,
            entry.size,
          );
        }
      }
    }
    for (const { path, body } of entries) {
      Deno.writeFileSync(
        `${cwd}/${path}`,
        body,
      );
    }
    for await (const { body, size } of readTree(".", { cwd })) {
      if (body) await assertOwnBuffer(body, size);
    }
  },
);

Deno.test("only a file of UntarStream has a readable, and its type says so", async () => {
  const tar = archiveOf(
    { path: "directory/" },
    { path: "empty" },
    { path: "file", body: "abc" },
    symlink("symlink", "file"),
    hardlink("hardlink", "file"),
    { path: "fifo", type: "fifo" },
  );
  const found: Record<string, number | undefined> = {};
  for await (const entry of chunked(tar, 512).pipeThrough(new UntarStream())) {
    // @ts-expect-error: Until its type is known, an entry may lack a readable.
    entry.readable satisfies ReadableStream;
    found[entry.path] = entry.type === "file"
      ? (await bytesOf(entry.readable)).length
      : entry.readable satisfies undefined;
  }
  assertEquals(found, {
    directory: undefined,
    empty: 0,
    file: 3,
    symlink: undefined,
    hardlink: undefined,
    fifo: undefined,
  });
});
