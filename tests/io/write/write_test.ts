import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { decodeHeader } from "../../../codec/mod.ts";
import {
  buildTar,
  parseTar,
  readTar,
  type TarInput,
  TarStream,
  UntarStream,
  writeTar,
} from "../../../mod.ts";
import {
  archiveOf,
  bytesOf,
  chunked,
  fails,
  fixture,
  hardlink,
  join,
  MTIME,
  noise,
  readAll,
  stalling,
  symlink,
  texts,
  utf8,
} from "../../support/archives.ts";

Deno.test("only a path is required", () => {
  const [file, directory] = parseTar(buildTar([{ path: "a" }, { path: "d/" }]));
  assertEquals([file.type, file.mode, file.uid, file.size, file.format], [
    "file",
    0o644,
    0,
    0,
    "ustar",
  ]);
  assertEquals([directory.path, directory.type, directory.mode], [
    "d",
    "directory",
    0o755,
  ]);
  assert(Math.abs(+file.mtime - Date.now()) < 60_000);
});

Deno.test("every kind of body is written, with its size inferred", async () => {
  const generated = async function* () {
    yield utf8("é");
  };
  const bodies = [
    "é",
    utf8("é"),
    utf8("é").buffer,
    new Blob(["é"]),
    chunked(utf8("é"), 1),
    generated(),
  ];
  assertEquals(
    await texts(writeTar(bodies.map((body) => ({ path: "a", body })))),
    Array(6).fill("a: é"),
  );
  const long = ["é".repeat(21845), "x".repeat(21846), "y".repeat(3e6)];
  assertEquals(
    await texts(buildTar(long.map((body) => ({ path: "a", body })))),
    long.map((text) => `a: ${text}`),
  );
});

Deno.test("a body of unknown size is buffered up to the limit", async () => {
  const write = (bufferSize: number) =>
    readAll(
      writeTar([{ path: "a", body: chunked(noise(999), 100) }], {
        limits: { bufferSize },
      }),
    );
  assertEquals((await write(999))[0].body, noise(999));
  await fails(() => write(998), "limit", "state the entry's size");
});

Deno.test("a body shorter or longer than stated gives both counts, and no end marker", async () => {
  for (const size of [4, 6]) {
    await fails(
      () => buildTar([{ path: "a", size, body: "12345" }]),
      "size-mismatch",
      `is ${size}, but its body has 5`,
    );
    const archive = writeTar([{
      path: "a",
      size,
      body: chunked(utf8("12345"), 5),
    }]);
    await fails(() => bytesOf(archive), "size-mismatch", "5 bytes");
  }
  await fails(() => buildTar([{ path: "d/", body: "x" }]), "size-mismatch");
  assertEquals(
    parseTar(buildTar([{ ...symlink("l", "t"), size: 1 }]))[0].size,
    0,
  );
});

Deno.test("what the reader gives, the writer takes", async () => {
  const bytes = fixture("pax.tar");
  assertEquals(
    await texts(writeTar(readTar(chunked(bytes, 99)), { format: "gnu" })),
    await texts(bytes),
  );
  const piped = chunked(bytes, 99).pipeThrough(new UntarStream()).pipeThrough(
    new TarStream(),
  );
  assertEquals(await texts(piped), await texts(bytes));
  async function* renamed() {
    for await (const entry of readTar(bytes)) {
      yield {
        ...entry,
        path: "x",
        mtime: MTIME,
        body: entry,
        offset: undefined,
      };
    }
  }
  const entries = await readAll(writeTar(renamed(), { format: "pax" }));
  assertEquals(
    new Set(entries.map((e) => `${e.path} ${e.mtimeNs}`)),
    new Set(["x 1700000000000000000"]),
  );
  assertEquals(entries.map((e) => e.body), parseTar(bytes).map((e) => e.body));
});

Deno.test("the default is whole seconds, and pax keeps the nanoseconds", () => {
  const entry = { path: "a", mtime: new Date(-1), mtimeNs: -999n };
  assertEquals(parseTar(buildTar([entry]))[0].mtimeNs, -1_000_000_000n);
  assertEquals(
    parseTar(buildTar([entry], { format: "pax" }))[0].mtimeNs,
    -999n,
  );
});

Deno.test("a header that needs PAX is ustar throughout, with a usable name", () => {
  const bytes = buildTar([{
    path: `${"é".repeat(49)}/.${"é".repeat(60)}`,
    uid: 3e6,
  }]);
  const { format, name, uid } = decodeHeader(bytes.subarray(1024));
  assertEquals([format, name, uid, bytes[512 * 2 + 108]], [
    "ustar",
    "é".repeat(49),
    0,
    0x30,
  ]);
});

