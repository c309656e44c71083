// Reads the tables at the start of a bzip2 block: the byte values that the
// block uses, and its Huffman codes.

import { damaged } from "../errors.ts";
import type { Bits } from "./bits.ts";

/** The maximum length of a Huffman code, in bits. */
export const MAX_LENGTH = 20;
/** Codes of up to this many bits are decoded with one table lookup. */
const QUICK = 10;
const [MIN_CODES, MAX_CODES] = [2, 6];

/**
 * A canonical Huffman code. Each table entry is `(symbol << 5) | codeLength`.
 */
export class Code {
  readonly #quick = new Uint16Array(1 << QUICK);
  readonly #entries: number[] = [];
  /**
   * Indexed by code length. `#limits` is one more than the last code of that
   * length, and `#ends` is the index in `#entries` just after that code.
   */
  readonly #limits = new Int32Array(MAX_LENGTH + 1);
  readonly #ends = new Int32Array(MAX_LENGTH + 1);

  constructor(lengths: Uint8Array) {
    for (let length = 1, code = 0; length <= MAX_LENGTH; length++, code *= 2) {
      for (let symbol = 0; symbol < lengths.length; symbol++) {
        if (lengths[symbol] !== length) continue;
        const entry = (symbol << 5) | length;
        const spare = QUICK - length;
        if (spare >= 0) {
          this.#quick.fill(entry, code << spare, (code + 1) << spare);
        }
        this.#entries.push(entry);
        code++;
      }
      this.#limits[length] = code;
      this.#ends[length] = this.#entries.length;
    }
  }

  /**
   * Returns the entry for the code in the high bits of `word`, or 0 if no code
   * matches.
   */
  find(word: number): number {
    return this.#quick[word >>> (32 - QUICK)] || this.#findLong(word);
  }

  #findLong(word: number): number {
    for (let length = QUICK + 1; length <= MAX_LENGTH; length++) {
      const back = this.#limits[length] - (word >>> (32 - length));
      if (back > 0) return this.#entries[this.#ends[length] - back];
    }
    return 0;
  }
}

/** The tables that are needed to decode a block's symbols. */
export interface Tables {
  /** The byte values that occur in the block, in ascending order. */
  alphabet: number[];
  codes: Code[];
  /** For each group of 50 symbols, the index in `codes` of its Huffman code. */
  selectors: Uint8Array;
}

function badTable(): Error {
  return damaged("bzip2", "a table is not valid");
}

/** Reads a block's tables. */
export async function readTables(bits: Bits): Promise<Tables> {
  const alphabet = await readAlphabet(bits);
  const count = await bits.read(3);
  if (alphabet.length === 0 || count < MIN_CODES || count > MAX_CODES) {
    throw badTable();
  }
  const selectors = new Uint8Array(await bits.read(15));
  const order = Array.from({ length: count }, (_, i) => i);
  for (let done = 0; done < selectors.length;) {
    await bits.need(count);
    done = takeSelectors(bits, order, selectors, done);
  }
  const codes: Code[] = [];
  while (codes.length < count) {
    codes.push(new Code(await readLengths(bits, alphabet.length + 2)));
  }
  return { alphabet, codes, selectors };
}

/**
 * Reads which byte values the block uses. The 256 values form 16 rows of 16. A
 * 16-bit mask tells which rows are used, and each used row then has its own
 * 16-bit mask.
 */
async function readAlphabet(bits: Bits): Promise<number[]> {
  const alphabet: number[] = [];
  const rows = await bits.read(16);
  for (let row = 0; row < 16; row++) {
    const columns = (rows << row) & 0x8000 ? await bits.read(16) : 0;
    for (let column = 0; column < 16; column++) {
      if ((columns << column) & 0x8000) alphabet.push(16 * row + column);
    }
  }
  return alphabet;
}

/**
 * Decodes as many selectors as the buffered bits allow, and returns the total
 * decoded so far. Each selector is a position in a move-to-front list, written
 * in unary.
 */
function takeSelectors(
  bits: Bits,
  order: number[],
  selectors: Uint8Array,
  done: number,
): number {
  while (done < selectors.length && bits.left >= order.length) {
    let rank = 0;
    while (bits.take(1)) {
      rank++;
      if (rank === order.length) throw badTable();
    }
    const selector = order[rank];
    for (; rank > 0; rank--) order[rank] = order[rank - 1];
    selectors[done++] = order[0] = selector;
  }
  return done;
}

/**
 * Reads the code lengths. Each is stored as a series of +1 or -1 steps from the
 * previous length.
 */
async function readLengths(bits: Bits, count: number): Promise<Uint8Array> {
  const lengths = new Uint8Array(count);
  for (let done = 0, length = await bits.read(5); done < count;) {
    if (length < 1 || length > MAX_LENGTH) throw badTable();
    if (bits.left < 2) await bits.need(2);
    if (bits.take(1)) length += 1 - 2 * bits.take(1);
    else lengths[done++] = length;
  }
  return lengths;
}
