import { assert, assertEquals, assertRejects } from "@std/assert";
import { gzipSync } from "node:zlib";
import {
  openTar,
  parseTar,
  type RangeSource,
  readTar,
  type TarArchive,
  type TarSource,
  writeTar,
} from "../../../mod.ts";
import {
  archiveOf,
  END,
  fails,
  fixture,
  hardlink,
  join,
  member,
  noise,
  readAll,
  symlink,
} from "../../support/archives.ts";
import { refillingRanges } from "../../support/buffers.ts";
import { Dice } from "../../support/cases.ts";
import { RangeFile, serving } from "../../support/server.ts";

/** A directory's children as `name type`. */
async function listed(archive: TarArchive, path: string) {
  const children = await archive.readDir(path);
  return children?.map(({ name, type }) => `${name} ${type}`);
}

/** The archive opened by a scan, by a saved index, and through gzip. */
async function openEachWay(bytes: Uint8Array) {
  const scanned = await openTar(bytes);
  const index = JSON.parse(JSON.stringify(await scanned.index()));
  const compressed = await openTar(gzipSync(bytes));
  return [scanned, await openTar(bytes, { index }), compressed];
}

Deno.test("readDir gives each child once, sorted, with implied directories", async () => {
  const bytes = archiveOf(
    { path: "./" },
    { path: "site/img/2024/logo.png" },
    { path: "site/index.html" },
    { path: "site.txt" },
    { path: "./site//index.html" },
    symlink("site/home", "index.html"),
    { path: "site/empty/" },
    { path: "site/Zebra", type: "fifo" },
    { path: "site/img/" },
    { path: "__proto__/constructor" },
  );
  for (const archive of await openEachWay(bytes)) {
    assertEquals(await archive.readDir(""), [
      { name: "__proto__", type: "directory" },
      { name: "site", type: "directory" },
      { name: "site.txt", type: "file" },
    ]);
    assertEquals(await listed(archive, "site"), [
      "Zebra fifo",
      "empty directory",
      "home symlink",
      "img directory",
      "index.html file",
    ]);
    for (const path of ["site/img", "site/img/", "./site//img", "/site/img"]) {
      assertEquals(await listed(archive, path), ["2024 directory"]);
    }
    assertEquals(await listed(archive, "site/empty"), []);
    for (const path of ["sit", "site.txt", "site.txt/a", "site/home", ".."]) {
      assertEquals(await archive.readDir(path), undefined, path);
    }
    await archive.close();
  }
});

Deno.test("the top of an empty archive is an empty directory", async () => {
  assertEquals(await (await openTar(END)).readDir(""), []);
});

Deno.test("readDir gives the type that get does", async () => {
  const archive = await openTar(archiveOf(
    { path: "was-file" },
    symlink("was-file", "data"),
    { path: "data", body: "d" },
    hardlink("twin", "data"),
    hardlink("soft-twin", "was-file"),
  ));
  assertEquals(await listed(archive, ""), [
    "data file",
    "soft-twin symlink",
    "twin file",
    "was-file symlink",
  ]);
  for (const { name, type } of (await archive.readDir(""))!) {
    assertEquals((await archive.get(name))!.type, type);
  }
});

Deno.test("an answer of readDir is the caller's to change", async () => {
  const archive = await openTar(archiveOf({ path: "a" }, { path: "b" }));
  const children = (await archive.readDir(""))!;
  children.pop();
  children[0].name = "changed";
  assertEquals(await listed(archive, ""), ["a file", "b file"]);
});

Deno.test("readDir rejects once the archive is closed", async () => {
  const archive = await openTar(archiveOf({ path: "a" }));
  await archive.readDir("");
  await archive.close();
  await fails(() => archive.readDir(""), "stale-entry");
});

Deno.test("listing every directory does not go through the archive each time", async () => {
  const paths = Array.from({ length: 6000 }, (_, i) => `d${i}/f`);
  const archive = await openTar(archiveOf(...paths.map((path) => ({ path }))));
  const deadline = performance.now() + 10_000;
  for (const { name } of (await archive.readDir(""))!) {
    assertEquals((await archive.readDir(name))!.length, 1);
    assert(performance.now() < deadline);
  }
});

