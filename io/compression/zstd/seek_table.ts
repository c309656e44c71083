// zstd's seekable format: frames that decode alone, and a table of their sizes
// in a frame that other readers skip.

import type { Borrowed, Bytes } from "../../stream/bytes.ts";

/** How much data a frame has. */
export const FRAME_SIZE = 2 ** 22;

const SKIPPABLE_MAGIC = 0x184d2a5e;
const SEEKABLE_MAGIC = 0x8f92eab1;
const FOOTER_SIZE = 9;

/** The sizes of the frames that have been written. */
export class SeekTable {
  /** Of the frame that is under way. */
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
    const words = [
      SKIPPABLE_MAGIC,
      4 * length + FOOTER_SIZE,
      ...this.#sizes,
      length / 2,
    ];
    // A byte of flags, all zero, stands before the last magic.
    const view = new DataView(new ArrayBuffer(4 * words.length + 5));
    words.forEach((word, i) => view.setUint32(4 * i, word, true));
    view.setUint32(view.byteLength - 4, SEEKABLE_MAGIC, true);
    return new Uint8Array(view.buffer);
  }
}
