import { damaged } from "../errors.ts";
import { MAX_BLOCK } from "./outline.ts";

/**
 * Padding before and after the block in the buffer. A read may go slightly out
 * of bounds, and we detect that only afterwards.
 */
const MARGIN = 16;

/** The error for a part of a block that breaks the format's rules. */
export function invalid(part: string): Error {
  return damaged("zstd", `${part} is not valid`);
}

/** A compressed block. Its headers are read forwards, and its bit streams backwards. */
export class BlockInput {
  readonly #bytes = new Uint8Array(MAX_BLOCK + 2 * MARGIN);
  readonly #view = new DataView(this.#bytes.buffer);
  /** The next byte to be read forwards, and the end of the block. */
  #at = 0;
  #end = 0;
  /** The unread bits of the current bit stream lie between these two positions. */
  #floor = 0;
  #top = 0;

  load(block: Uint8Array): void {
    this.#bytes.set(block, MARGIN);
    this.#at = MARGIN;
    this.#end = MARGIN + block.length;
  }

  /** The bytes that are left, without consuming them. */
  get rest(): Uint8Array {
    return this.#bytes.subarray(this.#at, this.#end);
  }

  /** How many bytes are left. */
  get left(): number {
    return this.#end - this.#at;
  }

  take(count: number): Uint8Array {
    if (count < 0 || count > this.left) throw invalid("a size");
    this.#at += count;
    return this.#bytes.subarray(this.#at - count, this.#at);
  }

  byte(): number {
    return this.take(1)[0];
  }

  /**
   * Consumes `size` bytes, and opens them as a bit stream that is read
   * backwards. The highest 1 bit of the last byte is a marker, and reading
   * starts just below it.
   */
  openStream(size: number): void {
    this.#floor = 8 * this.#at;
    const last = this.take(size).at(-1);
    if (!last) throw invalid("a stream of bits");
    this.#top = 8 * this.#at + 23 - Math.clz32(last);
  }

  /** How many bits of the stream are left; below 0 if too many were read. */
  get bitsLeft(): number {
    return this.#top - this.#floor;
  }

  /** Returns the next `count` bits (0 to 25) without consuming them. */
  peek(count: number): number {
    const at = this.#top - count;
    return (this.#view.getInt32(at >> 3, true) >> (at & 7)) &
      ((1 << count) - 1);
  }

  skip(count: number): void {
    this.#top -= count;
  }

  bits(count: number): number {
    const value = this.peek(count);
    this.skip(count);
    return value;
  }
}
