import { assert, assertEquals, assertRejects } from "@std/assert";
import { Buffer } from "node:buffer";
import { gzipSync } from "node:zlib";
import { fileSource } from "../../../io/fs/mod.ts";
import { openTar, parseTar, type TarArchive, writeTar } from "../../../mod.ts";
import {
  archiveOf,
  bytesOf,
  fails,
  fixture,
  hardlink,
  join,
  noise,
  symlink,
  texts,
} from "../../support/archives.ts";
import { RangeFile, serving } from "../../support/server.ts";
import { diskTest, sh } from "../../support/system.ts";

const MIB = 2 ** 20;
const all = (archive: TarArchive) =>
  Promise.all(
    [...archive].map(async (entry) => ({
      ...entry,
      body: await entry.bytes(),
    })),
  );
const saved = async (archive: TarArchive) =>
  JSON.parse(JSON.stringify(await archive.index()));

diskTest(
  "every source gives the same entries, again, at once and by index",
  async (directory) => {
    for (
      const name of [
        "gnu.tar",
        "python.tar",
        "sparse-gnu.tar",
        "sparse-1.0.tar",
      ]
    ) {
      const bytes = fixture(name);
      Deno.writeFileSync(`${directory}/a.tar`, bytes);
      using file = await Deno.open(`${directory}/a.tar`);
      const short = {
        size: bytes.length,
        read: (at: number, length: number) =>
          Promise.resolve(bytes.slice(at, at + Math.min(length, 700))),
      };
      for (
        const source of [
          bytes,
          new Blob([bytes]),
          file,
          fileSource(`${directory}/a.tar`),
          short,
        ]
      ) {
        const archive = await openTar(source);
        assertEquals([await all(archive), await all(archive)], [
          parseTar(bytes),
          parseTar(bytes),
        ]);
        assertEquals(
          await all(await openTar(source, { index: await saved(archive) })),
          parseTar(bytes),
        );
      }
    }
  },
);

Deno.test("byte ranges cross data and holes", async () => {
  const [[entry], [{ body }]] = [
    await openTar(fixture("sparse-0.1.tar")),
    parseTar(fixture("sparse-0.1.tar")),
  ];
  for (
    const [start, end] of [
      [0, 9],
      [2 ** 13 - 2, 2 ** 13 + 3],
      [2 ** 13 + 3, 2 ** 15 + 2],
      [-5, undefined],
      [9, 2],
      [5, 2 ** 30],
    ]
  ) {
    assertEquals(await entry.slice(start, end).bytes(), body.slice(start, end));
    assertEquals(
      await bytesOf(entry.slice(start, end).readable),
      body.slice(start, end),
    );
  }
  assertEquals(entry.variant().format, "pax");
});

Deno.test("get gives the last of a name, and follows links inside the archive", async () => {
  const archive = await openTar(archiveOf(
    { path: "./d/f", body: "old" },
    hardlink("h", "d/f"),
    { path: "d/f", body: "new" },
    symlink("e", "d"),
    symlink("d/up", "../e/f"),
    symlink("loop", "loop"),
    symlink("out", "../d/f"),
    symlink("root", "/d/f"),
  ));
  const text = async (path: string) =>
    (await archive.get(path, { follow: true }))?.text();
  assertEquals(await Promise.all(["/d/f", "h", "e/f", "e/up"].map(text)), [
    "new",
    "old",
    "new",
    "new",
  ]);
  assertEquals(
    await Promise.all(["loop", "out", "root", "none"].map(text)),
    Array(4).fill(undefined),
  );
  assertEquals((await archive.get("e"))?.type, "symlink");
  assertEquals((await texts(writeTar(archive)))[2], "d/f: new");
});

