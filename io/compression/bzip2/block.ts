// Decodes a bzip2 block in four steps: read the tables, decode the symbols,
// undo the Burrows-Wheeler sort, and expand the run-length encoding.

import type { Borrowed } from "../../stream/bytes.ts";
import { damaged } from "../errors.ts";
import type { Bits } from "./bits.ts";
import { Symbols } from "./symbols.ts";
import { readTables } from "./tables.ts";
import { Unsorter } from "./unsort.ts";

const CHUNK = 2 ** 17;
/**
 * In bzip2's run-length encoding, four equal bytes are followed by a count of
 * further repeats. This is the maximum count.
 */
const MAX_RUN = 255;

/**
 * Decodes the blocks of one stream, reusing the same buffers for each block.
 */
export class BlockDecoder {
  readonly #bytes: Uint8Array;
  #unsorter: Unsorter | undefined;
  readonly #chunk = new Uint8Array(CHUNK + MAX_RUN);
  #length = 0;
  #at = 0;
  #last = 0;
  #streak = 0;

  constructor(blockSize: number) {
    this.#bytes = new Uint8Array(blockSize);
  }

  /** Reads a block. The input must be at the block's 24-bit origin pointer. */
  async read(bits: Bits): Promise<void> {
    const origin = await bits.read(24);
    const symbols = new Symbols(await readTables(bits), this.#bytes);
    while (!symbols.run(bits)) await bits.need(bits.left + 1);
    this.#length = symbols.length;
    if (origin >= this.#length) throw damaged("bzip2", "a block is too small");
    if (!this.#unsorter || this.#unsorter.capacity < this.#length) {
      this.#unsorter = new Unsorter(
        Math.min(2 * this.#length, this.#bytes.length),
      );
    }
    const column = this.#bytes.subarray(0, this.#length);
    await this.#unsorter.restore(column, symbols.counts, origin);
    this.#at = this.#streak = 0;
  }

  /**
   * Yields the block's data in chunks. Run-length decoding can expand a block
   * to 50 times its size.
   */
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
        const end = size + byte;
        if (byte > 32) chunk.fill(last, size, end);
        else for (let i = size; i < end; i++) chunk[i] = last;
        size = end;
        streak = 0;
      } else {
        // Counts equal bytes without a branch: adds 1 if the byte is the same, and
        // otherwise resets the count to 1.
        streak = (streak & (((byte ^ last) - 1) >> 31)) + 1;
        chunk[size++] = last = byte;
      }
    }
    this.#at = at;
    this.#last = last;
    this.#streak = streak;
    return size;
  }
}
