// Finite State Entropy (FSE) decoding. Each state represents a symbol, and
// specifies how many bits to read to find the next state.

import { type BlockInput, invalid } from "./bits.ts";

/**
 * The special share value for a symbol whose probability is less than that of
 * one state. Such a symbol still gets one state.
 */
const RARE = -1;

/**
 * An FSE decoding table. Each state is packed as
 * `(base << 16) | (bitCount << 8) | symbol`. The next state's index is `base`
 * plus the next `bitCount` bits of input.
 */
export class Fse {
  readonly #states: Int32Array;

  /** `shares` says how many of the `2 ** accuracy` states each symbol has. */
  constructor(readonly accuracy: number, shares: readonly number[]) {
    const size = 1 << accuracy;
    const states = new Int32Array(size);
    this.#states = states;
    let common = size;
    shares.forEach((share, symbol) => {
      if (share === RARE) states[--common] = symbol;
    });
    const stride = (size >> 1) + (size >> 3) + 3;
    for (let symbol = 0, at = 0; symbol < shares.length; symbol++) {
      for (let left = shares[symbol]; left > 0; left--) {
        states[at] = symbol;
        do at = (at + stride) & (size - 1); while (at >= common);
      }
    }
    const next = shares.map(Math.abs);
    for (let at = 0; at < size; at++) {
      const rank = next[states[at]]++;
      const bits = accuracy - 31 + Math.clz32(rank);
      states[at] |= (((rank << bits) - size) << 16) | (bits << 8);
    }
  }

  /** Creates a table that always decodes to `symbol`. */
  static of(symbol: number): Fse {
    return new Fse(0, [...new Array<number>(symbol).fill(0), 1]);
  }

  /** Reads a table's description. */
  static read(input: BlockInput, maxAccuracy: number, maxSymbol: number): Fse {
    const bytes = input.rest;
    let at = 0;
    function read(count: number): number {
      const i = at >> 3;
      const word = bytes[i] | (bytes[i + 1] << 8) | (bytes[i + 2] << 16);
      const value = (word >> (at & 7)) & ((1 << count) - 1);
      at += count;
      return value;
    }
    const accuracy = 5 + read(4);
    const shares: number[] = [];
    let left = 1 << accuracy;
    while (left > 0 && shares.length <= maxSymbol) {
      // The value is between 0 and `left + 1`. Small values are stored in
      // `width` bits, and the others in one bit more.
      const width = 31 - Math.clz32(left + 1);
      const short = (2 << width) - 2 - left;
      let value = read(width);
      if (value >= short && read(1)) value += (1 << width) - short;
      shares.push(value - 1);
      left -= Math.abs(value - 1);
      // A share of 0 is followed by a count of further zeros. A count of 3 means that
      // another count follows.
      let zeros = value === 1 ? 3 : 0;
      while (zeros === 3 && shares.length <= maxSymbol) {
        zeros = read(2);
        for (let i = 0; i < zeros; i++) shares.push(0);
      }
    }
    if (left > 0 || accuracy > maxAccuracy) throw invalid("a table");
    input.take((at + 7) >> 3);
    return new Fse(accuracy, shares);
  }

  first(input: BlockInput): number {
    return this.#states[input.bits(this.accuracy)];
  }

  next(state: number, input: BlockInput): number {
    return this.#states[(state >> 16) + input.bits((state >> 8) & 255)];
  }
}

/** The symbol that a state stands for. */
export function symbolOf(state: number): number {
  return state & 255;
}
