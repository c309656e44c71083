// LZMA's arithmetic decoder. Its two registers are unsigned, but they are held as
// signed 32-bit integers, which JavaScript engines do not allocate on the heap.

/** The most input that is held: one chunk of LZMA2. */
export const MAX_INPUT = 2 ** 16;
/** The most input bytes that one literal or match takes. */
export const MAX_SYMBOL = 20;
/** The bytes that fill the registers at the start. */
export const PRELUDE = 5;
/** A probability of one half, in the 11 bits that LZMA uses. */
export const EVEN = 1024;

/** Decodes bits, each by a probability that it then adapts. */
export class RangeDecoder {
  /** The input, with room for a symbol that runs past its end. */
  readonly bytes: Uint8Array = new Uint8Array(MAX_INPUT + 2 * MAX_SYMBOL);
  at = 0;
  end = 0;
  range = 0;
  code = 0;
  probabilities: Uint16Array = new Uint16Array();

  /** Starts again from a prelude, and returns whether the prelude was valid. */
  start(prelude: Uint8Array): boolean {
    const [zero, a, b, c, d] = prelude;
    this.at = this.end = 0;
    this.range = -1;
    this.code = (a << 24) | (b << 16) | (c << 8) | d;
    return zero === 0;
  }

  /** Appends input to the bytes that have not been used yet. */
  add(more: Uint8Array): void {
    const left = this.end - this.at;
    this.bytes.copyWithin(0, this.at, this.end).set(more, left);
    this.at = 0;
    this.end = left + more.length;
  }

  /** One bit, by the probability at `index`. */
  bit(index: number): number {
    const probability = this.probabilities[index];
    const bound = Math.imul(this.range >>> 11, probability);
    let bit = 0;
    if ((this.code >>> 0) < (bound >>> 0)) {
      this.range = bound;
      this.probabilities[index] = probability + ((2048 - probability) >> 5);
    } else {
      this.range = (this.range - bound) | 0;
      this.code = (this.code - bound) | 0;
      this.probabilities[index] = probability - (probability >> 5);
      bit = 1;
    }
    if ((this.range >>> 24) === 0) this.#shift();
    return bit;
  }

  /**
   * Decodes `count` bits, the highest first. The earlier bits choose the probability of
   * each later bit. The processor cannot predict these bits, so this repeats the logic
   * of `bit` with masks instead of a branch.
   */
  tree(base: number, count: number, node = 1): number {
    const { probabilities, bytes } = this;
    let { range, code, at } = this;
    const leaves = 1 << count;
    while (node < leaves) {
      const probability = probabilities[base + node];
      const bound = Math.imul(range >>> 11, probability);
      const ones = +((code >>> 0) < (bound >>> 0)) - 1;
      range = (bound + ((range - bound - bound) & ones)) | 0;
      code = (code - (bound & ones)) | 0;
      // 2017 is 2048 - 31, as a negative difference rounds the other way.
      probabilities[base + node] = probability -
        ((probability - (2017 & ~ones)) >> 5);
      node = (node + node - ones) | 0;
      if ((range >>> 24) === 0) {
        range <<= 8;
        code = (code << 8) | bytes[at++];
      }
    }
    this.range = range;
    this.code = code;
    this.at = at;
    return node - leaves;
  }

  /** Like `tree`, but the lowest bit comes first. `count` is 5 at most. */
  reversedTree(base: number, count: number): number {
    const bits = this.tree(base, count) << (5 - count);
    return (bits >> 4) | ((bits >> 2) & 2) | (bits & 4) | ((bits << 2) & 8) |
      ((bits << 4) & 16);
  }

  /** `count` bits that are as likely to be 0 as 1. */
  direct(count: number): number {
    const { bytes } = this;
    let { range, code, at } = this;
    let value = 0;
    for (; count > 0; count--) {
      range = (range >>> 1) | 0;
      const zeros = (code - range) >> 31;
      code = (code - (range & ~zeros)) | 0;
      value = ((value << 1) + zeros + 1) | 0;
      if ((range >>> 24) === 0) {
        range <<= 8;
        code = (code << 8) | bytes[at++];
      }
    }
    this.range = range;
    this.code = code;
    this.at = at;
    return value;
  }

  #shift(): void {
    this.range <<= 8;
    this.code = (this.code << 8) | this.bytes[this.at++];
  }
}
