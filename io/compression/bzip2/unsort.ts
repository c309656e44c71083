// Undoes the Burrows-Wheeler sort. Each row of the sorted rotations links to
// the next row, and following this chain of links produces the data. Nearly
// every step is a CPU cache miss, so we split the chain into pieces and follow
// several pieces at once.

import { isSliceOver, nextSlice } from "../../runtime/time_slice.ts";

const LANES = 8;
/**
 * A new piece of the chain starts at every row whose distance from the origin
 * row is a multiple of `2 ** PIECE_BITS`.
 */
const PIECE_BITS = 11;
const PIECE_MASK = (1 << PIECE_BITS) - 1;
/**
 * Each lane follows one piece of the chain at a time. A piece's length is not
 * known in advance, so a lane gets output memory in pages of this size.
 */
const PAGE = 2 ** 12;
const IDLE = -1;

/**
 * A piece of the chain. `spans` are the ranges of `#pages` that hold its bytes,
 * and `next` is the index of the following piece.
 */
interface Piece {
  spans: [start: number, end: number][];
  next: number;
}

/** Undoes the Burrows-Wheeler sort for blocks of up to `capacity` bytes. */
export class Unsorter {
  /** For each row: (next row << 8) + its byte. */
  readonly #links: Int32Array;
  readonly #pages: Uint8Array;

  constructor(readonly capacity: number) {
    this.#links = new Int32Array(capacity);
    this.#pages = new Uint8Array(capacity + LANES * PAGE);
  }

  /**
   * Replaces `bytes`, the last column of the sorted rotations, with the
   * original data. This overwrites `counts`.
   */
  async restore(
    bytes: Uint8Array,
    counts: Int32Array,
    origin: number,
  ): Promise<void> {
    if (isSliceOver()) await nextSlice();
    this.#link(bytes, counts);
    if (isSliceOver()) await nextSlice();
    const pieces = this.#follow(origin & PIECE_MASK, bytes.length);
    const first = pieces[origin >> PIECE_BITS];
    let [piece, done] = [first, 0];
    do {
      for (const [start, end] of piece.spans) {
        bytes.set(this.#pages.subarray(start, end), done);
        done += end - start;
      }
      piece = pieces[piece.next];
    } while (piece !== first);
    // If the data is one sequence repeated exactly, the chain returns to the
    // origin after the first copy. Fill the rest by repeating that copy.
    for (; done < bytes.length; done *= 2) bytes.copyWithin(done, 0, done);
  }

  #link(bytes: Uint8Array, counts: Int32Array): void {
    const links = this.#links;
    for (let byte = 0, sum = 0; byte < 256; byte++) {
      sum += counts[byte];
      counts[byte] = sum - counts[byte];
    }
    for (let row = 0; row < bytes.length; row++) {
      const byte = bytes[row];
      links[counts[byte]++] = (row << 8) | byte;
    }
  }

  /** Follows every piece of the chain. Piece 0 starts at row `phase`. */
  #follow(phase: number, length: number): Piece[] {
    const pieces: Piece[] = [];
    const rows = new Int32Array(LANES);
    const starts = rows.map((_, lane) => lane * PAGE);
    const ends = starts.slice();
    const current: Piece[] = [];
    let [busy, pages] = [LANES, LANES];
    function start(lane: number): void {
      const row = (pieces.length << PIECE_BITS) | phase;
      rows[lane] = row < length ? row : IDLE;
      if (row >= length) {
        busy--;
        return;
      }
      current[lane] = { spans: [], next: 0 };
      pieces.push(current[lane]);
    }
    for (let lane = 0; lane < LANES; lane++) start(lane);
    while (busy > 0) {
      const lane = this.#advance(rows, ends, phase);
      current[lane].spans.push([starts[lane], ends[lane]]);
      if (ends[lane] % PAGE === 0) {
        ends[lane] = PAGE * pages;
        pages++;
      }
      starts[lane] = ends[lane];
      if ((rows[lane] & PIECE_MASK) !== phase) continue;
      current[lane].next = rows[lane] >> PIECE_BITS;
      start(lane);
    }
    return pieces;
  }

  /**
   * Advances the lanes in turn, until a lane ends its piece or fills its page. Returns
   * that lane.
   */
  #advance(rows: Int32Array, ends: Int32Array, phase: number): number {
    const links = this.#links, pages = this.#pages;
    for (let lane = 0;; lane = (lane + 1) & (LANES - 1)) {
      const row = rows[lane];
      if (row === IDLE) continue;
      const link = links[row];
      const at = ends[lane]++;
      pages[at] = link;
      rows[lane] = link >> 8;
      if (((link >> 8) & PIECE_MASK) === phase) return lane;
      if (((at + 1) & (PAGE - 1)) === 0) return lane;
    }
  }
}
