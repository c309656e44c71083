// Calls a reader as a case says, and checks the bytes that it gives.

import { Buffer } from "node:buffer";
import { existsSync } from "node:fs";
import { gzipSync } from "node:zlib";
import { createHash } from "node:crypto";
import { compareTar, extract } from "../../../io/fs/mod.ts";
import * as std from "../../../io/std/mod.ts";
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

/** An option that only a walk of the disk applies, and that any other call must refuse. */
export const MISPLACED: object = { prefix: "top" };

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

/** The archive's bytes, and how many of them hold its first header. */
function archiveOf(
  { api, gzip, entries, flaw }: Case,
): { bytes: Uint8Array; head: number } {
  const whole = buildTar(
    entries.map(({ size }, i) => ({ path: `${i}`, body: contentOf(i, size) })),
    { reproducible: true },
  );
  const second = flaw === "second archive"
    ? [buildTar([{ path: "x", body: new Uint8Array(10_000) }])]
    : [];
  const tar = flaw === "no end marker"
    ? whole.subarray(0, -1024)
    : Buffer.concat([whole, ...second]);
  const level = tar.length > HUGE ? 0 : 1;
  const parts =
    (api === "detectTar"
      ? [tar.subarray(0, BLOCK), tar.subarray(BLOCK)]
      : [tar])
      .map((part) => gzip ? gzipSync(part, { level }) : part);
  const bytes = new Uint8Array(Buffer.concat(parts));
  return { bytes, head: api === "detectTar" ? parts[0].length : 0 };
}

export async function read(scene: Scene, given: Case): Promise<Outcome> {
  const { api, mistake, entries, flaw } = given;
  const { bytes, head } = archiveOf(given);
  // The source of `detectTar` gives its first header, come what may.
  const source = produce(scene, given.source!, bytes, head);
  const digest = (): string =>
    createHash("sha256").update(flaw === "right digest" ? bytes : "other")
      .digest("hex");
  const options: ReadOptions = {
    signal: scene.signal,
    ...flaw?.endsWith("digest") && { integrity: `sha256:${digest()}` },
    ...mistake === "option" && { encoding: "no such encoding" },
    ...mistake === "misplaced" && MISPLACED,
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
  if (api === "compareTar") {
    const found = await Array.fromAsync(
      compareTar(source, scene.directory, options),
    );
    if (found.length !== entries.length) scene.report("wrong entries", found);
    return "succeeded";
  }
  if (api === "readTar") {
    const iterator = readTar(source, options);
    scene.onLeave(() => iterator.return!());
    return consume(scene, given, () => iterator.next());
  }
  const untar = api === "UntarStream"
    ? new UntarStream({ ...options, unread: given.waits ? "wait" : "skip" })
    : new std.UntarStream();
  const piping = (source as ReadableStream<Uint8Array>).pipeTo(untar.writable);
  scene.track("the pipe", piping);
  const reader = untar.readable.getReader();
  scene.onLeave(() => reader.cancel());
  const next = async (): Promise<Step> => {
    const { done, value } = await reader.read();
    const entry = value && "header" in value
      ? { ...value, size: value.header.size }
      : value;
    return { done, value: entry as TarEntry };
  };
  return consume(scene, given, given.waits ? early(next) : next);
}

type Step = { done?: boolean; value?: TarEntry };

/** Asks for each entry while the one before is still unread, as a transform stream does. */
function early(next: () => Promise<Step>): () => Promise<Step> {
  let ahead: Promise<Step> | undefined;
  return async () => {
    const step = await (ahead ?? next());
    ahead = next();
    ahead.catch(() => {});
    return step;
  };
}

/** The files in a directory, sorted by name. */
export function filesIn(
  directory: string,
): { path: string; body: Uint8Array }[] {
  const names = existsSync(directory)
    ? [...Deno.readDirSync(directory)].map(({ name }) => name)
    : [];
  return names.sort().map((path) => ({
    path,
    body: Deno.readFileSync(`${directory}/${path}`),
  }));
}

async function extractAll(
  scene: Scene,
  given: Case,
  source: Stream,
  options: ReadOptions,
): Promise<Outcome> {
  const parent = `${scene.directory}/parent`;
  if (given.mistake === "destination") Deno.writeTextFileSync(parent, "");
  try {
    await extract(source, `${parent}/out`, options);
  } finally {
    if (given.flaw === "wrong digest" && filesIn(`${parent}/out`).length > 0) {
      scene.report("content with the wrong digest is used");
    }
  }
  checkFiles(scene, given, filesIn(`${parent}/out`));
  return "succeeded";
}

async function consume(
  scene: Scene,
  { entries, flaw }: Case,
  next: () => Promise<Step>,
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
      if (await use(scene, entry!, entries[i].use, content)) continue;
    } catch (error) {
      // An error in the body of a loop leaves the loop.
      scene.leave();
      throw error;
    }
    const isTrusted = scene.hasLeftCleanly && !scene.signal.aborted;
    if (flaw === "wrong digest" && isTrusted) {
      scene.report("a loop that is left takes content with the wrong digest");
    }
    break;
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
    const bytes = await entry.bytes();
    check(bytes, content);
    if (bytes.buffer.byteLength !== content.length) {
      scene.report("bytes() shares its buffer", entry.path);
    }
  }
  if (how === "returned") {
    const reading = entry.bytes();
    // A read that fails at once must not count as uncaught while the loop is left.
    reading.catch(() => {});
    await scene.leave();
    check(await reading, content);
    return false;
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
