import { type Bytes, EMPTY, free } from "../stream/bytes.ts";

/** Bytes of this length or more are passed on; shorter ones are copied. */
export const CHUNK_SIZE = 2 ** 16;

/** Coalesces headers and small bodies into large chunks. */
export class Output {
  #chunks: Bytes[] = [];
  #buffer = EMPTY;
  #used = 0;
  /** The chunks that were gathered here, and are not a caller's body. */
  readonly #own = new WeakSet<Bytes>();

  /** The next `count` bytes, still zero. Fill them before writing more. */
  reserve(count: number): Bytes {
    this.skip(count);
    return this.#buffer.subarray(this.#used - count, this.#used);
  }

  /** Writes zeros. */
  skip(count: number): void {
    if (this.#used + count > this.#buffer.length) {
      this.#cut();
      if (count > this.#buffer.length) {
        this.#buffer = new Uint8Array(Math.max(count, 2 * CHUNK_SIZE));
      }
    }
    this.#used += count;
  }

  write(bytes: Bytes): void {
    if (bytes.length < CHUNK_SIZE) {
      this.skip(bytes.length);
      this.#buffer.set(bytes, this.#used - bytes.length);
    } else {
      this.#cut();
      this.#chunks.push(bytes);
    }
  }

  /** Whether nothing is waiting to be taken. */
  get isEmpty(): boolean {
    return this.#used === 0 && !this.isFull;
  }

  /** Whether a whole chunk is ready. */
  get isFull(): boolean {
    return this.#chunks.length > 0;
  }

  /** Takes the chunks that are ready or, with `all`, everything. */
  take(all: boolean): Bytes[] {
    if (all) this.#cut();
    const chunks = this.#chunks;
    this.#chunks = [];
    return chunks;
  }

  /** Hears that a chunk will not be used again. */
  release(chunk: Bytes): void {
    if (this.#own.has(chunk)) free(chunk);
  }

  // A consumer may transfer a chunk's buffer, so none is written to again.
  #cut(): void {
    if (this.#used === 0) return;
    if (this.#used < CHUNK_SIZE) {
      this.#chunks.push(this.#buffer.slice(0, this.#used));
      this.#buffer.fill(0, 0, this.#used);
    } else {
      const chunk = this.#buffer.subarray(0, this.#used);
      this.#chunks.push(chunk);
      this.#own.add(chunk);
      this.#buffer = EMPTY;
    }
    this.#used = 0;
  }
}
