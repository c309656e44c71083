import { withRoom } from "../stream/bytes.ts";

/**
 * Numbers hashes from 0 on, and finds the numbers of a hash. It takes a fraction
 * of the memory of a `Map`, and gives the garbage collector nothing to walk.
 */
export class HashTable {
  #hashes: Uint32Array;
  #size: number;
  /** Each slot's last number, and each number's previous one: plus 1, so 0 is none. */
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
    (this.#hashes = withRoom(this.#hashes, this.#size + 1))[this.#size] = hash;
    this.#link(this.#size);
    return this.#size++;
  }

  /** The numbers of a hash, the last one first. */
  *find(hash: number): Generator<number> {
    let at = this.#lasts[hash % this.#lasts.length];
    for (; at > 0; at = this.#befores[at - 1]) {
      if (this.#hashes[at - 1] === hash) yield at - 1;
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
