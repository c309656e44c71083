// A compressed archive is cut into spans, each of which starts at a checkpoint
// and decodes alone. Seeking skips the compression's own checksum, so each page
// of a span has one.

import { crc32 } from "../compression/crc32.ts";
import { type Borrowed, type Bytes, EMPTY } from "../stream/bytes.ts";
import { deflateRaw } from "./encoding.ts";

/** The most that is held in memory, and checked, before any of it is given out. */
export const PAGE_SIZE = 2 ** 18;

/** A place where decoding can start alone. */
export interface Checkpoint {
  /** In the compressed bytes, and in the decompressed. */
  offset: number;
  position: number;
  /** What the decoder needs, deflated, and its length. A frame's start needs none. */
  state: Borrowed;
  stateSize: number;
}

/** All that seeking in a compressed archive takes. */
export interface Checkpoints {
  compression: string;
  /** After decompression. */
  size: number;
  list: Checkpoint[];
  /** The CRC-32 of each page, span after span. */
  checksums: ArrayLike<number>;
}

/** The number of each span's first page, followed by the total number of pages. */
export function firstPages({ list, size }: Checkpoints): number[] {
  const firsts = [0];
  for (const [i, { position }] of list.entries()) {
    const length = (list[i + 1]?.position ?? size) - position;
    firsts.push(firsts[i] + Math.ceil(length / PAGE_SIZE));
  }
  return firsts;
}

/** Sets checkpoints, as it watches an archive being decompressed once. */
export class CheckpointRecorder {
  /** The most bytes that passed with no place for a checkpoint. */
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

  /** Hears of a place where decoding could start. It is taken once data follows. */
  readonly offer = (offset: number, state: Uint8Array): void => {
    this.#lastOffered = this.#position;
    const length = this.#position - this.#list.at(-1)!.position;
    // Three quarters, so that each 900 KB bzip2 block gets a checkpoint at the
    // default span of 1 MiB.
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