Deno.test("what does not fit is named, with a format that holds it", async () => {
  const write = (input: object, format: "v7" | "ustar" | "gnu") => () =>
    buildTar([{ path: "logs/a.txt", ...input }], { format });
  await fails(
    write({ uid: 3e6 }, "ustar"),
    "does-not-fit",
    'Cannot write "logs/a.txt" as ustar: uid 3000000 is above 2097151; use format "pax" or "gnu"',
  );
  await fails(
    write({ path: "é".repeat(60) }, "ustar"),
    "does-not-fit",
    "path of 120 bytes",
  );
  await fails(write({ type: "fifo" }, "v7"), "does-not-fit", "fifo");
  await fails(
    write({ xattrs: { a: utf8("b") } }, "gnu"),
    "does-not-fit",
    "xattrs",
  );
  await fails(
    write({ pax: { comment: "c" } }, "ustar"),
    "does-not-fit",
    "comment",
  );
  for (
    const input of [
      { uid: -1 },
      { gid: 1.5 },
      { size: NaN },
      { mtime: new Date(NaN) },
      { path: "\ud800" },
      { type: "socket" },
    ]
  ) {
    await fails(write(input, "gnu"), "does-not-fit", Object.keys(input)[0]);
  }
  // @ts-expect-error A link needs its linkPath.
  await fails(() => buildTar([{ path: "l", type: "symlink" }]), "bad-header");
});

Deno.test("unsafe paths are refused, unless allowed", async () => {
  for (
    const input of [
      ...["/a", "../a", "a/../b", "a/..", "", "a\0b"].map((path) => ({ path })),
      hardlink("h", "/etc/x"),
    ]
  ) {
    await fails(() => buildTar([input]), "unsafe-path", "allowUnsafePaths");
    assertEquals(parseTar(archiveOf(input))[0].path, input.path);
  }
  assertEquals(
    parseTar(buildTar([{ path: "./a../..b" }, symlink("l", "../x")])).length,
    2,
  );
});

Deno.test("sparse entries stay sparse, and their holes cost nothing", async () => {
  for (const format of [undefined, "gnu"] as const) {
    const bytes = await bytesOf(
      writeTar(readTar(fixture("sparse-0.0.tar")), { format }),
    );
    assert(bytes.length < 8000);
    const [[found], [expected]] = [
      parseTar(bytes),
      parseTar(fixture("sparse-0.0.tar")),
    ];
    assertEquals([found.path, found.sparse, found.body], [
      expected.path,
      expected.sparse,
      expected.body,
    ]);
  }
  assertEquals(parseTar(archiveOf({ path: "", sparse: [] }))[0].path, "");
  await fails(
    () =>
      buildTar([{
        path: "s",
        body: "abc",
        sparse: [{ offset: 0, length: 1 }],
      }]),
    "size-mismatch",
    "hole",
  );
  await fails(
    () =>
      buildTar([{
        path: "s",
        body: "abc",
        sparse: [{ offset: 2, length: 2 }],
      }]),
    "bad-header",
  );
});

Deno.test("reproducible gives the same bytes whatever the times, owners, modes and chunks", async () => {
  const body = join(noise(2e6), new Uint8Array(1e6));
  const options = { reproducible: true, compression: "gzip" } as const;
  const one = writeTar([{
    path: "a",
    uid: 5,
    uname: "u",
    mode: 0o600,
    atime: MTIME,
    pax: { "SCHILY.ino": "5" },
    size: 3e6,
    body: chunked(body, 9999),
  }], options);
  assertEquals(
    await bytesOf(one),
    buildTar([{ path: "a", mtime: MTIME, body }], options),
  );
  const [entry] = parseTar(
    buildTar([{ path: "a", mode: 0o700 }], { ...options, mtime: MTIME }),
  );
  assertEquals([entry.mode, entry.mtime], [0o755, MTIME]);
});

Deno.test("entries are pulled as the consumer reads, in large chunks, and returned on cancel", async () => {
  let [pulled, isClosed] = [0, false];
  function* endless() {
    try {
      for (;; pulled++) yield { path: "a", body: "x" };
    } finally {
      isClosed = true;
    }
  }
  const reader = writeTar(endless()).getReader();
  assertEquals(pulled, 0);
  assert((await reader.read()).value!.length >= 2 ** 16);
  await reader.cancel();
  assert(pulled < 1000 && isClosed);
});

