import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import {
  parseTar,
  type TarInput,
  tarSize,
  TarStream,
  type UntarEntry,
  type UntarOptions,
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
  noise,
  stalling,
  symlink,
  texts,
} from "../../support/archives.ts";
import { HAS_ZSTD } from "../../support/system.ts";

const WAIT = { unread: "wait" } as const;
const COMPRESSIONS = HAS_ZSTD ? ["gzip", "zstd"] as const : ["gzip"] as const;

const pair = (size: number) =>
  archiveOf(
    { path: "first", body: noise(size, 1) },
    { path: "second", body: noise(size, 2) },
  );

const waiting = (archive: Uint8Array, options?: UntarOptions) =>
  chunked(archive, 4000).pipeThrough(new UntarStream({ ...WAIT, ...options }));

function mapping(change: (entry: UntarEntry) => TarInput) {
  return new TransformStream<UntarEntry, TarInput>({
    transform: (entry, to) => to.enqueue(change(entry)),
  });
}

/** Whether a promise is still unsettled after the event loop has had many turns. */
async function isPending(promise: Promise<unknown>) {
  const pause = new Promise((resolve) => setTimeout(resolve, 20, true));
  const answer = await Promise.race([promise.then(() => false), pause]);
  await pause;
  return answer;
}

const RELEASES: Record<string, (entry: UntarEntry) => unknown> = {
  "bytes()": (entry) => entry.bytes(),
  "text()": (entry) => entry.text(),
  "reading the stream": (entry) => bytesOf(entry.readable!),
  "cancelling the stream": (entry) => entry.readable!.cancel(),
  "with() and a new body": (entry) => entry.with({ body: "other" }),
};

for (const [name, release] of Object.entries(RELEASES)) {
  Deno.test(`under "wait", the next entry comes after ${name}`, async () => {
    for (const size of [5, 120_000]) {
      const reader = waiting(pair(size)).getReader();
      const first = (await reader.read()).value!;
      const next = reader.read();
      assert(await isPending(next));
      await release(first);
      assertEquals(await (await next).value!.bytes(), noise(size, 2));
      assert((await reader.read()).done);
    }
  });
}

Deno.test('under "wait", neither a rename nor half a read lets the next entry come', async () => {
  const reader = waiting(pair(120_000)).getReader();
  const first = (await reader.read()).value!;
  const next = reader.read();
  first.with({ path: "renamed" });
  const content = first.readable!.getReader();
  await content.read();
  assert(await isPending(next));
  await content.cancel();
  assertEquals(await (await next).value!.bytes(), noise(120_000, 2));
  await reader.cancel();
});

Deno.test("entries without content never wait, and can be written later", async () => {
  const archive = archiveOf(
    { path: "folder/" },
    { path: "empty" },
    symlink("soft", "empty"),
    hardlink("hard", "empty"),
    { path: "pipe", type: "fifo" },
  );
  const entries = await Array.fromAsync(waiting(archive));
  assertEquals(await bytesOf(writeTar(entries)), archive);
});

Deno.test('under "wait", a chain of transforms keeps files of every size', async () => {
  const sizes = [65_537, 1, 0, 65_536, 700_000, 511];
  const archive = archiveOf(
    ...sizes.map((size) => ({ path: `${size}`, body: noise(size, size) })),
  );
  const copy = waiting(archive)
    .pipeThrough(new TransformStream({}, { highWaterMark: 8 }))
    .pipeThrough(mapping((entry) => entry.with({ path: `v/${entry.path}` })))
    .pipeThrough(new TarStream());
  assertEquals(
    parseTar(await bytesOf(copy)).map(({ path, body }) => [path, body.slice()]),
    sizes.map((size) => [`v/${size}`, noise(size, size)]),
  );
});

Deno.test('under "wait", a new body may be piped from the old one', async () => {
  const compress = (entry: UntarEntry) =>
    entry.with({
      body: entry.readable!.pipeThrough(new CompressionStream("gzip")),
    });
  const copy = waiting(pair(200_000)).pipeThrough(mapping(compress))
    .pipeThrough(new TarStream());
  const contents = parseTar(await bytesOf(copy)).map(({ body }) => {
    const stream = new Blob([body.slice()]).stream();
    return bytesOf(stream.pipeThrough(new DecompressionStream("gzip")));
  });
  assertEquals(await Promise.all(contents), [
    noise(200_000, 1),
    noise(200_000, 2),
  ]);
});

Deno.test('under "wait", a sparse file is done after its last hole', async () => {
  const archive = fixture("sparse-1.0.tar");
  const read = async (entry: UntarEntry) => await bytesOf(entry.readable!);
  assertEquals(await Array.fromAsync(waiting(archive), read), [
    parseTar(archive)[0].body.slice(),
  ]);
});

Deno.test('under "wait", tarSize ends although it reads no content', async () => {
  const archive = pair(50_000);
  assertEquals(await tarSize(waiting(archive)), archive.length);
});

/** A stream whose source stalls inside the first file, and whose consumer wants the second. */
async function blocked(options?: UntarOptions) {
  const { stream, state } = stalling(pair(9000).slice(0, 3000));
  const { readable, writable } = new UntarStream({ ...WAIT, ...options });
  const piping = stream.pipeTo(writable).catch(() => {});
  const reader = readable.getReader();
  const first = (await reader.read()).value!;
  const next = reader.read();
  assert(await isPending(next));
  return { state, piping, reader, first, next };
}

