import { damaged } from "../errors.ts";
import type { Bits } from "./bits.ts";
import { MAX_LENGTH, type Tables } from "./tables.ts";

/** The number of consecutive symbols that use the same Huffman code. */
const GROUP = 50;

/**
 * Decodes a block's symbols into the output of the Burrows-Wheeler transform
 * (the last column of the sorted rotations). Symbols 0 and 1 are the digits of
 * a repeat count. The highest symbol ends the block. The others are positions
 * in a move-to-front list.
 */
export class Symbols {
  /**
   * `length` is the total number of decoded bytes. `counts` is how often each
   * byte value has occurred.
   */
  length = 0;
  readonly counts: Int32Array = new Int32Array(256);
  readonly #list = new Uint8Array(256);
  readonly #words = new DataView(this.#list.buffer);
  #seen = 0;
  /** The place value (1, 2, 4, ...) of the next digit of a repeat count. */
  #weight = 1;

  constructor(readonly tables: Tables, readonly column: Uint8Array) {
    this.#list.set(tables.alphabet);
  }

  /** Decodes the buffered symbols, and returns whether the block ended. */
  run(bits: Bits): boolean {
    const { codes, selectors, alphabet } = this.tables;
    const last = alphabet.length + 1;
    for (;;) {
      const group = Math.floor(this.#seen / GROUP);
      if (group >= selectors.length) {
        throw damaged("bzip2", "a block has no end");
      }
      const code = codes[selectors[group]];
      for (const end = GROUP * (group + 1); this.#seen < end; this.#seen++) {
        const { at } = bits;
        const entry = code.find(bits.view.getInt32(at >> 3) << (at & 7));
        const next = at + (entry & 31 || MAX_LENGTH);
        if (next > bits.end) return false;
        if (entry === 0) throw damaged("bzip2", "a code is not valid");
        bits.at = next;
        const symbol = entry >> 5;
        if (symbol === last) return true;
        if (symbol < 2) this.#repeat(symbol);
        else this.#pick(symbol - 1);
      }
    }
  }

  #repeat(digit: number): void {
    const count = this.#weight << digit;
    this.#weight <<= 1;
    const { column } = this;
    const byte = this.#list[0];
    let at = this.length;
    const end = this.#claim(byte, count);
    if (count > 32) column.fill(byte, at, end);
    else while (at < end) column[at++] = byte;
  }

  #pick(rank: number): void {
    const list = this.#list;
    const words = this.#words;
    const byte = list[rank];
    for (; rank >= 4; rank -= 4) {
      words.setInt32(rank - 3, words.getInt32(rank - 4, true), true);
    }
    // At most three list items remain to be shifted. They fit in one 32-bit
    // word, so we shift them without a branch.
    const first = words.getInt32(0, true);
    const kept = -256 << (8 * rank);
    words.setInt32(0, (first & kept) | (((first << 8) | byte) & ~kept), true);
    this.#weight = 1;
    this.column[this.#claim(byte, 1) - 1] = byte;
  }

  #claim(byte: number, count: number): number {
    this.counts[byte] += count;
    this.length += count;
    if (this.length > this.column.length) {
      throw damaged("bzip2", "a block is too large");
    }
    return this.length;
  }
}
