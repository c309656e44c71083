import type { Bytes } from "../stream/bytes.ts";
import { abortable } from "../stream/feed.ts";
import { isSliceOver, nextSlice } from "../stream/time_slice.ts";
import {
  MIN_READ,
  nextReadSize,
  type RangeSource,
  readRange,
} from "./ranges.ts";

interface Window {
  start: number;
  end: number;
  bytes: Promise<Bytes>;
}

/** Reads ahead of small reads, so that a run of them is not a request each. */
export class ReadAhead {
  readonly size: number;
  readonly #source: RangeSource;
  readonly #signal: AbortSignal | undefined;
  #window: Window | undefined;

  constructor(source: RangeSource, signal?: AbortSignal) {
    this.size = source.size;
    this.#source = source;
    this.#signal = signal;
  }

  /** Reads a range, or what there is of it.  */
  async read(offset: number, length: number): Promise<Bytes> {
    if (isSliceOver()) await nextSlice();
    this.#signal?.throwIfAborted();
    const end = Math.min(offset + length, this.size);
    if (end <= offset) return new Uint8Array();
    let window = this.#window;
    if (!window || offset < window.start || end > window.end) {
      const ahead = !window || offset < window.start ? MIN_READ : nextReadSize(
        window.end - window.start,
        Math.max(0, offset - window.end),
      );
      if (length > ahead) return this.#fetch(offset, end);
      const stop = Math.min(offset + ahead, this.size);
      // A copy, since the source may use its buffer again.
      const bytes = this.#fetch(offset, stop).then((read) => read.slice());
      window = { start: offset, end: stop, bytes };
      this.#window = window;
      // A failed read may succeed when it is tried again.
      window.bytes.catch(() => this.#window = undefined);
    }
    return (await window.bytes).slice(
      offset - window.start,
      end - window.start,
    );
  }

  #fetch(start: number, end: number): Promise<Bytes> {
    return abortable(readRange(this.#source, start, end - start), this.#signal);
  }
}
