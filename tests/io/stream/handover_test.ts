// A stream is ours once it is handed over: its data and its error are kept, and
// it is read to the end or cancelled, no faster than the consumer takes.

import { assert, assertEquals, assertRejects } from "@std/assert";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { createReadStream } from "node:fs";
import { PassThrough, Readable } from "node:stream";
import { gzipSync } from "node:zlib";
import { extract, saveTar, updateTar } from "../../../io/fs/mod.ts";
import {
  buildTar,
  detectTar,
  openTar,
  readTar,
  type TarEntry,
  type TarInput,
  tarSize,
  TarStream,
  UntarStream,
  writeTar,
} from "../../../mod.ts";
import {
  bytesOf,
  fails,
  noise,
  stalling,
  texts,
  utf8,
} from "../../support/archives.ts";
import { diskTest } from "../../support/system.ts";

const TEXT = "0123456789".repeat(200);
const TAR = buildTar([{ path: "a", body: TEXT }, { path: "b", body: "hi" }]);
const TEXTS = [`a: ${TEXT}`, "b: hi"];
/** It ends within the content of the first entry. */
const START = 1000;

const sleep = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));

/** Unlike `once`, this leaves the stream's error to the library. */
const closed = (stream: Readable) =>
  new Promise((resolve) => stream.once("close", resolve));

/** A stream that is silent after `bytes`, until `finish` gives the rest. */
function silent(bytes?: Uint8Array) {
  const cancelled = Promise.withResolvers<unknown>();
  let controller: ReadableStreamDefaultController<Uint8Array>;
  const stream = new ReadableStream<Uint8Array>({
    start(given) {
      controller = given;
      if (bytes) controller.enqueue(bytes);
    },
    cancel: cancelled.resolve,
  });
  const finish = (rest: Uint8Array) => {
    controller.enqueue(rest);
    controller.close();
  };
  return { stream, cancelled: cancelled.promise, finish };
}

/** An entry that holds up those behind it until `event` has happened. */
function until(event: Promise<unknown>): TarInput {
  async function* body() {
    await event;
    yield utf8("late");
  }
  return { path: "first", body: body() };
}

/** A child's output, and a promise that Node has had its chance to drop that. */
function outputOf(program: string, ...args: string[]) {
  const child = spawn(program, args, { stdio: ["ignore", "pipe", "ignore"] });
  const exited = once(child, "exit").then(() => sleep(20));
  return { stdout: child.stdout, exited };
}

diskTest("a child's output is kept until it is read", async (cwd) => {
  Deno.writeFileSync(`${cwd}/a.tar`, TAR);
  const { stdout, exited } = outputOf("cat", `${cwd}/a.tar`);
  const entries = readTar(stdout);
  await exited;
  const paths = await Array.fromAsync(entries, ({ path }) => path);
  assertEquals(paths, ["a", "b"]);
});

diskTest("extract keeps what a stream gives while it starts", async (cwd) => {
  const source = new PassThrough().end(TAR);
  const extracting = extract(source, `${cwd}/out`, { atomic: true });
  // As Node does to the output of a child that exits.
  source.resume();
  assertEquals((await extracting).files, 2);
  assertEquals(Deno.readTextFileSync(`${cwd}/out/a`), TEXT);
});

Deno.test("a child's output that waits its turn as a body is stored whole", async () => {
  const { stdout, exited } = outputOf("echo", "hi");
  const archive = writeTar([until(exited), { path: "b", body: stdout }]);
  assertEquals(await texts(archive), ["first: late", "b: hi\n"]);
});

Deno.test("a child's output in a queued write is stored whole", async () => {
  const { stdout, exited } = outputOf("echo", "hi");
  const { readable, writable } = new TarStream();
  const writer = writable.getWriter();
  const [found] = await Promise.all([
    texts(readable),
    writer.write(until(exited)),
    writer.write({ path: "b", body: stdout }),
    writer.close(),
  ]);
  assertEquals(found, ["first: late", "b: hi\n"]);
});

