// Calls a reader as a case says, and checks the bytes that it gives.

import { Buffer } from "node:buffer";
import { gzipSync } from "node:zlib";
import { extract } from "../../../io/fs/mod.ts";
import {
  buildTar,
  detectTar,
  type ReadOptions,
  readTar,
  type TarEntry,
  UntarStream,
} from "../../../mod.ts";
import { type Case, type Entry, HUGE } from "./case.ts";
import { contentOf, produce, type Stream } from "./producers.ts";
import type { Outcome, Scene } from "./scene.ts";

const BLOCK = 512;

/** Checks that files are those of the case, in name, order and content. */
export function checkFiles(
  scene: Scene,
  { entries }: Case,
  files: { path: string; body: Uint8Array }[],
): void {
  const found = files.map(({ path, body }) => `${path}: ${body.length} bytes`);
  const isRight = files.length === entries.length &&
    files.every(({ path, body }, i) =>
      path === `${i}` && !Buffer.compare(body, contentOf(i, entries[i].size))
    );
  if (!isRight) scene.report("wrong bytes", found);
}

/** Makes the source. That of `detectTar` gives its first header, come what may. */
function sourceOf(scene: Scene, { api, gzip, entries, source }: Case): Stream {
  const tar = buildTar(
    entries.map(({ size }, i) => ({ path: `${i}`, body: contentOf(i, size) })),
    { reproducible: true },
  );
  const level = tar.length > HUGE ? 0 : 1;
  const encode = (part: Uint8Array): Uint8Array =>
    gzip ? new Uint8Array(gzipSync(part, { level })) : part;
  if (api !== "detectTar") return produce(scene, source!, encode(tar));
  const [head, rest] = [tar.subarray(0, BLOCK), tar.subarray(BLOCK)].map(
    encode,
  );
  const whole = new Uint8Array(Buffer.concat([head, rest]));
  return produce(scene, source!, whole, head.length);
}

export async function read(scene: Scene, given: Case): Promise<Outcome> {
  const { api, mistake, entries } = given;
  const source = sourceOf(scene, given);
  const options: ReadOptions = {
    signal: scene.signal,
    ...mistake === "option" && { encoding: "no such encoding" },
    ...mistake === "entry" && { limits: { entries: entries.length - 1 } },
  };
  if (api === "detectTar") {
    const found = await detectTar(source);
    const compression = given.gzip ? "gzip" : undefined;
    if (found?.format !== "ustar" || found.compression !== compression) {
      scene.report("wrong detection", found);
    }
    return "succeeded";
  }
  if (api === "extract") return extractAll(scene, given, source, options);
  if (api === "readTar") {
    const iterator = readTar(source, options);
    scene.onLeave(() => iterator.return!());
    return consume(scene, given, () => iterator.next());
  }
  const untar = new UntarStream(options);
  const piping = (source as ReadableStream<Uint8Array>).pipeTo(untar.writable);
  scene.track("the pipe", piping);
  const reader = untar.readable.getReader();
  scene.onLeave(() => reader.cancel());
  return consume(scene, given, () => reader.read());
}

async function extractAll(
  scene: Scene,
  given: Case,
  source: Stream,
  options: ReadOptions,
): Promise<Outcome> {
  const parent = `${scene.directory}/parent`;
  if (given.mistake === "destination") Deno.writeTextFileSync(parent, "");
  await extract(source, `${parent}/out`, options);
  const files = [...Deno.readDirSync(`${parent}/out`)].map(({ name }) => name)
    .sort()
    .map((path) => ({
      path,
      body: Deno.readFileSync(`${parent}/out/${path}`),
    }));
  checkFiles(scene, given, files);
  return "succeeded";
}

async function consume(
  scene: Scene,
  { entries }: Case,
  next: () => Promise<{ done?: boolean; value?: TarEntry }>,
): Promise<Outcome> {
  for (let i = 0; await scene.mayRead(); i++) {
    const { done, value: entry } = await next();
    if (scene.hasLeft) break;
    if (entry?.size !== entries[i]?.size || (!done && entry?.path !== `${i}`)) {
      scene.report("wrong entries", `${entry?.path} at index ${i}`);
      break;
    }
    if (done) return "succeeded";
    const content = contentOf(i, entries[i].size);
    try {
      if (!await use(scene, entry!, entries[i].use, content)) break;
    } catch (error) {
      // An error in the body of a loop leaves the loop.
      scene.leave();
      throw error;
    }
  }
  return "stopped";
}

/** Uses an entry's content, and says whether the consumer is still there. */
async function use(
  scene: Scene,
  entry: TarEntry,
  how: Entry["use"],
  content: Uint8Array,
): Promise<boolean> {
  const check = (found: Uint8Array, expected: Uint8Array): void => {
    if (Buffer.compare(found, expected)) {
      scene.report("wrong bytes", entry.path);
    }
  };
  if (how === "cancel") await entry.readable.cancel();
  if (how === "bytes") {
    // Waits from this moment, as a race with a timeout does. A bare `await` starts
    // a microtask later, and to leave before then is to return the read.
    const reading = entry.bytes();
    check(await new Promise((...settle) => reading.then(...settle)), content);
  }
  if (how === "returned") {
    const reading = entry.bytes();
    // A read that fails at once must not count as uncaught while the loop is left.
    reading.catch(() => {});
    await scene.leave();
    return check(await reading, content), false;
  }
  if (how !== "readable" && how !== "first chunk") return true;
  const reader = entry.readable.getReader();
  for (let at = 0; await scene.mayRead();) {
    const { done, value } = await reader.read();
    if (done) check(new Uint8Array(), content.subarray(at));
    else check(value, content.subarray(at, at += value.length));
    if (done || how === "first chunk") return true;
  }
  return false;
}
