// The prefix codes of deflate (RFC 1951, 3.2).

import { damaged } from "../errors.ts";

/** A code up to this length is decoded by one table lookup. Longer codes are rare. */
export const FAST_BITS = 11;
const MAX_BITS = 15;

/**
 * The flags of a decoding table entry. In an entry, bits 0-3 are the code's
 * length, bits 4-7 the number of extra bits, bits 8-10 these flags, and bits 16
 * and up the value.
 */
export const FLAG = { literal: 1 << 8, end: 1 << 9, invalid: 1 << 10 };

function meanings(
  count: number,
  meaning: (symbol: number) => number,
): Int32Array {
  return Int32Array.from({ length: count }, (_, symbol) => meaning(symbol));
}

/**
 * The table entry for a length or a distance symbol. The number of extra bits grows by
 * one after every `group` symbols.
 */
function ranged(index: number, group: number, least: number): number {
  const extra = Math.max(0, Math.floor(index / group) - 1);
  const base = extra === 0 ? index : (group + index % group) << extra;
  return (least + base) << 16 | extra << 4;
}

/**
 * For each symbol, its table entry without the code length. LITERALS covers
 * literals and match lengths, and DISTANCES covers match distances.
 */
export const LITERALS: Int32Array = meanings(288, (symbol) => {
  if (symbol < 256) return symbol << 16 | FLAG.literal;
  if (symbol === 256) return FLAG.end;
  if (symbol === 285) return 258 << 16;
  return symbol > 285 ? FLAG.invalid : ranged(symbol - 257, 4, 3);
});
export const DISTANCES: Int32Array = meanings(
  32,
  (symbol) => symbol < 30 ? ranged(symbol, 2, 1) : FLAG.invalid,
);

/** A canonical Huffman code, with the tables to decode it. */
export class Code {
  /**
   * Maps the next FAST_BITS bits of input to an entry. The entry is 0 if the
   * code is longer than that; use `search` then.
   */
  readonly table = new Int32Array(1 << FAST_BITS);
  readonly #meanings: Int32Array;
  readonly #counts = new Uint16Array(MAX_BITS + 1);
  /** The symbols, in the order of their codes. */
  readonly #sorted: Uint16Array;

  constructor(meanings: Int32Array) {
    this.#meanings = meanings;
    this.#sorted = new Uint16Array(meanings.length);
  }

  /**
   * Builds the code from the length of each symbol's code. An unused symbol has length
   * 0.
   */
  build(lengths: Uint8Array): void {
    const { table } = this;
    const counts = this.#counts.fill(0);
    for (let i = 0; i < lengths.length; i++) counts[lengths[i]]++;
    const starts = [0, 0];
    for (let bits = 1, free = 1; bits <= MAX_BITS; bits++) {
      free = 2 * free - counts[bits];
      if (free < 0) throw damaged("gzip", "a block has too many codes");
      starts.push(starts[bits] + counts[bits]);
    }
    for (let i = 0; i < lengths.length; i++) {
      if (lengths[i] > 0) this.#sorted[starts[lengths[i]]++] = i;
    }
    // Fill the table one code length at a time, doubling its used part at each
    // step. Deflate stores a code's first bit in the lowest position, so `code`
    // is incremented in bit-reversed order.
    table[0] = 0;
    for (let bits = 1, code = 0, next = 0; bits <= FAST_BITS; bits++) {
      table.copyWithin(1 << bits - 1, 0, 1 << bits - 1);
      for (let left = counts[bits]; left > 0; left--) {
        table[code] = this.#meanings[this.#sorted[next++]] | bits;
        let carry = 1 << bits - 1;
        for (; code & carry; carry >>= 1) code ^= carry;
        code |= carry;
      }
    }
  }

  /**
   * Decodes a code that is too long for `table`, one bit at a time, and returns
   * its entry.
   */
  search(input: number): number {
    for (let bits = 1, code = 0, first = 0, at = 0; bits <= MAX_BITS; bits++) {
      code |= input >> bits - 1 & 1;
      const count = this.#counts[bits];
      if (code - first < count) {
        return this.#meanings[this.#sorted[at + code - first]] | bits;
      }
      at += count;
      first = first + count << 1;
      code <<= 1;
    }
    return FLAG.invalid;
  }
}