Deno.test("dataOffset is where a file's content starts, in every reader", async () => {
  for (const name of ["v7", "ustar", "gnu", "pax", "bsdtar", "python"]) {
    const bytes = fixture(`${name}.tar`);
    const parsed = parseTar(bytes);
    for (const { type, dataOffset, size, body } of parsed) {
      assertEquals(dataOffset !== undefined, type === "file");
      if (dataOffset === undefined) continue;
      assertEquals(bytes.slice(dataOffset, dataOffset + size), body.slice());
    }
    const archives = await openEachWay(bytes);
    for (const entries of [readTar(gzipSync(bytes)), ...archives]) {
      assertEquals(
        await Array.fromAsync(entries, (entry) => entry.dataOffset),
        parsed.map((entry) => entry.dataOffset),
      );
    }
    await Promise.all(archives.map((archive) => archive.close()));
  }
});

Deno.test("a sparse file has no dataOffset", async () => {
  for (const version of ["gnu", "0.0", "0.1", "1.0"]) {
    const bytes = fixture(`sparse-${version}.tar`);
    const archives = await openEachWay(bytes);
    assertEquals(parseTar(bytes)[0].dataOffset, undefined);
    for (const entries of [readTar(bytes), ...archives]) {
      const offsets = await Array.fromAsync(entries, (it) => it.dataOffset);
      assertEquals(offsets, [undefined]);
    }
    await Promise.all(archives.map((archive) => archive.close()));
  }
});

Deno.test("dataOffset counts across joined archives, and get follows a hard link", async () => {
  const link = member({ name: "twin", typeflag: "1", linkname: "b" });
  const bytes = join(member({ name: "a" }), END, member({ name: "b" }, "B"));
  const archive = await openTar(join(bytes, link, END), { ignoreZeros: true });
  assertEquals([...archive].map((it) => it.dataOffset), [512, 2048, undefined]);
  assertEquals((await archive.get("twin"))!.dataOffset, 2048);
});

Deno.test("an index of the first version gives dataOffset", async () => {
  const bytes = fixture("index-v1/gnu.tar");
  const text = new TextDecoder().decode(fixture("index-v1/gnu.json"));
  const archive = await openTar(bytes, { index: JSON.parse(text) });
  assertEquals(
    [...archive].map((entry) => entry.dataOffset),
    parseTar(bytes).map((entry) => entry.dataOffset),
  );
});

Deno.test("openTar reads a string that is a URL by ranges, with its options", async () => {
  const file = new RangeFile(archiveOf(
    { path: "large", body: noise(2_000_000) },
    { path: "small", body: "found" },
  ));
  const handle = (request: Request) =>
    request.headers.get("x-key") === "open"
      ? file.handle(request)
      : new Response(null, { status: 403 });
  await serving(handle, async ({ href }) => {
    await using archive = await openTar(href, { headers: { "x-key": "open" } });
    assertEquals(await (await archive.get("small"))!.text(), "found");
    assert(file.sent < 1_000_000);
  });
});

Deno.test("any other string is refused, and the error names fileSource", async () => {
  for (const text of ["fixtures/gnu.tar", "file:///a.tar", "http.tar", ""]) {
    await fails(() => openTar(text), "not-seekable", "fileSource");
  }
});

/** A source that answers after a turn of the event loop, and counts. */
class CountingSource implements RangeSource {
  readonly size: number;
  bytesRead = 0;
  running = 0;
  mostRunning = 0;
  /** A read that covers this offset fails. */
  badOffset = -1;

  constructor(readonly bytes: Uint8Array, readonly concurrency?: number) {
    this.size = bytes.length;
  }

  async read(offset: number, length: number) {
    this.running++;
    this.mostRunning = Math.max(this.mostRunning, this.running);
    await new Promise((resolve) => setTimeout(resolve));
    this.running--;
    if (offset <= this.badOffset && this.badOffset < offset + length) {
      throw new Error("bad sector");
    }
    this.bytesRead += length;
    return this.bytes.subarray(offset, offset + length);
  }
}

const LARGE = Array.from({ length: 8 }, (_, i) => noise(300_000, i + 1));
const LARGE_TAR = archiveOf(...LARGE.map((body) => ({ path: "f", body })));

Deno.test("concurrency is how many reads run at once, and 1 by default", async () => {
  const cases = [[undefined, 1], [1, 1], [3, 3], [Infinity, 8]];
  for (const [concurrency, expected] of cases) {
    const source = new CountingSource(LARGE_TAR, concurrency);
    const entries = [...await openTar(source)];
    assertEquals(await Promise.all(entries.map((it) => it.bytes())), LARGE);
    assertEquals(source.mostRunning, expected);
  }
});

