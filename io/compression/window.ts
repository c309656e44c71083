import { isSliceOver, nextSlice } from "../runtime/time_slice.ts";
import type { Bytes } from "../stream/bytes.ts";
import { damaged, lacking } from "./errors.ts";

/** How much output is made between two calls of `makeRoom`. */
export const OUTPUT_BATCH = 2 ** 17;
/**
 * Extra room, since LZMA's last match may pass the end of a batch, and a copy may write
 * past its own end.
 */
const SLACK = 512;
const GROWTH = 8;
/** Positions must stay 32-bit integers. */
const MAX_CAPACITY = 2 ** 31 - 1;

/**
 * The recent output of LZMA or zstd, from which their matches copy. It grows
 * with the output until it holds a whole dictionary, and from then on is a ring.
 */
export class Window {
  bytes: Bytes = new Uint8Array();
  view: DataView = new DataView(this.bytes.buffer);
  /** Where the next byte goes. */
  at = 0;
  /** How many bytes came before `bytes[0]`, since the last reset. */
  passed = 0;
  /** Where the older bytes end, once the ring has wrapped. */
  #end = 0;
  #size = 0;

  constructor(readonly name: string) {}

  /** Forgets all output, and sets how far back a match may reach. */
  reset(size: number = this.#size): void {
    this.#size = size;
    this.at = this.passed = this.#end = 0;
  }

  /** Makes contiguous room at `at` for one batch of output. */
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

  /** Adds bytes that are stored as they are. */
  append(bytes: Uint8Array): void {
    this.bytes.set(bytes, this.at);
    this.at += bytes.length;
  }

  /** Repeats `length` bytes from `distance` back. */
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
      // Most matches are short, and a call would cost more than the copy.
      for (; to < end; to += 8, from += 8) {
        view.setInt32(to, view.getInt32(from, true), true);
        view.setInt32(to + 4, view.getInt32(from + 4, true), true);
      }
    } else if (gap === 1 && length > 32) bytes.fill(bytes[from], to, end);
    else while (to < end) bytes[to++] = bytes[from++];
  }
}
