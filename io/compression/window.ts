import { isSliceOver, nextSlice } from "../runtime/time_slice.ts";
import type { Bytes } from "../stream/bytes.ts";
import { damaged, lacking } from "./errors.ts";

/** The maximum number of bytes to output between two calls of `makeRoom`. */
export const OUTPUT_BATCH = 2 ** 17;
/**
 * Extra buffer space. LZMA's last match may extend past the end of a batch, and
 * `#copy` may write a few bytes more than requested.
 */
const SLACK = 512;
const GROWTH = 8;
/** Positions must stay 32-bit integers. */
const MAX_CAPACITY = 2 ** 31 - 1;

/**
 * The recent output of an LZMA or zstd decoder, which matches copy from. The
 * buffer grows with the output until it holds a whole dictionary. After that it
 * is used as a ring buffer.
 */
export class Window {
  bytes: Bytes = new Uint8Array();
  view: DataView = new DataView(this.bytes.buffer);
  /** Where the next byte goes. */
  at = 0;
  /**
   * The number of bytes that were output before `bytes[0]`, since the last
   * reset.
   */
  passed = 0;
  /**
   * The end of the older data in `bytes`, after the ring buffer has wrapped
   * around. It is 0 before that.
   */
  #end = 0;
  #size = 0;

  constructor(readonly name: string) {}

  /** Forgets all output, and sets how far back a match may reach. */
  reset(size: number = this.#size): void {
    this.#size = size;
    this.at = this.passed = this.#end = 0;
  }

  /**
   * Ensures that one batch of output fits contiguously at `at`, by growing the
   * buffer or wrapping around to its start.
   */
  async makeRoom(): Promise<void> {
    const needed = this.at + OUTPUT_BATCH + SLACK;
    const full = this.#size + OUTPUT_BATCH + 2 * SLACK;
    if (this.bytes.length < Math.min(needed, full)) {
      await this.#grow(Math.min(full, GROWTH * this.at + OUTPUT_BATCH + SLACK));
    }
    if (needed <= this.bytes.length) return;
    this.passed += this.at;
    this.#end = this.at;
    this.at = 0;
  }

  async #grow(capacity: number): Promise<void> {
    if (capacity > MAX_CAPACITY) {
      throw lacking(this.name, "over 2 GiB of memory");
    }
    const grown = new Uint8Array(capacity);
    for (let at = 0; at < this.at; at += OUTPUT_BATCH) {
      grown.set(
        this.bytes.subarray(at, Math.min(at + OUTPUT_BATCH, this.at)),
        at,
      );
      if (isSliceOver()) await nextSlice();
    }
    this.bytes = grown;
    this.view = new DataView(grown.buffer);
  }

  /** The byte that was written `distance` bytes ago, or 0 if there is no output yet. */
  back(distance: number): number {
    const from = this.at - distance;
    if (from >= 0) return this.bytes[from];
    return this.#end > 0 ? this.bytes[from + this.#end] : 0;
  }

  /** Appends bytes that were stored uncompressed. */
  append(bytes: Uint8Array): void {
    this.bytes.set(bytes, this.at);
    this.at += bytes.length;
  }

  /**
   * Appends `length` bytes, copied from `distance` bytes earlier in the output.
   */
  repeat(distance: number, length: number): void {
    const { at } = this;
    if (distance < 1 || distance > this.#size || distance > at + this.#end) {
      throw damaged(this.name, "a match starts outside the dictionary");
    }
    if (distance > at) {
      const older = Math.min(length, distance - at);
      this.#copy(at - distance + this.#end, older);
      if (older < length) this.#copy(0, length - older);
    } else this.#copy(at - distance, length);
  }

  #copy(from: number, length: number): void {
    const { bytes, view } = this;
    let to = this.at;
    const end = to + length;
    this.at = end;
    const gap = Math.abs(to - from);
    if (length > 96 && gap >= length) bytes.copyWithin(to, from, from + length);
    else if (gap >= 4) {
      // Most matches are short, so this loop is faster than calling
      // `copyWithin`.
      for (; to < end; to += 8, from += 8) {
        view.setInt32(to, view.getInt32(from, true), true);
        view.setInt32(to + 4, view.getInt32(from + 4, true), true);
      }
    } else if (gap === 1 && length > 32) bytes.fill(bytes[from], to, end);
    else while (to < end) bytes[to++] = bytes[from++];
  }
}
