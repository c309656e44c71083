// What follows the symbols: undoing the Burrows-Wheeler sort, and then the runs.

import type { Borrowed } from "../../stream/bytes.ts";
import { damaged } from "../framing.ts";
import type { Bits } from "./bits.ts";
import { Symbols } from "./symbols.ts";
import { readTables } from "./tables.ts";

const CHUNK = 2 ** 17;
/** After four equal bytes comes a count of this many more, at most. */
const MAX_RUN = 255;

/** Decodes the blocks of one stream, in buffers that they share. */
export class BlockDecoder {
  readonly #bytes: Uint8Array;
  /** For each rotation, the next one or the one before, above a byte. */
  #next = new Int32Array();
  #previous = new Int32Array();
  readonly #chunk = new Uint8Array(CHUNK + MAX_RUN);
  #length = 0;
  #at = 0;
  #last = 0;
  #streak = 0;

  constructor(blockSize: number) {
    this.#bytes = new Uint8Array(blockSize);
  }

  /** Reads a block, from its origin on. */
  async read(bits: Bits): Promise<void> {
    const origin = await bits.read(24);
    const symbols = new Symbols(await readTables(bits), this.#bytes);
    while (!symbols.run(bits)) await bits.need(bits.left + 1);
    this.#length = symbols.length;
    if (origin >= this.#length) throw damaged("bzip2", "a block is too small");
    if (this.#next.length < this.#length) {
      const size = Math.min(2 * this.#length, this.#bytes.length);
      this.#next = new Int32Array(size);
      this.#previous = new Int32Array(size);
    }
    this.#link(symbols.counts);
    this.#walk(origin);
    this.#at = this.#streak = 0;
  }

  #link(counts: Int32Array): void {
    const bytes = this.#bytes, next = this.#next, previous = this.#previous;
    for (let byte = 0, sum = 0; byte < 256; byte++) {
      sum += counts[byte];
      counts[byte] = sum - counts[byte];
    }
    for (let row = 0, length = this.#length; row < length; row++) {
      const byte = bytes[row];
      const sorted = counts[byte]++;
      next[sorted] = row << 8 | byte;
      previous[row] = sorted << 8 | byte;
    }
  }

  /** Each step misses the cache, so two are taken at once, one from each end. */
  #walk(origin: number): void {
    const bytes = this.#bytes, next = this.#next, previous = this.#previous;
    let [ahead, behind] = [origin << 8, origin << 8];
    for (let low = 0, high = this.#length - 1; low <= high; low++, high--) {
      bytes[low] = ahead = next[ahead >> 8];
      bytes[high] = behind = previous[behind >> 8];
    }
  }

  /** The block's data, which can be 50 times its size. */
  *chunks(): Generator<Borrowed> {
    while (this.#at < this.#length) {
      yield this.#chunk.subarray(0, this.#expand());
    }
  }

  #expand(): number {
    const bytes = this.#bytes, chunk = this.#chunk, length = this.#length;
    let at = this.#at, last = this.#last, streak = this.#streak;
    let size = 0;
    while (at < length && size < CHUNK) {
      const byte = bytes[at++];
      if (streak === 4) {
        if (byte > 32) chunk.fill(last, size, size += byte);
        else for (const end = size + byte; size < end;) chunk[size++] = last;
        streak = 0;
      } else {
        streak = (streak & (byte ^ last) - 1 >> 31) + 1;
        chunk[size++] = last = byte;
      }
    }
    this.#at = at, this.#last = last, this.#streak = streak;
    return size;
  }
}
