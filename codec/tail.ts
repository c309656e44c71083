// The tail is what follows an archive's end marker. A header in the tail usually
// starts a second archive, whose entries must not be dropped without an error.

import { BLOCK_SIZE } from "../schema/layout.ts";
import { END_MARKER_SIZE, isHeader, isZero, RECORD_SIZE } from "./block.ts";
import { cannotRead } from "./error.ts";
import { decodeMark } from "./unfinished.ts";

/** The maximum number of bytes that a reader examines after the end marker. */
export const MAX_TAIL = 2 ** 24;

/**
 * What a tail turned out to be.
 *
 * - "no-headers": padding, or other data such as a signature.
 * - "unfinished": the remains of an append of ours that was killed.
 * - "stale": blocks that Ant and old tars leave in their last record, since they
 *   reuse the previous record's buffer.
 */
export type TailKind = "no-headers" | "unfinished" | "stale";

/** Looks for headers in the bytes that follow an end marker. */
export class Tail {
  /**
   * The offset of the special header that marks an unfinished append (see
   * unfinished.ts), if one was found.
   */
  markOffset: number | undefined;
  readonly #entriesEnd: number;
  readonly #start: number;
  #position: number;
  #headerOffset: number | undefined;
  /**
   * The total size in bytes of the consecutive zero blocks seen most recently.
   * A non-zero block resets it to 0.
   */
  #zeros = 0;
  /** Collects a block that is split across chunks. */
  #partial: Uint8Array | undefined;

  /**
   * `entriesEnd` is the offset just after the last entry. `start` is the offset
   * just after the end marker.
   */
  constructor(entriesEnd: number, start: number) {
    this.#entriesEnd = entriesEnd;
    this.#start = start;
    this.#position = start;
  }

  /** How many more bytes the tail needs to see. */
  get wanted(): number {
    if (this.markOffset !== undefined) return 0;
    return Math.max(0, this.#start + MAX_TAIL - this.#position);
  }

  /** Scans the next chunk of the tail. The chunk may have any size. */
  push(chunk: Uint8Array): void {
    for (let at = 0; at < chunk.length && this.wanted > 0;) {
      const filled = (this.#position - this.#start) % BLOCK_SIZE;
      let block = chunk.subarray(at, at + BLOCK_SIZE - filled);
      at += block.length;
      this.#position += block.length;
      if (block.length < BLOCK_SIZE) {
        this.#partial ??= new Uint8Array(BLOCK_SIZE);
        this.#partial.set(block, filled);
        if (filled + block.length < BLOCK_SIZE) return;
        block = this.#partial;
      }
      this.#zeros = isZero(block) ? this.#zeros + BLOCK_SIZE : 0;
      if (this.#zeros === 0 && isHeader(block)) this.#noteHeader(block);
    }
  }

  #noteHeader(block: Uint8Array): void {
    const offset = this.#position - BLOCK_SIZE;
    const [appendedAt] = decodeMark(block) ?? [];
    // An append writes a mark before its entries and another after them. If it
    // is killed while it commits, only the second mark may remain. So we also
    // accept a mark that follows other headers, if its append started at
    // `entriesEnd`.
    const isOurMark = appendedAt !== undefined &&
      (this.#headerOffset === undefined || appendedAt === this.#entriesEnd);
    if (isOurMark) this.markOffset = offset;
    else this.#headerOffset ??= offset;
  }

  /** Call this after the last chunk. Throws if the tail holds another archive. */
  finish(): TailKind {
    if (this.markOffset !== undefined) return "unfinished";
    if (this.#headerOffset === undefined) return "no-headers";
    const recordEnd = Math.ceil(this.#start / RECORD_SIZE) * RECORD_SIZE;
    // If the input ends with the record that holds the end marker, the headers
    // are leftovers in the writer's buffer. The exception is a tail that ends
    // in its own end marker, which is a small second archive.
    if (this.#position === recordEnd && this.#zeros !== END_MARKER_SIZE) {
      return "stale";
    }
    const offset = this.#headerOffset;
    const why = `another archive follows its end marker, at byte ${offset}`;
    throw cannotRead("bad-header", why, {
      offset,
      reason: "second-archive",
      remedy: "ignore-zeros",
      advice:
        "set ignoreZeros to true to read it too, or to false to stop at the marker",
    });
  }
}

/** The facts that decide whether an archive may end without its end marker. */
export interface Ending {
  /** Where the input ends. */
  offset: number;
  /**
   * Whether the last entry is followed by a zero block. An archive that was
   * truncated between two entries has no such block.
   */
  hasZeroBlock: boolean;
  /** Whether something else, such as a gzip trailer, shows that nothing is missing. */
  isVerified: boolean;
}

/**
 * Throws `truncated` for a missing end marker if `requireEndMarker` is true. By
 * default it is true only if nothing shows that the archive is complete.
 */
export function checkMissingMarker(
  { offset, hasZeroBlock, isVerified }: Ending,
  requireEndMarker: boolean = !hasZeroBlock && !isVerified,
): void {
  if (!requireEndMarker) return;
  const why =
    `it stops at byte ${offset} without its end marker, so either it ` +
    "is cut off, or its writer left the marker out, as Julia's and Zig's do";
  throw cannotRead("truncated", why, {
    offset,
    remedy: "missing-end",
    advice: "get a whole copy, or set requireEndMarker: false",
  });
}
