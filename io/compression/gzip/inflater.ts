// A deflate decoder (RFC 1951) that is used only for seeking. Seeking needs a decoder
// that reports its bit position and can resume inside a block. No runtime's inflater
// can do either.

import type { Borrowed, Bytes } from "../../stream/bytes.ts";
import { damaged } from "../errors.ts";
import { Code, DISTANCES, FAST_BITS, FLAG, LITERALS } from "./huffman.ts";

/** The maximum distance that a match can reach back. */
export const WINDOW = 2 ** 15;
/**
 * How many bytes `run` may read past its input limit. This is enough for the
 * largest block header.
 */
export const READ_SLACK = 1024;
/**
 * How many bytes `run` may write past its output limit. This is enough for the
 * longest match, which is copied 8 bytes at a time.
 */
export const WRITE_SLACK = 264;

/** The decoder's state: the kind of data that comes next in the input. */
export const NEXT = { header: 0, stored: 1, codes: 2, nothing: 3 };

const FAST_MASK = (1 << FAST_BITS) - 1;
const { literal: LITERAL, end: END, invalid: INVALID } = FLAG;
// deno-fmt-ignore
const LENGTH_ORDER = [16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15];
const FIXED = new Uint8Array(LITERALS.length + DISTANCES.length)
  .fill(8).fill(9, 144).fill(7, 256).fill(8, 280).fill(5, LITERALS.length);

/** Decodes from one array into another. It can stop after any symbol, and resume later. */
export class Inflater {
  next = NEXT.header;
  isLastBlock = false;
  /** How many bytes of a stored block are left. */
  left = 0;
  /**
   * The code lengths of the current block: first for literals and lengths, then for
   * distances.
   */
  readonly lengths: Bytes = new Uint8Array(FIXED.length);

  /** The position in the input, in bits, and the position in the output, in bytes. */
  bit = 0;
  at = 0;
  /**
   * Tracks which earlier output is still needed. `used` has one flag for each
   * of the output bytes just before position `watched`. When a match copies one
   * of those bytes, its flag is set to 1.
   */
  watched = 0;
  used: Bytes | undefined;

  readonly output: Bytes;
  readonly #words: DataView;
  #input: DataView = new DataView(new ArrayBuffer(0));
  readonly #literals = new Code(LITERALS);
  readonly #distances = new Code(DISTANCES);
  #hasFixedCodes = false;

  constructor(output: Bytes) {
    this.output = output;
    this.#words = new DataView(output.buffer);
  }

  /**
   * Decodes until the data ends, the input position reaches `bitLimit` (in
   * bits), or the output position reaches `limit` (in bytes).
   */
  run(input: Borrowed, bitLimit: number, limit: number): void {
    this.#input = new DataView(input.buffer, input.byteOffset, input.length);
    while (this.bit < bitLimit && this.at < limit) {
      if (this.next === NEXT.codes) this.#decode(bitLimit, limit);
      else if (this.next === NEXT.header) this.#readHeader();
      else if (this.next === NEXT.nothing) return;
      else {
        const start = this.bit >>> 3;
        const room = Math.min((bitLimit + 7 >>> 3) - start, limit - this.at);
        const count = Math.min(this.left, room);
        this.output.set(input.subarray(start, start + count), this.at);
        this.at += count;
        this.bit += 8 * count;
        this.left -= count;
        if (this.left === 0) this.#endBlock();
      }
    }
  }

  /** Builds the Huffman codes from {@link lengths}. */
  buildCodes(): void {
    this.#literals.build(this.lengths.subarray(0, LITERALS.length));
    this.#distances.build(this.lengths.subarray(LITERALS.length));
    this.#hasFixedCodes = false;
  }

