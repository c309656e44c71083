// What gzip, zstd and bzip2 share: a file is a row of members, perhaps padded.

import { TarError } from "../../codec/error.ts";
import { signature } from "../../codec/identify.ts";
import { resolveLimits } from "../../codec/limits.ts";
import type { Steps } from "../../codec/sparse.ts";
import { ByteReader } from "../stream/byte_reader.ts";
import { type Borrowed, type Bytes, copies } from "../stream/bytes.ts";
import type { Compression, Decoding, Format } from "./compression.ts";

/** How each compression starts. */
// deno-lint-ignore no-control-regex
const GZIP = /^\x1f\x8b/;
// deno-lint-ignore no-control-regex
const ZSTD = /^(\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18)/;

/** Tells each compression by its first bytes. */
export const DETECT = {
  gzip: (head: Uint8Array): boolean => GZIP.test(signature(head)),
  zstd: (head: Uint8Array): boolean => ZSTD.test(signature(head)),
  xz: (head: Uint8Array): boolean => signature(head).startsWith("\xfd7zXZ\0"),
  bzip2: (head: Uint8Array): boolean => /^BZh[1-9]/.test(signature(head)),
};

/** Enough bytes to tell any of them. */
const MAGIC_SIZE = 6;

/** Compressed input ends too soon. */
export function cutOff(name: string): TarError {
  const message =
    `Cannot read the archive: its ${name} data is cut off; get a whole copy`;
  return new TarError("truncated", message);
}

/** Compressed input is not valid. */
export function damaged(name: string, why: string, cause?: unknown): TarError {
  const message =
    `Cannot read the archive: its ${name} data is damaged (${why})`;
  return new TarError("compression", message, { cause });
}

/**
 * What follows a member is not one. After the end marker that is harmless.
 * Before it, it is a member with damaged magic, and must not pass for the end.
 */
export class TrailingBytes extends TarError {
  constructor(name: string) {
    super("compression", damaged(name, "a member has no magic").message);
  }
}

/** Decompresses member after member, over any zeros between and after them. */
export async function* members(
  format: Format,
  input: ByteReader,
  decoding: Decoding,
): AsyncGenerator<Borrowed> {
  for (let bytes; (bytes = await input.some()).length > 0;) {
    const start = bytes.findIndex((byte) => byte !== 0);
    if (start < 0) continue;
    input.advance(start - bytes.length);
    if (!format.detect(await input.peek(MAGIC_SIZE))) {
      throw new TrailingBytes(format.name);
    }
    decoding.isInMember = true;
    yield* format.member(input, decoding);
    decoding.isInMember = false;
  }
}

/** The key under which a plug-in of ours has its format. */
export const FORMAT: unique symbol = Symbol("format");

/** A format as a public plug-in. */
export function plugin(format: Format): Compression {
  const { name, detect } = format;
  async function* decompress(
    chunks: AsyncIterable<Uint8Array>,
  ): AsyncGenerator<Bytes> {
    const input = new ByteReader(chunks);
    try {
      yield* copies(members(format, input, { limits: resolveLimits() }));
    } finally {
      await input.close();
    }
  }
  // Not enumerable, so that a copy with a `decompress` of its own is obeyed.
  return Object.defineProperty({ name, detect, decompress }, FORMAT, {
    value: format,
  });
}

/** Runs a parser of framing over input, and gives the bytes that it takes. */
export async function* pieces(
  steps: Steps<void>,
  input: ByteReader,
  name: string,
): AsyncGenerator<Borrowed> {
  for (let step = steps.next(); !step.done;) {
    const bytes = await input.read(step.value);
    if (bytes.length < step.value) throw cutOff(name);
    step = steps.next(bytes);
    yield bytes;
  }
}

/** Runs a parser of framing over bytes in memory, and counts those it takes. */
export function measure(
  steps: Steps<void>,
  bytes: Borrowed,
  name: string,
): number {
  let at = 0;
  for (let step = steps.next(); !step.done;) {
    if (at + step.value > bytes.length) throw cutOff(name);
    step = steps.next(bytes.subarray(at, at += step.value));
  }
  return at;
}

/** An unsigned little-endian number. */
export function littleEndian(bytes: Uint8Array): number {
  return bytes.reduceRight((value, byte) => value * 256 + byte, 0);
}

/** How much a compressor is given at once. */
export const BLOCK = 2 ** 20;

/** Cuts input into fixed blocks, so that output never depends on chunking. */
export async function* blocks(
  source: AsyncIterable<Borrowed>,
): AsyncGenerator<Borrowed> {
  const block = new Uint8Array(BLOCK);
  let used = 0;
  for await (let chunk of source) {
    while (used + chunk.length >= BLOCK) {
      block.set(chunk.subarray(0, BLOCK - used), used);
      chunk = chunk.subarray(BLOCK - used);
      used = 0;
      yield block;
    }
    block.set(chunk, used);
    used += chunk.length;
  }
  if (used > 0) yield block.subarray(0, used);
}
