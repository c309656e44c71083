// Parses the headers and blocks of a zstd frame (RFC 8878) without decoding
// them. We need this to find the frame's end even when the runtime does the
// decoding: its decoder stops after one frame, and on Deno it accepts a
// truncated frame.

import type { Parser } from "../../../codec/sparse.ts";
import { type Borrowed, littleEndian } from "../../stream/bytes.ts";
import { checkDictionary, damaged, lacking } from "../errors.ts";

/** The maximum size of a block, compressed or not. */
export const MAX_BLOCK = 2 ** 17;
/** The base-2 logarithm of the largest window that zstd writes, 2 GiB. */
export const MAX_WINDOW_LOG = 31;
/**
 * The zstd tool accepts windows up to this size by default, so we accept them
 * too, even if `limits.bufferSize` is lower.
 */
const USUAL_WINDOW = 2 ** 27;
/** The kinds of block. */
export const KIND = { stored: 0, run: 1, packed: 2 };

/** The fields of a frame's header. */
export interface Header {
  window: number;
  size?: number | undefined;
  hasChecksum: boolean;
}

/** A block. A run-length block stores one byte, which is repeated `size` times. */
export interface Block {
  kind: number;
  size: number;
  isLast: boolean;
  bytes: Borrowed;
}

/**
 * Whether this is a skippable frame, which holds metadata and no content. pzstd
 * and the seekable format write such frames.
 */
export function isSkippable(frame: Borrowed): boolean {
  return (frame[0] >> 4) === 5;
}

/** Parses the header of a frame that is not a skippable frame. */
export function* header(bufferSize: number): Parser<Header> {
  const [, , , , flags] = yield 5;
  if (flags & 8) throw damaged("zstd", "a header is not valid");
  const isOneSegment = (flags >> 5) & 1;
  const idEnd = 1 - isOneSegment + [0, 1, 2, 4][flags & 3];
  const fields = yield idEnd + [isOneSegment, 2, 4, 8][flags >> 6];
  if (littleEndian(fields.subarray(1 - isOneSegment, idEnd)) > 0) {
    throw lacking("zstd", "a separate dictionary");
  }
  const [scale, stated] = [fields[0], fields.subarray(idEnd)];
  const size = stated.length > 0
    ? littleEndian(stated) + (stated.length === 2 ? 256 : 0)
    : undefined;
  const window = isOneSegment
    ? size!
    : (8 + scale % 8) * 2 ** (7 + (scale >> 3));
  if (window > USUAL_WINDOW) checkDictionary("zstd", window, bufferSize);
  if (window > 2 ** MAX_WINDOW_LOG) {
    throw lacking("zstd", "a window above 2 GiB");
  }
  return { window, size, hasChecksum: (flags & 4) > 0 };
}

/** Parses a block. */
export function* block(): Parser<Block> {
  const fields = littleEndian(yield 3);
  const [kind, size] = [(fields >> 1) & 3, fields >> 3];
  if (kind > KIND.packed || size > MAX_BLOCK) {
    throw damaged("zstd", "a block's header is not valid");
  }
  const bytes = yield kind === KIND.run ? 1 : size;
  return { kind, size, isLast: (fields & 1) > 0, bytes };
}

/**
 * Steps through a whole frame without decoding it. `head` must contain at least
 * the frame's first byte.
 */
export function* walkFrame(
  head: Borrowed,
  bufferSize = Infinity,
): Parser<void> {
  if (isSkippable(head)) {
    const size = littleEndian((yield 8).subarray(4));
    for (let left = size; left > 0; left -= MAX_BLOCK) {
      yield Math.min(left, MAX_BLOCK);
    }
    return;
  }
  const { hasChecksum } = yield* header(bufferSize);
  while (!(yield* block()).isLast);
  if (hasChecksum) yield 4;
}
