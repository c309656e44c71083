// Decodes LZMA's literals and matches, following the specification in the LZMA
// SDK. xz, lzip and .lzma are three container formats for LZMA data.

import { damaged } from "../errors.ts";
import type { Window } from "../window.ts";
import { EVEN, RangeDecoder } from "./range_decoder.ts";

const STATES = 12;
/**
 * A state number below this value means that the previous symbol was a literal.
 */
const AFTER_MATCH = 7;
/** The next state after a literal, indexed by the current state. */
const AFTER_LITERAL = Uint8Array.of(0, 0, 0, 0, 1, 2, 3, 4, 5, 6, 4, 5);

// The start index of each group in the array of probabilities.
const IS_MATCH = 0;
const IS_REPEAT = IS_MATCH + 16 * STATES;
const IS_OLDER = IS_REPEAT + STATES;
const IS_LONG = IS_OLDER + 3 * STATES;
const SLOT = IS_LONG + 16 * STATES;
const NEAR = SLOT + 4 * 64;
const ALIGN = NEAR + 128;
const MATCH_LENGTH = ALIGN + 16;
const REPEAT_LENGTH = MATCH_LENGTH + 520;
const LITERAL = REPEAT_LENGTH + 520;
const LITERAL_SIZE = 0x300;

/** Decodes symbols from `input` into `window`. */
export class LzmaDecoder {
  readonly input: RangeDecoder = new RangeDecoder();
  /** Whether the end marker has been decoded. */
  hasEnded = false;
  #state = 0;
  /** The last four distances, the latest first. */
  readonly #distances = new Int32Array(4);
  #contextBits = 0;
  #literalMask = 0;
  #positionMask = 0;
  readonly #saved = new Uint16Array(LITERAL + LITERAL_SIZE);

  constructor(readonly window: Window) {}

  /**
   * Sets LZMA's parameters lc, lp and pb from the properties byte. `maxContext`
   * is the maximum for lc + lp, which LZMA2 restricts.
   */
  configure(properties: number, maxContext = Infinity): void {
    const lc = properties % 9;
    const lp = Math.floor(properties / 9) % 5;
    const pb = Math.floor(properties / 45);
    if (pb > 4 || lc + lp > maxContext) {
      throw damaged(this.window.name, "its properties are not valid");
    }
    const size = LITERAL + (LITERAL_SIZE << (lc + lp));
    if (this.input.probabilities.length !== size) {
      this.input.probabilities = new Uint16Array(size);
    }
    this.#contextBits = lc;
    this.#literalMask = (1 << lp) - 1;
    this.#positionMask = (1 << pb) - 1;
  }

  /** Resets the probabilities and the state, but keeps the window's content. */
  reset(): void {
    this.input.probabilities.fill(EVEN);
    this.#distances.fill(1);
    this.#state = 0;
  }