diskTest("a Node stream that fails to open rejects the call", async (cwd) => {
  const calls: ((stream: Readable) => Promise<unknown>)[] = [
    (source) => extract(source, `${cwd}/out`),
    (source) => {
      const entries = readTar(source);
      return closed(source).then(() => entries.next());
    },
    (body) => bytesOf(writeTar([until(closed(body)), { path: "b", body }])),
    (body) =>
      saveTar(`${cwd}/a.tar`, [until(closed(body)), { path: "b", body }]),
  ];
  for (const call of calls) {
    const error = await assertRejects(() =>
      call(createReadStream(`${cwd}/no`))
    );
    assertEquals(Object(error).code, "ENOENT");
  }
});

Deno.test("a Node stream that was drained or destroyed is an error", async () => {
  const drained = new PassThrough().end("gone").resume();
  const destroyed = new PassThrough().end("gone").destroy();
  await Promise.all([closed(drained), closed(destroyed)]);
  for (const body of [drained, destroyed]) {
    const why = "drained or destroyed";
    await fails(() => bytesOf(writeTar([{ path: "a", body }])), "io", why);
    await fails(() => texts(body), "io", why);
  }
});

Deno.test("a Node stream that ended with no data is an empty file", async () => {
  const body = new PassThrough().end().resume();
  await closed(body);
  assertEquals(await texts(writeTar([{ path: "a", body }])), ["a: "]);
});

Deno.test("a Node stream's own listener still sees all of its data", async () => {
  let seen = 0;
  const source = Readable.from([TAR.slice(0, START), TAR.slice(START)])
    .on("data", (chunk) => seen += chunk.length);
  const entries = readTar(source);
  await sleep(5);
  assertEquals((await Array.fromAsync(entries)).length, 2);
  assertEquals(seen, TAR.length);
});

Deno.test("bodies in an array are ended when an earlier entry fails", async () => {
  const [web, node] = [silent(), new PassThrough()];
  const archive = writeTar([
    { path: "../outside" },
    { path: "a", body: web.stream },
    { path: "b", body: node },
  ]);
  const error = await fails(() => bytesOf(archive), "unsafe-path");
  assertEquals([await web.cancelled, node.destroyed], [error, true]);
});

Deno.test("a body that is yielded after a cancel is cancelled", async () => {
  const [body, gate] = [silent(), Promise.withResolvers<void>()];
  async function* entries() {
    yield { path: "a" };
    await gate.promise;
    yield { path: "b", body: body.stream };
  }
  const reader = writeTar(entries()).getReader();
  await reader.read();
  await reader.cancel("gone");
  gate.resolve();
  assertEquals(await body.cancelled, "gone");
});

Deno.test("bodies in writes are cancelled: current, queued or too late", async () => {
  const { readable, writable } = new TarStream();
  const [reader, writer] = [readable.getReader(), writable.getWriter()];
  const bodies = [silent(), silent(), silent()];
  const write = (i: number) =>
    writer.write({ path: `${i}`, size: 1, body: bodies[i].stream });
  const writes = [write(0), write(1)];
  await reader.read();
  await reader.cancel("gone");
  for (const written of [...writes, write(2)]) {
    assertEquals(await written.catch((reason) => reason), "gone");
  }
  for (const { cancelled } of bodies) assertEquals(await cancelled, "gone");
});

diskTest("a call that refuses its options ends its streams", async (cwd) => {
  const options = { signal: undefined, limit: {} };
  const calls: ((stream: ReadableStream<Uint8Array>) => unknown)[] = [
    (source) => readTar(source, options),
    (source) => extract(source, cwd, options),
    (body) => writeTar([{ path: "a", body }], options),
    (body) => saveTar(`${cwd}/a.tar`, [{ path: "a", body }], options),
  ];
  for (const call of calls) {
    const { stream, cancelled } = silent();
    const error = await assertRejects(
      async () => await call(stream),
      TypeError,
    );
    assertEquals(await cancelled, error);
  }
});

