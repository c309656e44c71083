// A compressed block has literals, and then sequences. Each sequence copies some of the
// literals, and then repeats some earlier output.

import type { Window } from "../window.ts";
import { BlockInput, invalid } from "./bits.ts";
import { Fse, symbolOf } from "./fse.ts";
import { Literals } from "./literals.ts";
import { MAX_BLOCK } from "./outline.ts";

/**
 * The symbols that encode lengths. Each symbol has some extra bits, and its range
 * starts where the previous symbol's range ends.
 */
class Lengths {
  readonly #extraBits: Uint8Array;
  readonly #bases: Int32Array;

  /** The first `exact` symbols have no extra bits. */
  constructor(least: number, exact: number, extraBits: number[]) {
    this.#extraBits = Uint8Array.of(...new Uint8Array(exact), ...extraBits);
    this.#bases = new Int32Array(this.#extraBits.length);
    this.#extraBits.reduce((base, bits, symbol) => {
      this.#bases[symbol] = base;
      return base + (1 << bits);
    }, least);
  }

  read(state: number, input: BlockInput): number {
    const symbol = symbolOf(state);
    return this.#bases[symbol] + input.bits(this.#extraBits[symbol]);
  }
}

// deno-fmt-ignore
const LITERAL_LENGTHS = new Lengths(0, 16, [1, 1, 1, 1, 2, 2, 3, 3, 4, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16]);
// deno-fmt-ignore
const MATCH_LENGTHS = new Lengths(3, 32, [1, 1, 1, 1, 2, 2, 3, 3, 4, 4, 5, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16]);

/**
 * The table limits and the RFC's default table for each of a sequence's three
 * fields: literal length, offset and match length.
 */
// deno-fmt-ignore
const FIELDS = [
  { maxAccuracy: 9, maxSymbol: 35, preset: preset(6, "43222222222221112222222223211111----") },
  { maxAccuracy: 8, maxSymbol: 31, preset: preset(5, "111111222111111111111111-----") },
  { maxAccuracy: 9, maxSymbol: 52, preset: preset(6, "1432222221111111111111111111111111111111111111-------") },
];

/**
 * How a block specifies a field's table: use the default, use a single symbol,
 * read a new table from the block, or reuse the previous table.
 */
const MODE = { preset: 0, single: 1, stated: 2, same: 3 };

/**
 * Builds a default table. `shares` has one character for each symbol: a digit
 * is the symbol's number of states, and a dash is the RFC's probability "less
 * than 1".
 */
function preset(accuracy: number, shares: string): Fse {
  return new Fse(accuracy, [...shares].map((share) => Number(share) || -1));
}

/** Decodes the compressed blocks of one frame into its window. */
export class BlockDecoder {
  readonly #input = new BlockInput();
  readonly #literals = new Literals();
  #tables: Fse[] = [];
  /** The last three distances, the latest first. */
  readonly #distances = Int32Array.of(1, 4, 8);
  /** How many literals have been used, and how many there are. */
  #used = 0;
  #count = 0;
  /** The maximum window position at which the current block may end. */
  #limit = 0;

  constructor(readonly window: Window) {}

  decode(block: Uint8Array): void {
    const input = this.#input;
    input.load(block);
    this.#used = 0;
    this.#count = this.#literals.read(input);
    this.#limit = this.window.at + MAX_BLOCK;
    const count = readCount(input);
    if (count > 0) {
      this.#readTables();
      input.openStream(input.left);
      this.#runSequences(count);
    }
    if (input.left > 0) throw invalid("a size");
    this.#copyLiterals(this.#count - this.#used, 0);
  }

  #readTables(): void {
    const input = this.#input;
    const modes = input.byte();
    if (modes & 3) throw invalid("a block's header");
    this.#tables = FIELDS.map(({ maxAccuracy, maxSymbol, preset }, i) => {
      const mode = (modes >> (6 - 2 * i)) & 3;
      if (mode === MODE.preset) return preset;
      if (mode === MODE.single && input.rest[0] <= maxSymbol) {
        return Fse.of(input.byte());
      }
      if (mode === MODE.stated) return Fse.read(input, maxAccuracy, maxSymbol);
      if (mode === MODE.same && this.#tables[i]) return this.#tables[i];
      throw invalid("a table");
    });
  }

  #runSequences(count: number): void {
    const input = this.#input;
    const [literalTable, offsetTable, matchTable] = this.#tables;
    let literalState = literalTable.first(input);
    let offsetState = offsetTable.first(input);
    let matchState = matchTable.first(input);
    while (input.bitsLeft >= 0) {
      const offset = readOffset(symbolOf(offsetState), input);
      const length = MATCH_LENGTHS.read(matchState, input);
      const literals = LITERAL_LENGTHS.read(literalState, input);
      this.#copyLiterals(literals, length);
      this.window.repeat(this.#distance(offset, literals), length);
      count--;
      if (count === 0) break;
      literalState = literalTable.next(literalState, input);
      matchState = matchTable.next(matchState, input);
      offsetState = offsetTable.next(offsetState, input);
    }
    if (input.bitsLeft !== 0) throw invalid("a stream of bits");
  }

  /**
   * Converts a sequence's offset value to a match distance, and updates the
   * recent distances. Values 1 to 3 refer to recent distances, and a larger
   * value is the distance plus 3.
   */
  #distance(offset: number, literals: number): number {
    const distances = this.#distances;
    let distance = (offset - 3) | 0;
    let age = 2;
    if ((offset >>> 0) <= 3) {
      // If the sequence has no literals, each value refers to the next older
      // distance (RFC 8878), since the latest distance would only extend the
      // previous match. Value 3 then means the latest distance minus 1.
      age = literals > 0 ? offset - 1 : offset;
      distance = age < 3 ? distances[age] : distances[0] - 1;
    }
    if (age > 1) distances[2] = distances[1];
    if (age > 0) distances[1] = distances[0];
    distances[0] = distance;
    return distance;
  }

  /**
   * Copies `count` literals to the window. Throws if there are too few
   * literals, or if they and the following `match` bytes would not fit in the
   * block.
   */
  #copyLiterals(count: number, match: number): void {
    const { window } = this;
    const { view } = this.#literals;
    const [from, to] = [this.#used, window.at];
    if (from + count > this.#count || to + count + match > this.#limit) {
      throw invalid("a length");
    }
    for (let i = 0; i < count; i += 4) {
      window.view.setInt32(to + i, view.getInt32(from + i, true), true);
    }
    this.#used += count;
    window.at += count;
  }
}

function readCount(input: BlockInput): number {
  const first = input.byte();
  if (first < 128) return first;
  if (first < 255) return ((first - 128) << 8) + input.byte();
  return 0x7f00 + input.byte() + (input.byte() << 8);
}

/**
 * Reads an offset value: an implicit 1 bit followed by `width` bits. `width`
 * can be up to 31, which is too many for one read, so a wide value is read in
 * two parts.
 */
function readOffset(width: number, input: BlockInput): number {
  if (width <= 24) return (1 << width) | input.bits(width);
  return (1 << width) | (input.bits(width - 16) << 16) | input.bits(16);
}
