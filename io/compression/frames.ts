// A compressed file is a series of frames, perhaps with zeros between them. gzip
// and lzip call a frame a member, and xz and bzip2 call it a stream.

import type { Limits } from "../../codec/limits.ts";
import { isSliceOver, nextSlice } from "../runtime/time_slice.ts";
import type { ByteReader } from "../stream/byte_reader.ts";
import { type Borrowed, EMPTY } from "../stream/bytes.ts";
import type { Decoding, Decompression, Frame } from "./compression.ts";
import { TrailingBytes } from "./errors.ts";
import { MAGIC_SIZE } from "./magic.ts";

/** Decompresses every frame of the input, and skips zeros between and after them. */
export async function* frames(
  decompression: Decompression,
  input: ByteReader,
  decoding: Decoding,
): AsyncGenerator<Borrowed> {
  while (true) {
    const head = await input.peek(MAGIC_SIZE);
    if (head.length === 0) return;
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

/**
 * The maximum sizes of a frame that we decode in one synchronous call. For such
 * a frame, setting up a stream would cost more than decoding.
 */
const SMALL_FRAME = { input: 2 ** 15, output: 2 ** 18 };

/**
 * Decodes the first frame of `bytes` in one call. Returns `undefined` if the
 * frame is too large, incomplete or damaged.
 */
export function smallFrame(
  { frameSync }: Decompression,
  bytes: Borrowed,
  limits?: Limits,
): Frame | undefined {
  const { input, output } = SMALL_FRAME;
  try {
    return frameSync?.(bytes.subarray(0, input), output, limits);
  } catch {
    // The caller falls back to the streaming decoder, which reports any damage.
  }
}

/**
 * Whether the remaining input is empty or just a line ending, which a shell may
 * have appended.
 */
export function isLineEnd(rest: Borrowed): boolean {
  return rest.length <= 2 && rest.every((byte) => byte === 10 || byte === 13);
}

async function skipZeros(input: ByteReader): Promise<void> {
  for await (const bytes of input) {
    const end = bytes.findIndex((byte) => byte !== 0);
    if (end >= 0) return input.advance(end - bytes.length);
  }
}