Deno.test("a body at network pace is pulled no faster than it is taken", async () => {
  const chunk = noise(2 ** 16);
  let pulled = 0;
  const body = new ReadableStream({
    async pull(controller) {
      await sleep(2);
      pulled += chunk.length;
      controller.enqueue(chunk);
    },
  }, { highWaterMark: 0 });
  const reader = writeTar([{ path: "a", size: 2 ** 40, body }]).getReader();
  await reader.read();
  // Counted in the body's own steps, so that load slows both alike.
  for (let i = 0; i < 50; i++) await sleep(2);
  assert(pulled <= 2 ** 20, `${pulled} bytes were pulled`);
  await reader.cancel();
  await sleep(2);
});

Deno.test("a sink's error is reported while a body is silent", async () => {
  const error = new Error("full");
  const compression = {
    name: "failing",
    async *compress(input: AsyncIterable<Uint8Array>) {
      yield (await input[Symbol.asyncIterator]().next()).value;
      throw error;
    },
  };
  const { stream: body, cancelled } = silent(utf8("a"));
  const archive = writeTar([{ path: "a", size: 2, body }], { compression });
  assertEquals(await assertRejects(() => bytesOf(archive)), error);
  assertEquals(await cancelled, error);
});

Deno.test("cancelling an archive does not wait for a silent body", async () => {
  async function* body() {
    yield utf8("a");
    await new Promise(() => {});
  }
  const reader = writeTar([{ path: "a", size: 2, body: body() }]).getReader();
  await reader.read();
  await reader.cancel();
});

Deno.test("leaving a loop cancels a silent source", async () => {
  const { stream, state } = stalling(TAR.slice(0, START));
  for await (const entry of readTar(stream)) {
    const reader = entry.readable.getReader();
    assertEquals((await reader.read()).value?.length, START - 512);
    reader.read().catch(() => {});
    break;
  }
  assert(state.cancelled);
});

type Entry = Pick<TarEntry, "text">;
type Open = (source: ReadableStream<Uint8Array>) => AsyncIterable<Entry>;
const OPENERS: Open[] = [readTar, (it) => it.pipeThrough(new UntarStream())];

Deno.test("a read that has begun outlasts its loop, however late it is awaited", async () => {
  async function returned(open: Open, read: (it: Entry) => Promise<string>) {
    const { stream, finish } = silent(TAR.slice(0, START));
    async function first() {
      for await (const entry of open(stream)) return { text: read(entry) };
    }
    const { text } = (await first())!;
    await sleep(20);
    finish(TAR.slice(START));
    assertEquals(await text, TEXT);
  }
  async function aborted() {
    const { stream, cancelled } = silent(TAR.slice(0, START));
    const aborter = new AbortController();
    let text: Promise<string>;
    for await (const entry of readTar(stream, aborter)) {
      text = entry.text();
      break;
    }
    aborter.abort(new RangeError());
    await cancelled;
    await assertRejects(() => text, RangeError);
  }
  await aborted();
  await Promise.all(OPENERS.flatMap((open) => [
    returned(open, (entry) => entry.text()),
    returned(open, (entry) => entry.text().then(String)),
    returned(open, async (entry) => String(await entry.text())),
  ]));
});

Deno.test("a compressed archive shorter than a block is read from an open source", async () => {
  const gzip = new Uint8Array(gzipSync(TAR));
  assert(gzip.length < 512);
  assertEquals(await detectTar(stalling(gzip).stream), {
    format: "ustar",
    compression: "gzip",
  });
  const found = [];
  for await (const entry of readTar(stalling(gzip).stream)) {
    if (found.push(`${entry.path}: ${await entry.text()}`) === 2) break;
  }
  assertEquals(found, TEXTS);
});

