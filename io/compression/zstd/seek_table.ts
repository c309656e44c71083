// Writes the seek table of zstd's seekable format. That format has independent
// frames, followed by a table of their sizes. The table is in a skippable
// frame, which other decoders ignore.

import {
  type Borrowed,
  type Bytes,
  concat,
  wordsToBytes,
} from "../../stream/bytes.ts";

/** The number of uncompressed bytes in each frame, except the last. */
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

  /**
   * Yields the current frame's compressed chunks unchanged, and adds their
   * sizes to `compressed`.
   */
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
    // The footer has a flags byte, which is 0, before its magic number.
    return concat([words, Uint8Array.of(0), wordsToBytes([SEEKABLE_MAGIC])]);
  }
}
