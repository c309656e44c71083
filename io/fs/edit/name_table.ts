import { byteLength, writeText } from "../../../codec/text.ts";
import { withRoom } from "../../stream/bytes.ts";

/**
 * Numbers distinct names from 0 on. It takes a fraction of the memory of a
 * `Map`, and gives the garbage collector nothing to walk.
 */
export class NameTable {
  size = 0;
  /** The names, back to back, and where each one starts. */
  #text = new Uint8Array(1024);
  #starts = new Uint32Array(64);
  #hashes = new Uint32Array(64);
  /** A hash table of numbers plus one, with linear probing. */
  #slots = new Uint32Array(128);
  /** Random, so that no archive can be made of names that collide. */
  readonly #seed = Math.random() * 2 ** 32 | 0;

  /** The number of a name, or -1. */
  find(name: string): number {
    return this.#slots[this.#slotOf(name)] - 1;
  }

  /** The number of a name, which gets the next one if it is new. */
  add(name: string): number {
    const slot = this.#slotOf(name);
    if (this.#slots[slot] > 0) return this.#slots[slot] - 1;
    this.#slots[slot] = ++this.size;
    if (2 * this.size > this.#slots.length) this.#rehash();
    return this.size - 1;
  }

  /** Writes the name where the next would go, and finds its slot or a free one. */
  #slotOf(name: string): number {
    const { size } = this;
    const start = this.#starts[size];
    const text = this.#text = withRoom(this.#text, start + byteLength(name));
    const end = writeText(text, start, name);
    let hash = this.#seed;
    for (let at = start; at < end; at++) {
      hash = Math.imul(hash ^ text[at], 0x9e3779b1);
      hash ^= hash >>> 15;
    }
    (this.#starts = withRoom(this.#starts, size + 2))[size + 1] = end;
    (this.#hashes = withRoom(this.#hashes, size + 1))[size] = hash;
    const mask = this.#slots.length - 1;
    let slot = hash & mask;
    while (this.#slots[slot] && !this.#isSame(this.#slots[slot] - 1, size)) {
      slot = slot + 1 & mask;
    }
    return slot;
  }

  #isSame(a: number, b: number): boolean {
    if (this.#hashes[a] !== this.#hashes[b]) return false;
    const [one, other] = [a, b].map((number) =>
      this.#text.subarray(this.#starts[number], this.#starts[number + 1])
    );
    return one.length === other.length &&
      one.every((byte, i) => byte === other[i]);
  }

  #rehash(): void {
    const slots = this.#slots = new Uint32Array(2 * this.#slots.length);
    for (let number = 0; number < this.size; number++) {
      let slot = this.#hashes[number] & slots.length - 1;
      while (slots[slot]) slot = slot + 1 & slots.length - 1;
      slots[slot] = number + 1;
    }
  }
}