diskTest(
  "what cannot seek, is cut or has changed is refused",
  async (directory) => {
    await fails(() => openTar(fixture("gnu.tar.xz")), "unsupported", "plug-in");
    await fails(() => openTar(new Blob().stream() as never), "not-seekable");
    await fails(
      () =>
        openTar(archiveOf({ path: "a", body: noise(9000) }).subarray(0, 5000)),
      "truncated",
    );
    Deno.writeFileSync(
      `${directory}/a.tar`,
      archiveOf({ path: "a", body: noise(MIB) }),
    );
    const [entry] = await openTar(fileSource(`${directory}/a.tar`));
    Deno.writeFileSync(
      `${directory}/a.tar`,
      archiveOf({ path: "b", body: noise(2 * MIB) }),
    );
    await fails(() => entry.bytes(), "io", "changed");
    const stuck = { size: 9999, read: () => new Promise<Uint8Array>(() => {}) };
    const aborter = new AbortController();
    setTimeout(() => aborter.abort(new RangeError("stop")), 5);
    await assertRejects(() => openTar(stuck, aborter), RangeError);
  },
);

Deno.test("one file of 64 costs under a fifth, and with an index three requests", async () => {
  const file = new RangeFile(
    archiveOf(
      ...Array.from(
        { length: 64 },
        (_, i) => ({ path: `f${i}`, body: noise(MIB, i) }),
      ),
    ),
  );
  await serving(file.handle, async (url) => {
    const archive = await openTar(url);
    assertEquals(await (await archive.get("f40"))!.bytes(), noise(MIB, 40));
    assert(file.sent < file.bytes.length / 20, `${file.sent}`);
    const index = await saved(archive);
    file.sent = file.requests = 0;
    assertEquals(
      await (await (await openTar(url, { index })).get("f40"))!.bytes(),
      noise(MIB, 40),
    );
    assert(
      file.requests <= 3 && file.sent < MIB * 1.05,
      `${file.requests}, ${file.sent}`,
    );
  });
});

Deno.test("a run of small entries is not a request each, and takes the user's headers and fetch", async () => {
  const file = new RangeFile(
    archiveOf(
      ...Array.from(
        { length: 2000 },
        (_, i) => ({ path: `f${i}`, body: `${i}` }),
      ),
    ),
  );
  const fetch = (url: URL, init: RequestInit) => {
    const request = new Request(url, init);
    assertEquals(request.headers.get("authorization"), "key");
    return Promise.resolve(file.handle(request));
  };
  const archive = await openTar(new URL("http://localhost/a.tar"), {
    fetch,
    headers: { authorization: "key" },
  });
  for (const entry of archive) {
    assertEquals(`f${await entry.text()}`, entry.path);
  }
  assert(file.requests < 20, `${file.requests}`);
});

Deno.test("a server that ignores Range, encodes, lacks or changes the file gets a clear error", async () => {
  const file = new RangeFile(archiveOf({ path: "a", body: noise(MIB) }));
  await serving(
    () => new Response(file.bytes),
    (url) => fails(() => openTar(url), "not-seekable", "ignores Range"),
  );
  await serving(
    () => new Response("", { status: 403 }),
    (url) => fails(() => openTar(url), "io", "403"),
  );
  await serving(
    new RangeFile(new Uint8Array()).handle,
    (url) => fails(() => openTar(url), "not-tar", "empty"),
  );
  await serving(file.handle, async (url) => {
    const [entry] = await openTar(url);
    file.headers = { etag: '"2"' };
    await fails(() => entry.bytes(), "io", "changed");
    file.headers = { "content-encoding": "gzip" };
    // Deno 2.5's own fetch would decode the body, and hide the header.
    const fetch = (url: URL, init: RequestInit) =>
      Promise.resolve(file.handle(new Request(url, init)));
    await fails(
      () => openTar(url, { fetch }),
      "not-seekable",
      "Content-Encoding",
    );
    file.headers = { "content-range": "bytes 5-9/99" };
    await fails(() => openTar(url), "not-seekable", "5-9");
  });
});

