// Lists of names that stay small: a `Map` of a million paths takes over 100 MB,
// and these take little more than the text. Adding a name is only a push. The
// hash table is built at the first search, which many jobs never make.

import { decodeAscii } from "../../codec/text.ts";
import { withRoom } from "../stream/bytes.ts";
import { HashTable } from "./hash_table.ts";

/** Names are joined into one page once they have this many characters in all. */
const PAGE_SIZE = 2 ** 14;
const ENCODER = new TextEncoder();

/**
 * Stores ASCII as bytes, outside the JavaScript heap. Strings would make V8 grow its
 * young generation by as much again.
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
  /** The number of each page's first name. The last is that of `#recent`. */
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

/** Finds names in a sequence that may still grow. Names with one `key` count as equal. */
export class NameIndex {
  readonly #names: NameSequence;
  readonly #keyOf: (name: string) => string;
  #table: HashTable | undefined;
  #indexed = 0;
  /** A name is often added just after a search for it, and is then not hashed again. */
  #lastSought: { name: string; hash: number } | undefined;
  /** Random, so that nobody can make an archive of names that collide. */
  readonly #seed = Math.random() * 2 ** 32 | 0;

  constructor(names: NameSequence, keyOf: (name: string) => string) {
    this.#names = names;
    this.#keyOf = keyOf;
  }

  /**
   * The number of the latest equal name. Pass an earlier result as `before` to find the
   * one before that.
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

  /** The numbers of the equal names, the latest first. */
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

/** The last place in an ascending list whose number is at most `value`. */
export function placeOf(list: readonly number[], value: number): number {
  let low = 0;
  for (let high = list.length; high - low > 1;) {
    const middle = low + high >>> 1;
    if (list[middle] <= value) low = middle;
    else high = middle;
  }
  return low;
}
