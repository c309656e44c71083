// A compressed archive is divided into spans. Each span starts at a checkpoint,
// and can be decoded without the data before it. A read that seeks cannot
// verify the compression's own checksum, so the index stores a checksum for
// each page (256 KiB) of a span.

import { crc32 } from "../compression/crc32.ts";
import { type Borrowed, type Bytes, EMPTY } from "../stream/bytes.ts";
import { deflateRaw } from "./encoding.ts";

/** A page is the unit that is decoded and checked before any of its bytes are returned. */
export const PAGE_SIZE = 2 ** 18;

/** A place where decoding can start without the earlier data. */
export interface Checkpoint {
  /**
   * `offset` is the checkpoint's location in the compressed bytes, and
   * `position` is its location in the decompressed bytes.
   */
  offset: number;
  position: number;
  /**
   * The decoder's state, stored deflated, and the state's size once inflated.
   * The state is empty if the checkpoint is at the start of a frame.
   */
  state: Borrowed;
  stateSize: number;
}

/** The data that is needed to seek in a compressed archive. */
export interface Checkpoints {
  compression: string;
  /** The archive's size after decompression. */
  size: number;
  list: Checkpoint[];
  /** The CRC-32 of every page of every span, in order. */
  checksums: ArrayLike<number>;
}

/**
 * Returns the index of each span's first page. One extra item at the end is the
 * total number of pages.
 */
export function firstPages({ list, size }: Checkpoints): number[] {
  const firsts = [0];
  for (const [i, { position }] of list.entries()) {
    const length = (list[i + 1]?.position ?? size) - position;
    firsts.push(firsts[i] + Math.ceil(length / PAGE_SIZE));
  }
  return firsts;
}

/** Records checkpoints while an archive is decompressed once from start to end. */
export class CheckpointRecorder {
  /**
   * The largest number of decompressed bytes seen so far with no possible
   * checkpoint among them.
   */
  longest = 0;
  readonly #span: number;
  readonly #signal: AbortSignal | undefined;
  readonly #list: Checkpoint[] = [
    { offset: 0, position: 0, state: EMPTY, stateSize: 0 },
  ];
  readonly #checksums: number[] = [];
  #position = 0;
  #lastOffered = 0;
  #offer: { offset: number; state: Bytes } | undefined;

  constructor(span: number, signal: AbortSignal | undefined) {
    this.#signal = signal;
    this.#span = span;
  }

  /**
   * The decoder calls this at each place where decoding could start. The place
   * becomes a checkpoint only if it is far enough from the previous checkpoint
   * and more data follows it.
   */
  readonly offer = (offset: number, state: Uint8Array): void => {
    this.#lastOffered = this.#position;
    const length = this.#position - this.#list.at(-1)!.position;
    // Three quarters of a span is enough, so that each 900 KB bzip2 block gets a
    // checkpoint at the default span of 1 MiB.
    if (length >= 0.75 * this.#span) {
      this.#offer = { offset, state: state.slice() };
    }
  };

  async *watch(chunks: AsyncIterable<Borrowed>): AsyncGenerator<Borrowed> {
    for await (const chunk of chunks) {
      this.#signal?.throwIfAborted();
      if (this.#offer && chunk.length > 0) {
        const { offset, state } = this.#offer;
        this.#offer = undefined;
        this.#list.push({
          offset,
          position: this.#position,
          state: state.length > 0 ? await deflateRaw(state, 6) : EMPTY,
          stateSize: state.length,
        });
      }
      this.#sum(chunk);
      this.longest = Math.max(this.longest, this.#position - this.#lastOffered);
      yield chunk;
    }
  }

  finish(compression: string): Checkpoints {
    const [size, list] = [this.#position, this.#list];
    return { compression, size, list, checksums: this.#checksums };
  }

  #sum(chunk: Borrowed): void {
    const { position: start } = this.#list.at(-1)!;
    for (let at = 0; at < chunk.length;) {
      const used = (this.#position - start) % PAGE_SIZE;
      const part = chunk.subarray(at, at + PAGE_SIZE - used);
      at += part.length;
      this.#checksums.push(crc32(part, used > 0 ? this.#checksums.pop() : 0));
      this.#position += part.length;
    }
  }
}