Deno.test("two archives on one source share its concurrency", async () => {
  const source = new CountingSource(LARGE_TAR, 2);
  const archives = await Promise.all([openTar(source), openTar(source)]);
  const entries = archives.flatMap((archive) => [...archive]);
  const contents = await Promise.all(entries.map((entry) => entry.bytes()));
  assertEquals(contents, [...LARGE, ...LARGE]);
  assertEquals(source.mostRunning, 2);
});

Deno.test("a bad concurrency is a TypeError before any read", async () => {
  for (const concurrency of [0, -1, 1.5, NaN, "4"]) {
    const source = new CountingSource(LARGE_TAR, concurrency as number);
    await assertRejects(() => openTar(source), TypeError, "concurrency");
    assertEquals(source.mostRunning, 0);
  }
});

const textOf = (path: string) => `${path};`.repeat(Number(path) % 150);
const MANY_TAR = archiveOf(
  ...Array.from({ length: 5000 }, (_, i) => ({
    path: `${i}`,
    body: textOf(`${i}`),
  })),
);

function shuffled(archive: TarArchive) {
  const dice = new Dice(7);
  return [...archive].map((entry) => ({ entry, rank: dice.below(2 ** 30) }))
    .sort((a, b) => a.rank - b.rank).map(({ entry }) => entry);
}

Deno.test("thousands of reads in any order are right, and read the source about once", async () => {
  const sources = [
    new CountingSource(MANY_TAR),
    new CountingSource(MANY_TAR, 4),
    new CountingSource(gzipSync(MANY_TAR, { level: 0 })),
  ];
  for (const source of sources) {
    await using archive = await openTar(source);
    const entries = shuffled(archive);
    source.bytesRead = 0;
    const found = await Promise.all(entries.map((entry) => entry.text()));
    assertEquals(found, entries.map(({ path }) => textOf(path)));
    assert(source.bytesRead < 1.5 * source.size, `${source.bytesRead} bytes`);
  }
});

Deno.test("thousands of reads are right from a source that refills one buffer", async () => {
  const entries = shuffled(await openTar(refillingRanges(MANY_TAR, 50_000)));
  const found = await Promise.all(entries.map((entry) => entry.text()));
  assertEquals(found, entries.map(({ path }) => textOf(path)));
});

Deno.test("a failed range fails its own reads, and those that wait go on", async () => {
  const source = new CountingSource(MANY_TAR, 2);
  const archive = await openTar(source);
  source.badOffset = (await archive.get("100"))!.dataOffset!;
  const entries = shuffled(archive);
  const results = await Promise.allSettled(entries.map((it) => it.text()));
  const failed = [];
  for (const [i, result] of results.entries()) {
    if (result.status === "rejected") failed.push(entries[i].path);
    else assertEquals(result.value, textOf(entries[i].path));
  }
  assert(failed.includes("100") && failed.length < 1000);
});

Deno.test("closing an archive rejects the reads that have not begun", async () => {
  const source = new CountingSource(MANY_TAR);
  const archive = await openTar(source);
  const entries = shuffled(archive).filter(({ size }) => size > 0);
  const results = Promise.allSettled(entries.map((entry) => entry.bytes()));
  await archive.close();
  const outcomes = (await results).map((result) =>
    result.status === "rejected" ? result.reason.code : "read"
  );
  assertEquals(new Set(outcomes), new Set(["stale-entry"]));
});

Deno.test("readers, writers and open archives take turns on one source", async () => {
  const source = new CountingSource(LARGE_TAR);
  const bodiesOf = async (from: TarSource) =>
    (await readAll(from)).map(({ body }) => body);
  const opened = async () =>
    Promise.all(Array.from(await openTar(source), (it) => it.bytes()));
  const copied = () => bodiesOf(writeTar([{ path: "copy", body: source }]));
  assertEquals(
    await Promise.all([
      bodiesOf(source),
      bodiesOf(source),
      opened(),
      copied(),
      copied(),
    ]),
    [LARGE, LARGE, LARGE, [LARGE_TAR], [LARGE_TAR]],
  );
  assertEquals(source.mostRunning, 1);
});
