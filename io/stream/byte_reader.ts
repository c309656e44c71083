import { type Bytes, Collector, EMPTY, toBytes } from "./bytes.ts";
import { Feed, type Sequence } from "./feed.ts";
import { isSliceOver, nextSlice } from "./time_slice.ts";

/** Chunks of bytes. A source that can seek says how far it got. */
export type Chunks = Sequence<Uint8Array> & {
  seek?(count: number): number;
  /** How many bytes there are in all, if that is known. */
  readonly size?: number;
};

/**
 * Reads by count from chunks of any size. It gives views, and copies only
 * across a chunk's edge. It never holds one chunk while it asks for the next,
 * so a source may reuse its buffer.
 */
export class ByteReader implements AsyncIterable<Bytes> {
  /** How many bytes have been consumed. */
  position = 0;
  /** What the source threw, if it did. */
  failure: { error: unknown } | undefined;

  readonly #source: Chunks;
  readonly #feed: Feed<Uint8Array>;
  #chunk = EMPTY;
  #at = 0;
  /** The rest of a chunk that a peek ran into. */
  #queued: Bytes | undefined;
  #isDrained = false;

  constructor(source: Chunks) {
    this.#source = source;
    this.#feed = new Feed(source);
  }

  /** How many bytes are at hand, without waiting. */
  get buffered(): number {
    return this.#chunk.length - this.#at;
  }

  /** Consumes bytes that are at hand. */
  take(count: number): Bytes {
    this.advance(count);
    // `subarray` would first look up which class to make.
    const { buffer, byteOffset } = this.#chunk;
    return new Uint8Array(buffer, byteOffset + this.#at - count, count);
  }

  /** Moves within the current chunk, forwards or back. */
  advance(count: number): void {
    if (this.#at > this.#chunk.length) {
      throw new TypeError(
        "Cannot read on: the buffer of an earlier result was transferred; copy it first",
      );
    }
    this.#at += count;
    this.position += count;
  }

  /** Consumes one byte or more, up to `max`; none at the end. */
  async some(max = Infinity): Promise<Bytes> {
    if (this.buffered === 0) await this.#fill();
    return this.take(Math.min(max, this.buffered));
  }

  /** Consumes `count` bytes; fewer at the end. */
  async read(count: number): Promise<Bytes> {
    if (this.buffered === 0 && count > 0) await this.#fill();
    if (count <= this.buffered || this.#isDrained) {
      return this.take(Math.min(count, this.buffered));
    }
    const parts = new Collector(count);
    do parts.add(
      this.take(Math.min(count - parts.length, this.buffered)),
    ); while (parts.length < count && await this.#fill());
    return parts.bytes;
  }

  /** Like `read`, but leaves the bytes at hand. */
  async peek(count: number): Promise<Bytes> {
    const bytes = await this.read(count);
    if (bytes.buffer !== this.#chunk.buffer) {
      if (this.buffered > 0) this.#queued = this.#chunk.subarray(this.#at);
      this.#chunk = bytes;
      this.#at = bytes.length;
    }
    this.advance(-bytes.length);
    return bytes;
  }

  /** Moves forward to `position`, or to the end if that comes first. */
  async skipTo(position: number): Promise<void> {
    do {
      this.advance(Math.min(position - this.position, this.buffered));
      if (this.position < position && !this.#queued) {
        this.position += this.#source.seek?.(position - this.position) ?? 0;
      }
    } while (this.position < position && await this.#fill());
  }

  /** Cancels the source, and makes reads reject with the reason. */
  close(reason?: unknown): Promise<void> {
    this.#drop();
    this.#isDrained = false;
    return this.#feed.close(reason);
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Bytes> {
    for (let bytes; (bytes = await this.some()).length > 0;) yield bytes;
  }

  #drop(): void {
    this.#chunk = EMPTY;
    this.#at = 0;
    this.#queued = undefined;
  }

  /** Replaces the spent chunk with one that has bytes, if any are left. */
  async #fill(): Promise<boolean> {
    try {
      let chunk = this.#queued ?? EMPTY;
      this.#drop();
      while (chunk.length === 0 && !this.#isDrained) {
        if (isSliceOver()) await nextSlice();
        const { done, value } = await this.#feed.next();
        if (done) this.#isDrained = true;
        else chunk = toBytes(value);
      }
      this.#chunk = chunk;
      return chunk.length > 0;
    } catch (error) {
      this.failure = { error };
      throw error;
    }
  }
}