  #endBlock(): void {
    this.next = this.isLastBlock ? NEXT.nothing : NEXT.header;
  }

  #peek(): number {
    return this.#input.getInt32(this.bit >>> 3, true) >>> (this.bit & 7);
  }

  #read(count: number): number {
    const value = this.#peek() & (1 << count) - 1;
    this.bit += count;
    return value;
  }

  #readHeader(): void {
    this.isLastBlock = this.#read(1) === 1;
    const type = this.#read(2);
    this.next = type === 0 ? NEXT.stored : NEXT.codes;
    if (type === 0) {
      this.bit = this.bit + 7 & ~7;
      this.left = this.#read(16);
      if ((this.left ^ this.#read(16)) !== 0xffff) throw bad("block's length");
    } else if (type === 2) this.#readLengths();
    else if (type === 3) throw bad("block's type");
    else if (!this.#hasFixedCodes) {
      this.lengths.set(FIXED);
      this.buildCodes();
      this.#hasFixedCodes = true;
    }
  }

  #readLengths(): void {
    const [literals, distances] = [this.#read(5) + 257, this.#read(5) + 1];
    const lengths = this.lengths.fill(0);
    for (let i = 0, count = this.#read(4) + 4; i < count; i++) {
      lengths[LENGTH_ORDER[i]] = this.#read(3);
    }
    // The code lengths are themselves Huffman-coded, with 19 symbols. We reuse
    // the literal table to decode them.
    this.#literals.build(lengths.subarray(0, LENGTH_ORDER.length));
    const total = literals + distances;
    for (let at = 0; at < total;) {
      const entry = this.#literals.table[this.#peek() & FAST_MASK];
      this.bit += entry & 15;
      const symbol = entry >> 16;
      const count = symbol < 16
        ? 1
        : symbol === 18
        ? 11 + this.#read(7)
        : 3 + this.#read(symbol - 14);
      const length = symbol < 16 ? symbol : symbol > 16 ? 0 : lengths[at - 1];
      if (!entry || length === undefined || at + count > total) {
        throw bad("code");
      }
      for (const end = at + count; at < end;) lengths[at++] = length;
    }
    lengths.copyWithin(LITERALS.length, literals, total)
      .fill(0, literals, LITERALS.length).fill(0, LITERALS.length + distances);
    this.buildCodes();
  }

  /** The inner loop. It works on local variables, for speed. */
  #decode(bitLimit: number, limit: number): void {
    const [input, words, output] = [this.#input, this.#words, this.output];
    const [literals, distances] = [this.#literals.table, this.#distances.table];
    const { watched } = this;
    let { bit, at } = this;
    while (bit < bitLimit && at < limit) {
      let bits = input.getInt32(bit >> 3, true) >> (bit & 7);
      let entry = literals[bits & FAST_MASK];
      if (entry === 0) entry = this.#literals.search(bits);
      bit += entry & 15;
      if (entry & LITERAL) {
        output[at++] = entry >> 16;
        continue;
      }
      if (entry & (END | INVALID)) {
        if (entry & INVALID) throw bad("code");
        this.#endBlock();
        break;
      }
      let extra = entry >> 4 & 15;
      const length = (entry >> 16) + (bits >> (entry & 15) & (1 << extra) - 1);
      bit += extra;
      bits = input.getInt32(bit >> 3, true) >> (bit & 7);
      entry = distances[bits & FAST_MASK];
      if (entry === 0) entry = this.#distances.search(bits);
      bit += entry & 15;
      extra = entry >> 4 & 15;
      bits = input.getInt32(bit >> 3, true) >> (bit & 7);
      bit += extra;
      const distance = (entry >> 16) + (bits & (1 << extra) - 1);
      let from = at - distance;
      if (from < watched || distance === 0) this.#mark(from, length, distance);
      const end = at + length;
      if (distance < 4) {
        while (at < end) output[at++] = output[from++];
        continue;
      }
      do {
        words.setInt32(at, words.getInt32(from, true), true);
        words.setInt32(at + 4, words.getInt32(from + 4, true), true);
        from += 8;
        at += 8;
      } while (at < end);
      at = end;
    }
    this.bit = bit;
    this.at = at;
  }

  #mark(from: number, length: number, distance: number): void {
    if (from < 0 || distance === 0) throw bad("distance");
    const start = this.used!.length - (this.watched - from);
    this.used!.fill(1, start, start + length);
  }
}

function bad(what: string): Error {
  return damaged("gzip", `a ${what} is not valid`);
}

/** Copies the input into an array that has room for reads past its end. */
export function withSlack(input: Borrowed): Bytes {
  const padded = new Uint8Array(input.length + READ_SLACK);
  padded.set(input);
  return padded;
}

/** Inflates raw deflate data. The result must have exactly `length` bytes. */
export function inflateSync(input: Borrowed, length: number): Bytes {
  const inflater = new Inflater(new Uint8Array(length + 1 + WRITE_SLACK));
  inflater.run(withSlack(input), 8 * input.length + 1, length + 1);
  if (inflater.next !== NEXT.nothing || inflater.at !== length) {
    throw bad("length");
  }
  return inflater.output.subarray(0, length);
}