Deno.test("a damaged or foreign index is refused", async () => {
  const make = (middle: string, seed = 1) =>
    archiveOf(
      ...["a", middle, "c"].map((path) => ({
        path,
        body: noise(50_000, seed),
      })),
    );
  const bytes = make("b");
  const index = await saved(await openTar(bytes));
  await fails(
    () => openTar(bytes, { index: { ...index, version: 3 } }),
    "unsupported",
    "version 3",
  );
  const { headers } = index;
  for (
    const damaged of [
      {},
      "x",
      { ...index, size: 1 },
      { ...index, sample: 1 },
      ...[
        "",
        5,
        headers.slice(0, -8),
        headers.slice(0, 60),
        headers.slice(0, 50) + "AAAA" + headers.slice(54),
      ].map((headers) => ({ ...index, headers })),
    ]
  ) {
    await fails(
      () => openTar(bytes, { index: damaged }),
      "bad-checksum",
      "index",
    );
  }
  for (const other of [make("b", 2), join(bytes, "x")]) {
    await fails(() => openTar(other, { index }), "bad-checksum", "another");
  }
  const linking = (to: string) =>
    archiveOf({ path: "a", body: noise(9000) }, symlink("l", to), {
      path: "c",
      body: noise(9000),
    });
  const stale = await openTar(linking("c"), {
    index: await saved(await openTar(linking("a"))),
  });
  await fails(() => stale.get("l"), "bad-checksum", "another");
  const entry = await (await openTar(make("x"), { index })).get("b");
  await fails(() => entry!.slice(9).bytes(), "bad-checksum", "another");
});

Deno.test("an index of format version 1 still opens its archive", async () => {
  const index = JSON.parse(
    new TextDecoder().decode(fixture("index-v1/gnu.json")),
  );
  const bytes = fixture("index-v1/gnu.tar");
  assertEquals(await all(await openTar(bytes, { index })), parseTar(bytes));
});

Deno.test("get gives the content of a file that was named twice", async () => {
  const again = { path: "./a", type: "hardlink", linkPath: "a" } as const;
  const archive = await openTar(
    archiveOf({ path: "a", body: "A" }, again, again),
  );
  assertEquals(await (await archive.get("a"))!.text(), "A");
  const dangling = await openTar(archiveOf(again));
  await assertRejects(() => dangling.get("a"), Error, "the archive lacks");
});

Deno.test("an abort gets past a fetch that ignores it", async () => {
  for (
    const answer of [
      new Promise<Response>(() => {}),
      new Response(new ReadableStream()),
    ]
  ) {
    const aborter = new AbortController();
    setTimeout(() => aborter.abort(new RangeError("stop")), 5);
    const options = {
      signal: aborter.signal,
      fetch: () => Promise.resolve(answer),
    };
    await assertRejects(
      () => openTar(new URL("http://example.invalid/a"), options),
      RangeError,
    );
  }
});

Deno.test("a file that is closed gives an io error", async () => {
  const file = Deno.openSync(new URL(import.meta.url));
  file.close();
  await fails(() => openTar(file), "io", "Cannot read the archive");
});

diskTest("two archives on one open file read at once", async (cwd) => {
  const files = [1, 2, 3, 4].map((i) => ({
    path: `${i}`,
    body: noise(70_000, i),
  }));
  Deno.writeFileSync(`${cwd}/a.tar`, archiveOf(...files));
  using file = await Deno.open(`${cwd}/a.tar`);
  const [one, two] = [[...await openTar(file)], [...await openTar(file)]];
  for (let round = 0; round < 40; round++) {
    assertEquals(await Promise.all([one[0].bytes(), two[2].bytes()]), [
      files[0].body,
      files[2].body,
    ]);
  }
});

diskTest(
  "an index is refused once tar has appended into the padding",
  async (cwd) => {
    await sh("echo old >a; tar cf a.tar a", { cwd });
    const index = await (await openTar(Deno.readFileSync(`${cwd}/a.tar`)))
      .index();
    await sh("echo new >a; tar rf a.tar a", { cwd });
    const bytes = Deno.readFileSync(`${cwd}/a.tar`);
    assertEquals(bytes.length, index.size);
    await fails(() => openTar(bytes, { index }), "bad-checksum", "appended");
  },
  ["GNU tar"],
);

Deno.test("an entry whose size was raised gives no other entry's bytes", async () => {
  const [entry] = await openTar(
    archiveOf({ path: "a", body: "a" }, { path: "b", body: "b" }),
  );
  for (entry.size of [1025, 2 ** 20]) {
    await assertRejects(() => entry.bytes(), TypeError, "overwritten");
  }
});

Deno.test("get follows a hard link that comes before its target", async () => {
  const archive = await openTar(archiveOf(
    { path: "link", type: "hardlink", linkPath: "a" },
    { path: "a", body: "hi" },
  ));
  assertEquals(
    await (await archive.get("link", { follow: true }))?.text(),
    "hi",
  );
});

