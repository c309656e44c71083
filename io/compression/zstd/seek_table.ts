// zstd's seekable format: frames that decode alone, and a table of their sizes
// in a frame that other readers skip.

import {
  type Borrowed,
  type Bytes,
  concat,
  wordsToBytes,
} from "../../stream/bytes.ts";

/** How much data a frame has. */
export const FRAME_SIZE = 2 ** 22;

const SKIPPABLE_MAGIC = 0x184d2a5e;
const SEEKABLE_MAGIC = 0x8f92eab1;
const FOOTER_SIZE = 9;

/** The sizes of the frames that have been written. */
export class SeekTable {
  /** The compressed size of the current frame. */
  compressed = 0;
  size = 0;
  readonly #sizes: number[] = [];

  /** Passes on compressed bytes of the frame, and counts them. */
  async *counted(chunks: AsyncIterable<Borrowed>): AsyncGenerator<Borrowed> {
    for await (const chunk of chunks) {
      this.compressed += chunk.length;
      yield chunk;
    }
  }

  endFrame(): void {
    this.#sizes.push(this.compressed, this.size);
    this.compressed = this.size = 0;
  }

  get bytes(): Bytes {
    const { length } = this.#sizes;
    const head = [SKIPPABLE_MAGIC, 4 * length + FOOTER_SIZE];
    const words = wordsToBytes([...head, ...this.#sizes, length / 2]);
    // A byte of flags, all zero, stands before the last magic.
    return concat([words, Uint8Array.of(0), wordsToBytes([SEEKABLE_MAGIC])]);
  }
}