  /**
   * Decodes until the end marker, until the window is filled to `limit` (a match may go
   * past it), or until the input position passes `lastStart`.
   */
  run(limit: number, lastStart: number): void {
    const { input, window } = this;
    const passed = (window.passed % 16) | 0;
    while (window.at < limit && input.at <= lastStart && !this.hasEnded) {
      const position = passed + window.at;
      const phase = position & this.#positionMask;
      if (!input.bit(IS_MATCH + 16 * this.#state + phase)) {
        this.#literal(position);
      } else if (input.bit(IS_REPEAT + this.#state)) this.#repeat(phase);
      else this.#match(phase);
    }
  }

  /**
   * Decodes one symbol and returns `true`, if the whole symbol is in the
   * buffered input. Otherwise it restores the previous state and returns
   * `false`.
   */
  trySymbol(): boolean {
    const { input, window } = this;
    const { at, range, code, probabilities } = input;
    const [state, distances] = [this.#state, [...this.#distances]];
    const written = window.at;
    const base = this.#literalBase((window.passed % 16 + written) | 0);
    this.#saved.set(probabilities.subarray(0, LITERAL));
    this.#saved.set(probabilities.subarray(base, base + LITERAL_SIZE), LITERAL);
    try {
      this.run(written + 1, input.end);
      if (input.at <= input.end) return true;
    } catch (error) {
      if (input.at <= input.end) throw error;
    }
    Object.assign(input, { at, range, code });
    probabilities.set(this.#saved.subarray(0, LITERAL));
    probabilities.set(this.#saved.subarray(LITERAL), base);
    this.#distances.set(distances);
    this.#state = state;
    this.hasEnded = false;
    window.at = written;
    return false;
  }

  /** A literal's probabilities depend on its position and on the previous byte. */
  #literalBase(position: number): number {
    const context = ((position & this.#literalMask) << this.#contextBits) |
      (this.window.back(1) >> (8 - this.#contextBits));
    return LITERAL + LITERAL_SIZE * context;
  }

  #literal(position: number): void {
    const { input, window } = this;
    const base = this.#literalBase(position);
    let node = 1;
    if (this.#state >= AFTER_MATCH) {
      // After a match, the first bits are predicted by the byte that the match would
      // have copied next.
      const guide = window.back(this.#distances[0]);
      for (let shift = 7; shift >= 0; shift--) {
        const expected = (guide >> shift) & 1;
        const bit = input.bit(base + ((1 + expected) << 8) + node);
        node = (node << 1) | bit;
        if (bit !== expected) break;
      }
    }
    window.bytes[window.at++] = input.tree(base, 8, node);
    this.#state = AFTER_LITERAL[this.#state];
  }

  #match(phase: number): void {
    const length = this.#length(MATCH_LENGTH, phase);
    const distance = (this.#distance(length) + 1) | 0;
    // The end marker is the maximum distance, 2^32 - 1. Adding 1 above has
    // wrapped it to 0.
    if (distance === 0) {
      this.hasEnded = true;
      return;
    }
    this.#promote(3, distance);
    this.#state = this.#state < AFTER_MATCH ? 7 : 10;
    this.window.repeat(distance, length);
  }

  /** Decodes a match that reuses one of the last four distances. */
  #repeat(phase: number): void {
    const { input, window } = this;
    const state = this.#state;
    let age = 0;
    while (age < 3 && input.bit(IS_OLDER + 3 * state + age)) age++;
    const distance = this.#distances[age];
    if (age === 0 && !input.bit(IS_LONG + 16 * state + phase)) {
      this.#state = state < AFTER_MATCH ? 9 : 11;
      return window.repeat(distance, 1);
    }
    this.#promote(age, distance);
    this.#state = state < AFTER_MATCH ? 8 : 11;
    window.repeat(distance, this.#length(REPEAT_LENGTH, phase));
  }

  #promote(age: number, distance: number): void {
    const distances = this.#distances;
    for (; age > 0; age--) distances[age] = distances[age - 1];
    distances[0] = distance;
  }

  /**
   * Decodes a match length. The probabilities that start at `base` are: two
   * bits that select a range of lengths, 16 bit trees for lengths 2-9, 16 bit
   * trees for 10-17, and one bit tree for 18-273.
   */
  #length(base: number, phase: number): number {
    const { input } = this;
    if (!input.bit(base)) return 2 + input.tree(base + 8 + 8 * phase, 3);
    if (!input.bit(base + 1)) return 10 + input.tree(base + 136 + 8 * phase, 3);
    return 18 + input.tree(base + 264, 8);
  }

  /**
   * Decodes a match distance. It starts with a 6-bit "slot", which encodes the
   * distance's two highest bits and the number of bits that follow.
   */
  #distance(length: number): number {
    const { input } = this;
    const slot = input.tree(SLOT + 64 * Math.min(length - 2, 3), 6);
    if (slot < 4) return slot;
    const count = (slot >> 1) - 1;
    const top = (2 | (slot & 1)) << count;
    if (slot < 14) return top | input.reversedTree(NEAR + top - slot, count);
    return top | (input.direct(count - 4) << 4) | input.reversedTree(ALIGN, 4);
  }
}