Deno.test("a signal ends the wait with its reason, and cancels the source", async () => {
  const aborter = new AbortController();
  const { state, piping, first, next } = await blocked({
    signal: aborter.signal,
  });
  aborter.abort(new Error("enough"));
  assert(await assertRejects(() => next) === aborter.signal.reason);
  assert(await assertRejects(() => first.bytes()) === aborter.signal.reason);
  await piping;
  assert(state.cancelled);
});

Deno.test("a cancel ends the wait, and cancels the source", async () => {
  const { state, piping, reader, first, next } = await blocked();
  await reader.cancel();
  assert((await next).done);
  await fails(() => first.bytes(), "stale-entry");
  await piping;
  assert(state.cancelled);
});

Deno.test("an abort of the writable side ends the wait with its reason", async () => {
  const { readable, writable } = new UntarStream(WAIT);
  const [reader, writer] = [readable.getReader(), writable.getWriter()];
  const writing = writer.write(pair(9000).slice(0, 3000)).catch(() => {});
  await reader.read();
  const reason = new Error("the upload broke");
  const failure = assertRejects(() => reader.read());
  await Promise.all([writer.abort(reason), writing]);
  assert(await failure === reason);
});

Deno.test('under "wait", a cut archive fails although its last file is cancelled', async () => {
  const cut = waiting(pair(9000).slice(0, 15_000));
  const skip = (entry: UntarEntry) => entry.readable!.cancel();
  await fails(() => Array.fromAsync(cut, skip), "truncated");
});

Deno.test("by default an unread file is skipped, and its error names the option", async () => {
  for (const options of [{}, { unread: "skip" }] as const) {
    const stream = chunked(pair(9), 4000).pipeThrough(new UntarStream(options));
    const entries = await Array.fromAsync(stream);
    assertEquals(entries.map(({ path }) => path), ["first", "second"]);
    await fails(() => entries[0].text(), "stale-entry", 'unread: "wait"');
  }
});

Deno.test("by default a transform between the streams copies a few small files", async () => {
  const archive = archiveOf(
    { path: "x", body: "ex" },
    { path: "folder/" },
    { path: "y", body: "why" },
    { path: "z", body: "zed" },
  );
  const changes = [
    (entry: UntarEntry) => entry,
    (entry: UntarEntry) => entry.with({ uid: 9 }),
  ];
  for (const change of changes) {
    const copy = ReadableStream.from([archive]).pipeThrough(new UntarStream())
      .pipeThrough(mapping(change)).pipeThrough(new TarStream());
    assertEquals(await texts(copy), ["x: ex", "folder: ", "y: why", "z: zed"]);
  }
});

Deno.test("any other value of unread is a TypeError", () => {
  for (const unread of ["Wait", "keep", true]) {
    assertThrows(() => new UntarStream({ unread } as UntarOptions), TypeError);
  }
});

for (const compression of COMPRESSIONS) {
  Deno.test(`a ${compression} stream gives no byte until its first entry is there`, async () => {
    const { readable, writable } = new TarStream({ compression });
    const [reader, writer] = [readable.getReader(), writable.getWriter()];
    const first = reader.read();
    assert(await isPending(first));
    const writing = writer.write({ path: "late", body: "at last" })
      .then(() => writer.close());
    const head = (await first).value!;
    reader.releaseLock();
    const archive = join(head, await bytesOf(readable));
    await writing;
    assertEquals(await texts(archive), ["late: at last"]);
  });

  Deno.test(`a ${compression} stream whose first entry fails rejects its first read`, async () => {
    const reason = new Error("the query failed");
    const entries = new TransformStream<TarInput, TarInput>();
    const first = writeTar(entries.readable, { compression }).getReader()
      .read();
    assert(await isPending(first));
    const failure = assertRejects(() => first);
    await entries.writable.abort(reason);
    assert(await failure === reason);

    const unsafe = writeTar([{ path: "../up" }], { compression });
    await fails(() => unsafe.getReader().read(), "unsafe-path");
  });

  Deno.test(`a ${compression} stream without entries is an empty archive`, async () => {
    assertEquals(await texts(writeTar([], { compression })), []);
  });
}

/** Calls after which the user may never read the content. */
const LEAVES_OPTIONAL: Record<string, (entry: UntarEntry) => unknown> = {
  "with() and a new body": (entry) => entry.with({ body: "other" }),
  "a bufferSize error": (entry) =>
    fails(() => entry.bytes(), "limit", "bufferSize"),
};

for (const [name, call] of Object.entries(LEAVES_OPTIONAL)) {
  Deno.test(`under "wait", content may be read or left after ${name}`, async () => {
    for (const isRead of [true, false]) {
      const reader = waiting(pair(9000), { limits: { bufferSize: 100 } })
        .getReader();
      const first = (await reader.read()).value!;
      await call(first);
      if (isRead) assertEquals(await bytesOf(first.readable!), noise(9000, 1));
      const second = (await reader.read()).value!;
      assertEquals(await bytesOf(second.readable!), noise(9000, 2));
      assert((await reader.read()).done);
    }
  });
}
