// What the compressions share: a file is a row of frames, perhaps padded. gzip and
// lzip call a frame a member, and xz and bzip2 a stream.

import { cannotRead, TarError } from "../../codec/error.ts";
import { signature } from "../../codec/identify.ts";
import { type Limits, resolveLimits } from "../../codec/limits.ts";
import type { Parser } from "../../codec/sparse.ts";
import { ByteReader } from "../stream/byte_reader.ts";
import {
  type Borrowed,
  type Bytes,
  Collector,
  copies,
  EMPTY,
} from "../stream/bytes.ts";
import { isSliceOver, nextSlice } from "../stream/time_slice.ts";
import type {
  Compression,
  Decoding,
  Decompression,
  Frame,
} from "./compression.ts";

/** How each compression starts. */
// deno-lint-ignore no-control-regex
const GZIP = /^\x1f\x8b/;
// deno-lint-ignore no-control-regex
const ZSTD = /^(\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18)/;
/**
 * .lzma has no magic, only likely values: properties, a round dictionary, a
 * size that is unknown or below 1 TiB, and a zero.
 */
const LZMA = /^[\0-\xe0].{4}(\xff{8}|.{5}\0{3})\0/s;

/** Tells each compression by its first bytes. */
export const DETECT = {
  gzip: (head: Uint8Array): boolean => GZIP.test(signature(head)),
  zstd: (head: Uint8Array): boolean => ZSTD.test(signature(head)),
  xz: (head: Uint8Array): boolean => signature(head).startsWith("\xfd7zXZ\0"),
  bzip2: (head: Uint8Array): boolean => /^BZh[1-9]/.test(signature(head)),
  lzip: (head: Uint8Array): boolean => signature(head).startsWith("LZIP"),
  lzma: (head: Uint8Array): boolean =>
    LZMA.test(signature(head)) && isRound(head.subarray(1, 5)),
};

function isRound(size: Uint8Array): boolean {
  const value = littleEndian(size);
  return value === 2 ** 32 - 1 || (value > 0 && value % 2048 === 0);
}

/** Enough bytes to tell any of them. */
const MAGIC_SIZE = 14;

/** Compressed input ends too soon. */
export function truncatedData(name: string): TarError {
  const why = `its ${name} data is cut off; get a whole copy`;
  return cannotRead("truncated", why);
}

/** Compressed input is not valid. */
export function damaged(name: string, why: string, cause?: unknown): TarError {
  const found = `its ${name} data is damaged (${why})`;
  return cannotRead("compression", found, { cause });
}

/** The input may well be sound, but uses something that cannot be decoded here. */
export function lacking(name: string, what: string, cause?: unknown): TarError {
  const advice = "decompress it first";
  const details = {
    cause,
    remedy: "decompress",
    advice,
    program: name,
  } as const;
  return cannotRead("unsupported", `its ${name} data needs ${what}`, details);
}

/** The input is of a kind that only a plug-in reads here. */
export function needsPlugin(name: string): TarError {
  return new TarError(
    "unsupported",
    `Cannot read ${name} without its plug-in: import { ${name} } from "@tartan/tar/compression" and pass { plugins: [${name}] } to readTar`,
  );
}

/** Refuses a dictionary that could grow beyond `limits.bufferSize`. */
export function checkDictionary(name: string, size: number, max: number): void {
  if (size <= max) return;
  throw new TarError(
    "limit",
    `Cannot take the archive: its ${name} dictionary of ${size} bytes goes over limits.bufferSize, which is ${max}; raise that if you trust the input`,
  );
}

/**
 * What follows a frame is not one. After the end marker that is harmless.
 * Before it, it is a frame that is damaged or cut, and must not pass for the end.
 */
export class TrailingBytes extends TarError {
  constructor(name: string, rest: Borrowed) {
    const { code, message } = rest.length < MAGIC_SIZE
      ? truncatedData(name)
      : damaged(name, "a member has no magic");
    super(code, message);
  }
}

