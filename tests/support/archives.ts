// Builds archives block by block, so that tests can say what no writer would.

import { assertEquals, assertRejects } from "@std/assert";
import { checksum, encodeHeader, encodePax } from "../../codec/mod.ts";
import {
  buildTar,
  type ReadOptions,
  readTar,
  TarError,
  type TarErrorCode,
  type TarSource,
} from "../../mod.ts";

export const utf8 = (text: string) => new TextEncoder().encode(text);
export const latin1 = (text: string) =>
  Uint8Array.from(text, (c) => c.charCodeAt(0));
export const END = new Uint8Array(1024);
export const MTIME = new Date(1_700_000_000_000);

export function join(...parts: (Uint8Array | string)[]) {
  const all = parts.map((part) => typeof part === "string" ? utf8(part) : part);
  const bytes = new Uint8Array(all.reduce((sum, part) => sum + part.length, 0));
  all.reduce((at, part) => (bytes.set(part, at), at + part.length), 0);
  return bytes;
}

/** A header block and its padded body. */
export function member(
  fields: Record<string, unknown>,
  body: Uint8Array | string = "",
) {
  const data = join(body);
  const header = {
    format: "ustar",
    typeflag: "0",
    mode: 0o644,
    size: data.length,
    ...fields,
  };
  return join(
    encodeHeader(header as never),
    data,
    new Uint8Array(-data.length & 511),
  );
}

export function pax(records: Record<string, string>, typeflag = "x") {
  return member(
    { name: "pax", typeflag },
    encodePax(new Map(Object.entries(records))),
  );
}

/** Overwrites bytes of the first header, and repairs its checksum. */
export function patch(archive: Uint8Array, offset: number, bytes: string) {
  const copy = archive.slice();
  copy.set(latin1(bytes), offset);
  const sum = checksum(copy.subarray(0, 512));
  copy.set(latin1(`${sum.toString(8).padStart(6, "0")}\0 `), 148);
  return copy;
}

/** Builds an archive with whatever paths it is given. */
export function archiveOf(
  ...entries: Parameters<typeof buildTar>[0] extends Iterable<infer E> ? E[]
    : never
) {
  return buildTar(entries.map((entry) => ({ mtime: MTIME, ...entry })), {
    allowUnsafePaths: true,
  });
}

/** Pads an archive to whole records, as one that is saved to a file is. */
export function inRecords(bytes: Uint8Array) {
  return join(bytes, new Uint8Array((10240 - bytes.length % 10240) % 10240));
}

export const symlink = (
  path: string,
  linkPath: string,
) => ({ path, type: "symlink", linkPath } as const);
export const hardlink = (
  path: string,
  linkPath: string,
) => ({ path, type: "hardlink", linkPath } as const);

export function chunked(bytes: Uint8Array, size: number) {
  let at = 0;
  return new ReadableStream<Uint8Array>({
    pull(controller) {
      if (at >= bytes.length) controller.close();
      else controller.enqueue(bytes.slice(at, at += size));
    },
  }, { highWaterMark: 0 });
}

/** A stream that gives some bytes and then waits for ever. */
export function stalling(bytes: Uint8Array) {
  const state = { cancelled: false };
  const stream = new ReadableStream<Uint8Array>({
    start: (controller) => controller.enqueue(bytes),
    cancel: () => void (state.cancelled = true),
  });
  return { stream, state };
}

export async function bytesOf(stream: ReadableStream<Uint8Array>) {
  return join(...await Array.fromAsync(stream));
}

/** Every entry's header and content, in the shape that `parseTar` gives. */
export async function readAll(source: TarSource, options?: ReadOptions) {
  const entries = [];
  for await (const entry of readTar(source, options)) {
    entries.push({ ...entry, body: (await entry.bytes()).slice() });
  }
  return entries;
}

/** Each entry as `path: text`. */
export async function texts(source: TarSource, options?: ReadOptions) {
  const entries = await readAll(source, options);
  return entries.map(({ path, body }) =>
    `${path}: ${new TextDecoder().decode(body)}`
  );
}

export async function fails(
  run: () => unknown,
  code: TarErrorCode,
  includes = "",
) {
  const error = await assertRejects(
    async () => await run(),
    TarError,
    includes,
  );
  assertEquals(
    error.code,
    code,
    `Expected ${code}, not ${error.code}: ${error.message}`,
  );
  return error;
}

export function fixture(name: string) {
  return Deno.readFileSync(new URL(`../../fixtures/${name}`, import.meta.url));
}

/** Seeded bytes that do not compress. */
export function noise(length: number, seed = 1) {
  const words = new Int32Array(Math.ceil(length / 4));
  for (let i = 0, x = seed * 2654435761 | 1; i < words.length; i++) {
    x ^= x << 13;
    x ^= x >>> 17;
    words[i] = x ^= x << 5;
  }
  return new Uint8Array(words.buffer, 0, length);
}

/** The {@link texts} of an archive on disk. */
export const inFile = (path: string) => texts(Deno.readFileSync(path));
