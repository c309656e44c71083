import { byteLength, decodeText, writeText } from "../../../codec/text.ts";
import { HashTable } from "../../archive/hash_table.ts";
import { withRoom } from "../../stream/bytes.ts";

/** Numbers distinct names from 0 on, in little more memory than their bytes take. */
export class NameTable {
  readonly #hashes = new HashTable();
  /** The names, back to back, and where each one starts. */
  #text = new Uint8Array(1024);
  #starts = new Uint32Array(64);
  /** Random, so that no archive can be made of names that collide. */
  readonly #seed = Math.random() * 2 ** 32 | 0;

  /** The number of a name, or -1. */
  find(name: string): number {
    for (const number of this.#hashes.find(this.#hash(name))) {
      const [start, end] = [this.#starts[number], this.#starts[number + 1]];
      if (decodeText(this.#text.subarray(start, end)) === name) return number;
    }
    return -1;
  }

  /** The number of a name, which gets the next one if it is new. */
  add(name: string): number {
    const found = this.find(name);
    if (found >= 0) return found;
    const number = this.#hashes.add(this.#hash(name));
    const start = this.#starts[number];
    this.#text = withRoom(this.#text, start + byteLength(name));
    this.#starts = withRoom(this.#starts, number + 2);
    this.#starts[number + 1] = writeText(this.#text, start, name);
    return number;
  }

  #hash(name: string): number {
    let hash = this.#seed;
    for (let i = 0; i < name.length; i++) {
      hash = Math.imul(hash ^ name.charCodeAt(i), 0x9e3779b1);
      hash ^= hash >>> 15;
    }
    return hash >>> 0;
  }
}
