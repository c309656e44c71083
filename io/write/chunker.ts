import { SMALL_BODY } from "../stream/body.ts";
import type { Borrowed, Bytes } from "../stream/bytes.ts";

/** A chunk is ready to be sent once it has this many bytes. */
const CHUNK_SIZE = 2 ** 18;

/**
 * The size of a chunk's buffer. It exceeds `CHUNK_SIZE`, so that a nearly full
 * chunk still has room for a header and a small body.
 */
const CAPACITY = CHUNK_SIZE + SMALL_BODY + 2 ** 12;

/** Copies headers and bodies into large chunks. */
export class Chunker {
  length = 0;
  /**
   * The bytes from `length` on are all zeros. The buffer starts small, for small
   * archives.
   */
  #buffer = new Uint8Array(2 ** 13);
  #spare: Bytes | undefined;

  /** Whether it is time to {@link take} a chunk. */
  get isFull(): boolean {
    return this.length >= CHUNK_SIZE;
  }

  /**
   * Adds `count` zero bytes, and returns a view of them. Fill the view before
   * you add more bytes, since that may replace the buffer.
   */
  reserve(count: number): Bytes {
    this.skip(count);
    return new Uint8Array(this.#buffer.buffer, this.length - count, count);
  }

  /** Adds zeros. */
  skip(count: number): void {
    this.length += count;
    if (this.length <= this.#buffer.length) return;
    const size = Math.max(this.length, Math.min(4 * this.length, CAPACITY));
    const grown = new Uint8Array(size);
    grown.set(this.#buffer);
    this.#buffer = grown;
  }

  write(bytes: Borrowed): void {
    this.skip(bytes.length);
    this.#buffer.set(bytes, this.length - bytes.length);
  }

  /**
   * Returns all the bytes that have been added, in a buffer that the chunker no longer
   * uses.
   */
  take(): Bytes {
    const chunk = this.#buffer.subarray(0, this.length);
    const { isFull } = this;
    this.length = 0;
    if (isFull) {
      this.#buffer = this.#spare ?? new Uint8Array(CAPACITY);
      this.#spare = undefined;
      return chunk;
    }
    const copy = chunk.slice();
    chunk.fill(0);
    return copy;
  }

  /**
   * Keeps the buffer of a chunk that the sink has finished with, for reuse.
   * That is faster than allocating a new buffer.
   */
  recycle(chunk: Bytes): void {
    if (chunk.length < CHUNK_SIZE) return;
    this.#spare = new Uint8Array(chunk.fill(0).buffer);
  }
}
