// Decodes the literals section, which is the first part of a block. Literals
// are the output bytes that are not copied from earlier output.

import { littleEndian } from "../../stream/bytes.ts";
import { type BlockInput, invalid } from "./bits.ts";
import { Fse, symbolOf } from "./fse.ts";
import { MAX_BLOCK } from "./outline.ts";

const KIND = { stored: 0, run: 1, newCode: 2, sameCode: 3 };
/** The longest Huffman code. */
const MAX_LENGTH = 11;
/**
 * The maximum number of stored Huffman weights. The last symbol's weight is not
 * stored, but computed from the others.
 */
const MAX_WEIGHTS = 255;

/** Decodes the literals of one frame's blocks, which may share a Huffman code. */
export class Literals {
  /**
   * The decoded literals. The array has spare bytes at the end, since literals
   * are copied four bytes at a time.
   */
  readonly bytes: Uint8Array = new Uint8Array(MAX_BLOCK + 8);
  readonly view: DataView = new DataView(this.bytes.buffer);
  #code: Uint16Array | undefined;

  /** Decodes a literals section into `bytes`, and returns the number of literals. */
  read(input: BlockInput): number {
    const [first] = input.rest;
    const [kind, form] = [first & 3, (first >> 2) & 3];
    if (kind >= KIND.newCode) return this.#readCoded(input, kind, form);
    const header = littleEndian(input.take([1, 2, 1, 3][form]));
    const count = header >> (form & 1 ? 4 : 3);
    if (count > MAX_BLOCK) throw invalid("a size");
    if (kind === KIND.run) this.bytes.fill(input.byte(), 0, count);
    else this.bytes.set(input.take(count));
    return count;
  }

  #readCoded(input: BlockInput, kind: number, form: number): number {
    const header = littleEndian(input.take([3, 3, 4, 5][form]));
    const range = 2 ** [10, 10, 14, 18][form];
    const count = (Math.floor(header / 16) % range) | 0;
    const after = (input.left - Math.floor(header / 16 / range)) | 0;
    if (count > MAX_BLOCK) throw invalid("a size");
    if (kind === KIND.newCode) this.#code = buildCode(readWeights(input));
    let done = 0;
    if (form > 0) {
      // There are four bit streams. The sizes of the first three are stored
      // here, and the fourth is the rest of the section.
      const sizes = input.take(6);
      for (let i = 0; i < 6; i += 2) {
        input.openStream(sizes[i] | (sizes[i + 1] << 8));
        const end = done + ((count + 3) >> 2);
        this.#decode(input, done, end);
        done = end;
      }
    }
    input.openStream(input.left - after);
    this.#decode(input, done, count);
    return count;
  }

  #decode(input: BlockInput, at: number, end: number): void {
    const { bytes } = this;
    const code = this.#code;
    if (!code) throw invalid("a reference to the last table");
    while (at < end && input.bitsLeft > 0) {
      const entry = code[input.peek(MAX_LENGTH)];
      bytes[at++] = entry;
      input.skip(entry >> 8);
    }
    if (at !== end || input.bitsLeft !== 0) throw invalid("a stream of bits");
  }
}

/**
 * Reads the Huffman weight of each byte value. Weight 1 means the longest code,
 * and each higher weight means a code that is one bit shorter. Weight 0 means
 * that the value is unused.
 */
function readWeights(input: BlockInput): number[] {
  const header = input.byte();
  if (header >= 128) {
    const count = header - 127;
    const pairs = [...input.take((count + 1) >> 1)];
    return pairs.flatMap((pair) => [pair >> 4, pair & 15]).slice(0, count);
  }
  const after = input.left - header;
  const table = Fse.read(input, 6, MAX_LENGTH);
  input.openStream(input.left - after);
  // Two FSE states alternate, each decoding one weight, until the bits run out.
  const states = [table.first(input), table.first(input)];
  if (input.bitsLeft < 0) throw invalid("a table");
  const weights: number[] = [];
  for (let turn = 0; weights.length < MAX_WEIGHTS; turn ^= 1) {
    weights.push(symbolOf(states[turn]));
    if (input.bitsLeft < 0) return weights;
    states[turn] = table.next(states[turn], input);
  }
  throw invalid("a table");
}

/**
 * Builds the Huffman decoding table. It maps the next 11 bits of input to
 * `(codeLength << 8) | byte`.
 */
function buildCode(weights: number[]): Uint16Array {
  const sum = weights.reduce((sum, weight) => sum + ((1 << weight) >> 1), 0);
  const longest = 32 - Math.clz32(sum);
  const missing = (1 << longest) - sum;
  if (sum === 0 || longest > MAX_LENGTH || missing & (missing - 1)) {
    throw invalid("a table");
  }
  weights.push(32 - Math.clz32(missing));
  const code = new Uint16Array(1 << MAX_LENGTH);
  for (let weight = 1, at = 0; weight <= longest; weight++) {
    const length = longest + 1 - weight;
    for (let byte = 0; byte < weights.length; byte++) {
      if (weights[byte] !== weight) continue;
      const end = at + (1 << (MAX_LENGTH - length));
      code.fill((length << 8) | byte, at, end);
      at = end;
    }
  }
  return code;
}
