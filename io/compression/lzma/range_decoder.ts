// LZMA's arithmetic decoder. Its two registers, `range` and `code`, are
// unsigned. We store them as signed 32-bit integers, which JavaScript engines
// do not allocate on the heap.

/**
 * The maximum number of buffered input bytes. It is the size of the largest
 * LZMA2 chunk.
 */
export const MAX_INPUT = 2 ** 16;
/** The maximum number of input bytes that one literal or match can consume. */
export const MAX_SYMBOL = 20;
/** The number of bytes at the start of a stream that initialize the decoder. */
export const PRELUDE = 5;
/** A probability of one half, in the 11 bits that LZMA uses. */
export const EVEN = 1024;

/**
 * Decodes bits. Each bit is decoded with a probability, which is then updated.
 */
export class RangeDecoder {
  /** The input, with room for a symbol that runs past its end. */
  readonly bytes: Uint8Array = new Uint8Array(MAX_INPUT + 2 * MAX_SYMBOL);
  at = 0;
  end = 0;
  range = 0;
  code = 0;
  probabilities: Uint16Array = new Uint16Array();

  /**
   * Resets the decoder from the first 5 bytes of a stream. Returns whether
   * those bytes are valid.
   */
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

  /** Decodes one bit, using and updating the probability at `index`. */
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
   * Decodes `count` bits, most significant first. The earlier bits select the
   * probability for each later bit. The CPU's branch predictor cannot guess
   * these bits, so this repeats the logic of `bit` with masks instead of a
   * branch.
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
      // One formula covers both updates in `bit`. For a 0 bit it uses 2017
      // (2048 - 31) in place of 2048, because `>> 5` rounds a negative
      // difference away from zero.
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

  /** Decodes `count` bits that each have a fixed probability of one half. */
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