Deno.test("writes reject after a body fails with no reason", async () => {
  const { readable, writable } = new TarStream();
  const [writer, next] = [writable.getWriter(), silent()];
  const body = new ReadableStream({ pull: (stream) => stream.error() });
  const results = await Promise.allSettled([
    bytesOf(readable),
    writer.write({ path: "a", body }),
    writer.write({ path: "b", body: next.stream }),
  ]);
  assertEquals(results.map(({ status }) => status), Array(3).fill("rejected"));
  await next.cancelled;
});

Deno.test("a Node stream given as readable keeps its error too", async () => {
  const [readable, error] = [new PassThrough(), new Error("gone")];
  const entry = { path: "b", readable } as unknown as TarInput;
  const archive = writeTar([until(closed(readable)), entry]);
  readable.destroy(error);
  assertEquals(await assertRejects(() => bytesOf(archive)), error);
});

diskTest("a closed reader does not pass for an empty archive", async (cwd) => {
  const entries = readTar(TAR);
  await fails(() => saveTar(`${cwd}/missing/a.tar`, entries), "io");
  await assertRejects(
    () => saveTar(`${cwd}/a.tar`, entries),
    TypeError,
    "twice",
  );
});

Deno.test("two writers do not split one Node stream between them", async () => {
  const entries = [{ path: "a", body: Readable.from([utf8("1"), utf8("2")]) }];
  const outcome = () =>
    texts(writeTar(entries)).then(String, ({ code }) => code);
  const outcomes = await Promise.all([outcome(), outcome()]);
  assertEquals(outcomes.sort(), ["a: 12", "io"]);
});

Deno.test("a Node stream that openTar refuses can still be piped", async () => {
  const stream = Readable.from([TAR]);
  await fails(() => openTar(stream as never), "not-seekable");
  assertEquals(await texts(stream.pipe(new PassThrough())), TEXTS);
});

Deno.test("a Node stream whose start was put back is whole", async () => {
  const stream = new PassThrough().end(TAR);
  stream.unshift(stream.read(2));
  stream.on("data", () => {});
  assertEquals(await texts(stream), TEXTS);
});

Deno.test("a body's getter is called once", async () => {
  let calls = 0;
  class Lazy {
    path = "a";
    #text = "hi";
    get body() {
      calls++;
      return Readable.from([utf8(this.#text)]);
    }
  }
  assertEquals([await texts(writeTar([new Lazy()])), calls], [["a: hi"], 1]);
});

diskTest("the error of a body that is never read is caught", async (cwd) => {
  await saveTar(`${cwd}/a.tar`, [{ path: "a" }]);
  const closings: Promise<unknown>[] = [];
  function* entries() {
    const body = createReadStream(`${cwd}/missing`);
    // Before the yield, during which it may close.
    closings.push(closed(body));
    yield { path: "a", size: 1, mtime: new Date(0), body };
  }
  assertEquals(tarSize(entries()), 4 * 512);
  await closings[0];
  async function* slow() {
    yield* entries();
    await closings[1];
  }
  assertEquals(await updateTar(`${cwd}/a.tar`, slow()), []);
});

Deno.test("detectTar stops waiting at an abort", async () => {
  const signal = AbortSignal.timeout(1);
  const detecting = () => detectTar(new ReadableStream(), { signal });
  await assertRejects(detecting, DOMException);
});

Deno.test("an empty Node stream keeps its error, and may be used twice", async () => {
  const [failing, empty] = [new PassThrough(), Readable.from([])];
  const archive = writeTar([{ path: "a", body: failing }]);
  await closed(failing.end().resume());
  failing.emit("error", new RangeError());
  await assertRejects(() => bytesOf(archive), RangeError);
  const twice = ["a", "b"].map((path) => ({ path, body: empty }));
  assertEquals(await texts(writeTar(twice)), ["a: ", "b: "]);
});