Deno.test("an entry goes out when the next is slow to come", async () => {
  const tar = new TarStream();
  const [writer, entries] = [tar.writable.getWriter(), readTar(tar.readable)];
  const written = writer.write({ path: "a", body: "A" });
  assertEquals(await (await entries.next()).value.text(), "A");
  await written;
  await writer.abort(new RangeError("stop"));
  await assertRejects(() => entries.next(), RangeError);
});

Deno.test("an abort or a cancel gets past a stalled body, and cancels it", async () => {
  const [first, second] = [stalling(utf8("x")), stalling(utf8("x"))];
  const aborter = new AbortController();
  setTimeout(() => aborter.abort(new RangeError("stop")), 5);
  await assertRejects(
    () => bytesOf(writeTar([{ path: "a", body: first.stream }], aborter)),
    RangeError,
  );
  const reader = writeTar([{ path: "a", size: 9, body: second.stream }])
    .getReader();
  await reader.read();
  await reader.cancel();
  assert(first.state.cancelled && second.state.cancelled);
});

Deno.test("a failing entry errors both sides of a TarStream", async () => {
  const tar = new TarStream({ compression: "gzip" });
  await Promise.all([
    fails(() => tar.writable.getWriter().write({ path: "/a" }), "unsafe-path"),
    fails(() => bytesOf(tar.readable), "unsafe-path"),
  ]);
});

/** Like `tee`, but it copies no chunk, and neither branch gets ahead. */
function inStep(stream: AsyncIterable<Uint8Array>) {
  const pipes = [0, 1].map(() => new TransformStream<Uint8Array, Uint8Array>());
  const writers = pipes.map(({ writable }) => writable.getWriter());
  (async () => {
    for await (const chunk of stream) {
      await Promise.all(writers.map((writer) => writer.write(chunk)));
    }
    await Promise.all(writers.map((writer) => writer.close()));
  })().catch((error) => writers.forEach((writer) => writer.abort(error)));
  return pipes.map(({ readable }) => readable);
}

Deno.test("an entry over 8 GiB streams through both ways", async () => {
  const [size, chunk] = [2 ** 33 + 2 ** 20, new Uint8Array(2 ** 20)];
  const body = () =>
    ReadableStream.from(Array(size / chunk.length).fill(chunk));
  const counts = async (tar: ReadableStream<Uint8Array>, skipped?: string) => {
    const all = [];
    for await (const entry of readTar(tar)) {
      let count = 0;
      if (entry.path !== skipped) {
        for await (const { length } of entry.readable) count += length;
      }
      all.push([entry.size, count]);
    }
    return all;
  };
  for (const format of [undefined, "gnu"] as const) {
    const inputs: TarInput[] = [
      { path: "big", size, body: body() },
      { path: "last", body: "!" },
    ];
    // Writing is the slow part, so one archive is both read and skipped.
    const [read, skipping] = inStep(writeTar(inputs, { format }));
    assertEquals(
      await Promise.all([counts(read), counts(skipping, "big")]),
      [[[size, size], [1, 1]], [[size, 0], [1, 1]]],
    );
  }
  await fails(
    () =>
      bytesOf(
        writeTar([{ path: "a", size, body: body() }], { format: "ustar" }),
      ),
    "does-not-fit",
    "size",
  );
});

Deno.test("a body may refill its buffer, but must give bytes", async () => {
  async function* refilling() {
    const buffer = new Uint8Array(2 ** 16);
    for (const value of [1, 2]) yield buffer.fill(value);
  }
  const [{ body }] = parseTar(
    await bytesOf(writeTar([{ path: "a", size: 2 ** 17, body: refilling() }])),
  );
  assertEquals([body[0], body.at(-1)], [1, 2]);
  await assertRejects(
    () =>
      bytesOf(
        writeTar([{
          path: "a",
          size: 3,
          body: ReadableStream.from([1, 2]) as never,
        }]),
      ),
    TypeError,
  );
  assertThrows(
    () => buildTar([{ path: "a", pax: { n: 1 as never } }]),
    TypeError,
  );
});

Deno.test("a cancel at any moment settles", async () => {
  for (let ticks = 0; ticks < 40; ticks++) {
    const entries = async function* () {
      yield { path: "a", size: 9, body: new ReadableStream<Uint8Array>() };
    };
    const reader = writeTar(entries(), { compression: "gzip" }).getReader();
    await reader.read();
    for (let i = 0; i < ticks; i++) await undefined;
    await reader.cancel();
    assert((await reader.read()).done);
  }
});
