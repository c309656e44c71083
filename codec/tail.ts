// The tail is what follows an archive's end marker. A header in the tail usually
// starts a second archive, whose entries must not be dropped without an error.

import { BLOCK_SIZE } from "../schema/layout.ts";
import { END_MARKER_SIZE, isHeader, isZero, RECORD_SIZE } from "./block.ts";
import { cannotRead } from "./error.ts";
import { decodeMark } from "./unfinished.ts";

/** How far a reader looks past the end marker. */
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
  /** Where the mark of an unfinished append is, if one has been seen. */
  markOffset: number | undefined;
  readonly #entriesEnd: number;
  readonly #start: number;
  #position: number;
  #headerOffset: number | undefined;
  /** How many bytes of zero blocks are at the end so far. */
  #zeros = 0;
  /** The start of a block that the last chunk cut off. */
  #partial: Uint8Array | undefined;

  /** The marker starts at `entriesEnd` or later, and the tail starts at `start`. */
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

  /** Takes the next bytes of the tail, in a chunk of any size. */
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
    // If an append is killed while it commits, only its second mark is left, after its
    // entries.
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
    // A second archive may happen to fill the record too, but it ends in its own marker.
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
   * Whether there is one block of zeros. An archive that was cut between entries has
   * none.
   */
  hasZeroBlock: boolean;
  /** Whether something else, such as a gzip trailer, shows that nothing is missing. */
  isVerified: boolean;
}

/** Throws `truncated` for a missing end marker, unless the archive may lack one. */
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