Deno.test("a server may refuse a range that is too long, with no ETag", async () => {
  const bytes = archiveOf({ path: "a", body: "hi" });
  function fetch(_: URL, { headers }: RequestInit) {
    const [from, to] = new Headers(headers).get("range")!.match(/\d+/g)!.map(
      Number,
    );
    const isWithin = to < bytes.length;
    const range = `bytes ${isWithin ? `${from}-${to}` : "*"}/${bytes.length}`;
    return Promise.resolve(
      new Response(isWithin ? bytes.slice(from, to + 1) : null, {
        status: isWithin ? 206 : 416,
        headers: { "content-range": range, ...isWithin && { etag: '"1"' } },
      }),
    );
  }
  const [entry] = await openTar(new URL("https://example.com/a.tar"), {
    fetch,
  });
  assertEquals(await entry.text(), "hi");
});

Deno.test("an index that needs our decoder says so to a plug-in of its name", async () => {
  const bytes = gzipSync(
    archiveOf({ path: "a", body: noise(MIB).map((byte) => byte & 15) }),
  );
  const index = await (await openTar(bytes, { span: 2 ** 17 })).index();
  const own = {
    name: "gzip",
    detect: () => true,
    decompress: (input: AsyncIterable<Uint8Array>) => input,
  };
  await fails(
    () => openTar(bytes, { index, plugins: [own] }),
    "bad-checksum",
    "plug-in",
  );
});

Deno.test("an abort ends the wait for a read that stalled", async () => {
  const bytes = archiveOf({ path: "a" });
  const aborter = new AbortController();
  const read = (at: number, length: number) =>
    aborter.signal.aborted
      ? Promise.resolve(bytes.slice(at, at + length))
      : new Promise<never>(() => aborter.abort(new RangeError("stop")));
  const source = { size: bytes.length, read, concurrency: 2 };
  await assertRejects(() => openTar(source, aborter), RangeError);
  assertEquals([...await openTar(source)].length, 1);
});

function manyFiles() {
  const files = Array.from({ length: 300 }, (_, i) => ({
    path: `${i}`,
    body: noise(100_000, i + 1),
  }));
  const bytes = archiveOf(...files);
  return { files, bytes };
}

/** Reads 300 entries at once from a source that puts each range where `room` says. */
async function mostReadsAtOnce(
  { files, bytes }: ReturnType<typeof manyFiles>,
  room: (length: number) => Uint8Array,
  concurrency?: number,
) {
  let [running, most] = [0, 0];
  async function read(offset: number, length: number) {
    most = Math.max(most, ++running);
    const range = room(length).subarray(0, length);
    range.set(bytes.subarray(offset, offset + length));
    await undefined;
    running--;
    return range;
  }
  const entries = await all(
    await openTar({ size: bytes.length, read, concurrency }),
  );
  const wrong = files.filter(({ body }, i) =>
    Buffer.compare(body, entries[i].body) !== 0
  );
  assertEquals(wrong.length, 0);
  return most;
}

Deno.test("a source gets as many calls at once as it says, and else one", async () => {
  const many = manyFiles();
  const fresh = (length: number) => new Uint8Array(length);
  assertEquals(await mostReadsAtOnce(many, fresh, 5), 5);
  const reused = new Uint8Array(6 * MIB);
  assertEquals(await mostReadsAtOnce(many, () => reused), 1);
  await assertRejects(
    () => mostReadsAtOnce(many, fresh, 0),
    TypeError,
    "concurrency",
  );
});

Deno.test("a read that stalls holds up no other, under concurrency", async () => {
  const bytes = archiveOf(
    ...Array.from(
      { length: 200 },
      (_, i) => ({ path: `${i}`, body: noise(100_000) }),
    ),
  );
  let stalls = 0;
  const read = (at: number, length: number) =>
    stalls-- > 0
      ? new Promise<never>(() => {})
      : Promise.resolve(bytes.slice(at, at + length));
  const [first, ...rest] = await openTar({
    size: bytes.length,
    read,
    concurrency: 2,
  });
  stalls = 1;
  first.bytes();
  for (const entry of rest) assertEquals((await entry.bytes()).length, 100_000);
});
