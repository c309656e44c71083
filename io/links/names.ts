// Compact lists of names. A `Map` of a million paths uses over 100 MB, while
// these lists use little more than the text itself. Adding a name only appends
// it. The hash table is built on the first search, since many jobs never
// search.

import { decodeAscii } from "../../codec/text.ts";
import { withRoom } from "../stream/bytes.ts";
import { HashTable } from "./hash_table.ts";

/** Names are joined into one page once they have this many characters in all. */
const PAGE_SIZE = 2 ** 14;
const ENCODER = new TextEncoder();

/**
 * Returns ASCII text as bytes, which live outside the JavaScript heap, and
 * other text unchanged. With strings, V8 would also grow its young generation
 * by about the size of the text.
 */
function toPage(text: string): string | Uint8Array {
  const bytes = ENCODER.encode(text);
  return bytes.length === text.length ? bytes : text;
}

/** Names, numbered from 0 in the order in which they were added. */
export interface NameSequence {
  readonly length: number;
  at(number: number): string;
}

/** A compact list of names. */
export class NameList implements NameSequence {
  length = 0;
  readonly #pages: (string | Uint8Array)[] = [];
  /**
   * The number of each page's first name. The last element is the number of the
   * first name in `#recent`.
   */
  readonly #firsts: number[] = [0];
  /** Where each name ends in its page. */
  #ends = new Uint32Array(16);
  #recent: string[] = [];
  #recentSize = 0;

  /** Adds a name, and returns its number. */
  add(name: string): number {
    this.#recent.push(name);
    this.#recentSize += name.length;
    this.#ends = withRoom(this.#ends, this.length + 1);
    this.#ends[this.length] = this.#recentSize;
    this.length++;
    if (this.#recentSize + this.#recent.length >= PAGE_SIZE) {
      this.#pages.push(toPage(this.#recent.join("")));
      this.#firsts.push(this.length);
      this.#recent = [];
      this.#recentSize = 0;
    }
    return this.length - 1;
  }

  at(number: number): string {
    const firstRecent = this.length - this.#recent.length;
    if (number >= firstRecent) return this.#recent[number - firstRecent];
    const page = placeOf(this.#firsts, number);
    const start = number === this.#firsts[page] ? 0 : this.#ends[number - 1];
    const text = this.#pages[page];
    const end = this.#ends[number];
    return typeof text === "string"
      ? text.slice(start, end)
      : decodeAscii(text, start, end - start);
  }
}

/**
 * Finds names in a sequence that may still grow. Two names are equal if `keyOf`
 * returns the same key for them.
 */
export class NameIndex {
  readonly #names: NameSequence;
  readonly #keyOf: (name: string) => string;
  #table: HashTable | undefined;
  #indexed = 0;
  /**
   * Caches the hash of the last name that was searched for. That name is often
   * added next, and then need not be hashed again.
   */
  #lastSought: { name: string; hash: number } | undefined;
  /**
   * The seed is random, so that an attacker cannot craft names whose hashes
   * collide.
   */
  readonly #seed = Math.random() * 2 ** 32 | 0;

  constructor(names: NameSequence, keyOf: (name: string) => string) {
    this.#names = names;
    this.#keyOf = keyOf;
  }

  /**
   * Returns the number of the latest name that equals `name`. To find the
   * previous match, pass the last result as `before`.
   */
  latest(name: string, before?: number): number | undefined {
    const table = this.#indexAll();
    const key = this.#keyOf(name);
    const hash = this.#hash(key);
    this.#lastSought = { name, hash };
    let number = table.findLast(hash, before);
    while (
      number !== undefined && this.#keyOf(this.#names.at(number)) !== key
    ) {
      number = table.findLast(hash, number);
    }
    return number;
  }

  /** Yields the number of each name that equals `name`, the latest first. */
  *all(name: string): Generator<number> {
    for (
      let at = this.latest(name);
      at !== undefined;
      at = this.latest(name, at)
    ) {
      yield at;
    }
  }

  #indexAll(): HashTable {
    this.#table ??= new HashTable();
    for (; this.#indexed < this.#names.length; this.#indexed++) {
      const name = this.#names.at(this.#indexed);
      const isKnown = name === this.#lastSought?.name;
      this.#table.add(
        isKnown ? this.#lastSought!.hash : this.#hash(this.#keyOf(name)),
      );
    }
    return this.#table;
  }

  #hash(key: string): number {
    let hash = this.#seed;
    for (let i = 0; i < key.length; i++) {
      hash = Math.imul(hash ^ key.charCodeAt(i), 0x9e3779b1);
      hash ^= hash >>> 15;
    }
    return hash >>> 0;
  }
}

/**
 * Binary search: returns the index of the last element that is at most `value`.
 * `list` must be in ascending order.
 */
export function placeOf(list: readonly number[], value: number): number {
  let low = 0;
  for (let high = list.length; high - low > 1;) {
    const middle = low + high >>> 1;
    if (list[middle] <= value) low = middle;
    else high = middle;
  }
  return low;
}
