import { withRoom } from "../stream/bytes.ts";

/**
 * A compact table of hashes. Each added hash gets the next index, starting at
 * 0, and a lookup returns the indexes of equal hashes. It uses a fraction of
 * the memory of a `Map`, and has no objects for the garbage collector to trace.
 */
export class HashTable {
  #hashes: Uint32Array;
  #size: number;
  /**
   * Each bucket is a linked list. `#lasts` holds the newest index in each
   * bucket, and `#befores` holds, for each index, the previous index in its
   * bucket. Both store the index plus 1, so that 0 means none.
   */
  #lasts = new Uint32Array();
  #befores = new Uint32Array();

  constructor(hashes: Uint32Array = new Uint32Array()) {
    this.#hashes = hashes;
    this.#size = hashes.length;
    this.#rebuild(hashes.length + 1);
  }

  /** Adds a hash, and returns its index. */
  add(hash: number): number {
    if (this.#size === this.#lasts.length) this.#rebuild(2 * this.#size);
    this.#hashes = withRoom(this.#hashes, this.#size + 1);
    this.#hashes[this.#size] = hash;
    this.#link(this.#size);
    this.#size++;
    return this.#size - 1;
  }

  /**
   * Returns the highest index that has this hash. With `before`, which must be
   * an index that has this hash, returns the highest one below `before`.
   */
  findLast(hash: number, before?: number): number | undefined {
    let at = before === undefined
      ? this.#lasts[hash % this.#lasts.length]
      : this.#befores[before];
    for (; at > 0; at = this.#befores[at - 1]) {
      if (this.#hashes[at - 1] === hash) return at - 1;
    }
  }

  /** Yields the indexes that have this hash, the highest first. */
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
