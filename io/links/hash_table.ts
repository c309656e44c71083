import { withRoom } from "../stream/bytes.ts";

/**
 * Gives each hash that is added a number, from 0 on, and finds the numbers of a hash.
 * It takes a fraction of the memory of a `Map`, and has no objects for the garbage
 * collector to trace.
 */
export class HashTable {
  #hashes: Uint32Array;
  #size: number;
  /** Linked lists: each slot's latest number, and each number's predecessor. Both hold the number plus 1, and 0 for none. */
  #lasts = new Uint32Array();
  #befores = new Uint32Array();

  constructor(hashes: Uint32Array = new Uint32Array()) {
    this.#hashes = hashes;
    this.#size = hashes.length;
    this.#rebuild(hashes.length + 1);
  }

  /** Gives the hash the next number. */
  add(hash: number): number {
    if (this.#size === this.#lasts.length) this.#rebuild(2 * this.#size);
    this.#hashes = withRoom(this.#hashes, this.#size + 1);
    this.#hashes[this.#size] = hash;
    this.#link(this.#size);
    this.#size++;
    return this.#size - 1;
  }

  /** The last number of a hash, or the last one below `before`, which must be a number of that hash. */
  findLast(hash: number, before?: number): number | undefined {
    let at = before === undefined
      ? this.#lasts[hash % this.#lasts.length]
      : this.#befores[before];
    for (; at > 0; at = this.#befores[at - 1]) {
      if (this.#hashes[at - 1] === hash) return at - 1;
    }
  }

  /** The numbers of a hash, the last one first. */
  *find(hash: number): Generator<number> {
    for (
      let at = this.findLast(hash);
      at !== undefined;
      at = this.findLast(hash, at)
    ) {
      yield at;
    }
  }

  #rebuild(slots: number): void {
    this.#lasts = new Uint32Array(slots);
    this.#befores = new Uint32Array(slots);
    for (let number = 0; number < this.#size; number++) this.#link(number);
  }

  #link(number: number): void {
    const slot = this.#hashes[number] % this.#lasts.length;
    this.#befores[number] = this.#lasts[slot];
    this.#lasts[slot] = number + 1;
  }
}