/** Decompresses frame after frame, over any zeros between and after them. */
export async function* frames(
  decompression: Decompression,
  input: ByteReader,
  decoding: Decoding,
): AsyncGenerator<Borrowed> {
  for (let head; (head = await input.peek(MAGIC_SIZE)).length > 0;) {
    // Detection comes first, since a .lzma header can start with a zero.
    if (decompression.detect(head)) {
      decoding.checkpoint?.(input.position, EMPTY);
      const ahead = input.take(input.buffered);
      const small = smallFrame(decompression, ahead, decoding.limits);
      input.advance((small?.used ?? 0) - ahead.length);
      if (small?.data.length) yield small.data;
      if (isSliceOver()) await nextSlice();
      if (small) continue;
      decoding.isInFrame = true;
      yield* decompression.frame(input, decoding);
      decoding.isInFrame = false;
    } else if (head[0] === 0) await skipZeros(input);
    else if (isLineEnd(head)) return;
    else throw new TrailingBytes(decompression.name, head);
  }
}

/** A stream costs more to set up than a frame of this size does to decode. */
const SMALL_FRAME = { input: 4096, output: 65536 };

/** Decodes the first frame of `bytes` in one call, if it is small and whole. */
export function smallFrame(
  { frameSync }: Decompression,
  bytes: Borrowed,
  limits?: Limits,
): Frame | undefined {
  const { input, output } = SMALL_FRAME;
  try {
    return frameSync?.(bytes.subarray(0, input), output, limits);
  } catch {
    // The plain path takes it, and says what is wrong, if anything is.
  }
}

/** Whether all that is left is at most a stray line end. */
export function isLineEnd(rest: Borrowed): boolean {
  return rest.length <= 2 && rest.every((byte) => byte === 10 || byte === 13);
}

async function skipZeros(input: ByteReader): Promise<void> {
  for (let bytes; (bytes = await input.some()).length > 0;) {
    const end = bytes.findIndex((byte) => byte !== 0);
    if (end >= 0) return input.advance(end - bytes.length);
  }
}

/** The key under which a plug-in of ours has its decompression. */
export const DECOMPRESSION: unique symbol = Symbol("decompression");

/** A decompression as a public plug-in. */
export function plugin(decompression: Decompression): Compression {
  const { name, detect } = decompression;
  async function* decompress(
    chunks: AsyncIterable<Uint8Array>,
  ): AsyncGenerator<Bytes> {
    const input = new ByteReader(chunks);
    try {
      yield* copies(frames(decompression, input, { limits: resolveLimits() }));
    } finally {
      await input.close();
    }
  }
  // Not enumerable, so that a copy with a `decompress` of its own is obeyed.
  return Object.defineProperty({ name, detect, decompress }, DECOMPRESSION, {
    value: decompression,
  });
}

/** Consumes `count` bytes that the framing says are there. */
export async function exactly(
  input: ByteReader,
  count: number,
  name: string,
): Promise<Borrowed> {
  // Yield to the event loop here too: a long series of empty frames or blocks
  // produces no output, so no caller would.
  if (isSliceOver()) await nextSlice();
  const bytes = await input.read(count);
  if (bytes.length < count) throw truncatedData(name);
  return bytes;
}

/** Runs a parser of framing over input, and gives its result. */
export async function parse<T>(
  steps: Parser<T>,
  input: ByteReader,
  name: string,
): Promise<T> {
  let step = steps.next();
  while (!step.done) step = steps.next(await exactly(input, step.value, name));
  return step.value;
}

/** Runs a parser of framing over bytes in memory, and counts those it takes. */
export function measure(
  steps: Parser<void>,
  bytes: Borrowed,
  name: string,
): number {
  let at = 0;
  for (let step = steps.next(); !step.done;) {
    if (at + step.value > bytes.length) throw truncatedData(name);
    step = steps.next(bytes.subarray(at, at += step.value));
  }
  return at;
}

/** An unsigned little-endian number. */
export function littleEndian(bytes: Uint8Array): number {
  return bytes.reduceRight((value, byte) => value * 256 + byte, 0);
}

/** How much a compressor is given at once. */
export const BATCH_SIZE = 2 ** 20;

/** Cuts input into fixed batches, so that output never depends on chunking. */
export async function* batches(
  source: AsyncIterable<Borrowed>,
): AsyncGenerator<Borrowed> {
  const batch = new Collector(BATCH_SIZE);
  for await (const chunk of source) {
    for (let at = 0; at < chunk.length;) {
      batch.add(chunk.subarray(at, at += BATCH_SIZE - batch.length));
      if (batch.length < BATCH_SIZE) break;
      yield batch.bytes;
      batch.clear();
    }
  }
  if (batch.length > 0) yield batch.bytes;
}
