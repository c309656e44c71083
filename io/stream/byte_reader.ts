import { MAX_TAIL } from "../../codec/tail.ts";
import { ignore } from "../runtime/abort.ts";
import { isSliceOver, nextSlice } from "../runtime/time_slice.ts";
import { after, settlesAtOnce, SILENCE_LIMIT_MS } from "../runtime/timers.ts";
import {
  type Borrowed,
  type Bytes,
  Collector,
  EMPTY,
  toBytes,
  transferred,
} from "./bytes.ts";
import { Feed, type Sequence } from "./feed.ts";

/** Facts about a source of chunks. None are known for a user's stream. */
export interface SupplyTraits {
  /** How many bytes there are in all. */
  size?: number | undefined;
  /**
   * What to do with the bytes after an archive's end.
   * - "leave": do not drain them. This is for a source with no producer to wait
   *   for, such as a file.
   * - "require": read them all, since the source's digest is checked.
   * - By default they are read, but the source is cancelled if it stalls or
   *   sends too much.
   */
  tail?: "leave" | "require" | undefined;
  /** Skips up to `count` bytes, and returns how many it skipped. */
  seek?(count: number): number;
  /** Releases the source of the chunks. */
  close?: ((reason: unknown) => unknown) | undefined;
}

/**
 * The cancellation reason for a source that stays open after the archive's end.
 */
export class AfterEnd extends Error {}

const SILENCE_CHECKS = 8;

/**
 * A chunk larger than this is consumed in parts, so that no loop over it blocks
 * the event loop for long.
 */
const MAX_BUFFERED = 2 ** 20;

/**
 * Reads a given number of bytes from chunks of any size. It returns views, and copies
 * only when a read spans two chunks. It never holds a chunk while it asks for the next,
 * so a source may reuse its buffer.
 */
export class ByteReader implements AsyncIterable<Borrowed> {
  readonly supply: SupplyTraits;
  #position = 0;
  /**
   * How many bytes we have received from the source, and the total above which
   * we cancel it.
   */
  #received = 0;
  #maxReceived = Infinity;
  #cut: "silent" | "endless" | undefined;
  #failure: { error: unknown } | undefined;
  readonly #feed: Feed<Uint8Array>;
  #chunk = EMPTY;
  /**
   * Cached copies of the chunk's `buffer` and `byteOffset`, whose getters are
   * slow.
   */
  #buffer = EMPTY.buffer;
  #offset = 0;
  /**
   * The buffered part of the chunk is from `#at` to `#end`. `#length` is the
   * length of the whole chunk.
   */
  #at = 0;
  #end = 0;
  #length = 0;
  /** After a peek across two chunks, the unread rest of the second. */
  #queued: Borrowed | undefined;
  #isDrained = false;

  constructor(chunks: Sequence<Uint8Array>, supply: SupplyTraits = {}) {
    this.supply = supply;
    this.#feed = new Feed(chunks);
  }

  /** How many bytes have been consumed. */
  get position(): number {
    return this.#position;
  }

  /** Why {@link withCutOff} has cancelled the source, if it has. */
  get cut(): "silent" | "endless" | undefined {
    return this.#cut;
  }

  /** What the source threw, if it did. */
  get failure(): { error: unknown } | undefined {
    return this.#failure;
  }

  /** How many bytes can be taken without waiting. */
  get buffered(): number {
    return this.#end - this.#at;
  }

  /** Whether a read is waiting for the source. */
  get isWaiting(): boolean {
    return this.#feed.isWaiting;
  }

  /** Consumes bytes that are buffered. */
  take(count: number): Borrowed {
    if (this.#chunk.length < this.#end) {
      if (count > 0) throw transferred();
      return EMPTY;
    }
    this.advance(count);
    // This is faster than `subarray`, which first looks up the species constructor.
    return new Uint8Array(this.#buffer, this.#offset + this.#at - count, count);
  }

  /** Moves within the current chunk, forwards or back. */
  advance(count: number): void {
    this.#at += count;
    this.#position += count;
  }

  /** Like `read`, but the bytes have a buffer of their own. */
  async readOwn(count: number): Promise<Bytes> {
    const bytes = await this.read(count);
    return bytes.buffer === this.#buffer ? bytes.slice() : bytes as Bytes;
  }

  /**
   * Consumes at least one byte and at most `max`. The result is empty at the
   * end of the input.
   */
  async some(max = Infinity): Promise<Borrowed> {
    if (this.buffered === 0) await this.#fill();
    return this.take(Math.min(max, this.buffered));
  }

  /** Consumes `count` bytes, or fewer if the input ends first. */
  async read(count: number): Promise<Borrowed> {
    if (this.buffered === 0 && count > 0) await this.#fill();
    while (count > this.buffered && this.#end < this.#length) {
      await this.#fill();
    }
    if (count <= this.buffered || this.#isDrained) {
      return this.take(Math.min(count, this.buffered));
    }
    const parts = new Collector(count, count);
    do {
      parts.add(this.take(Math.min(count - parts.length, this.buffered)));
    } while (parts.length < count && await this.#fill());
    return parts.bytes;
  }

  /** Like `read`, but leaves the bytes buffered. */
  async peek(count: number): Promise<Borrowed> {
    const bytes = await this.read(count);
    if (bytes.buffer !== this.#buffer) {
      const rest = this.#at < this.#length
        ? this.#chunk.subarray(this.#at)
        : this.#queued;
      this.#load(bytes);
      this.#queued = rest;
      this.#at = this.#end = bytes.length;
    }
    this.advance(-bytes.length);
    return bytes;
  }

  /** Moves forward to `position`, or to the end if that comes first. */
  async skipTo(position: number): Promise<void> {
    do {
      this.advance(Math.min(position - this.position, this.buffered));
      const isSpent = this.#at === this.#length && !this.#queued;
      if (this.position < position && isSpent) {
        this.#position += this.supply.seek?.(position - this.position) ?? 0;
      }
    } while (this.position < position && await this.#fill());
  }

  /**
   * Runs `work` with two limits on the source. The source is cancelled and
   * treated as ended once it has sent more than {@link MAX_TAIL} further bytes,
   * or has sent nothing for {@link SILENCE_LIMIT_MS}. The idle timeout is
   * suspended while `mayBeSilent` returns true.
   */
  async withCutOff<T>(
    work: () => Promise<T>,
    mayBeSilent: () => boolean = () => false,
  ): Promise<T> {
    this.#maxReceived = this.#received + MAX_TAIL;
    let stopTimer = ignore;
    const watch = (silentChecks: number): void => {
      if (silentChecks === SILENCE_CHECKS) return this.#stop("silent");
      const received = this.#received;
      stopTimer = after(SILENCE_LIMIT_MS / SILENCE_CHECKS, () => {
        const isSilent = this.isWaiting && this.#received === received;
        watch(isSilent && !mayBeSilent() ? silentChecks + 1 : 0);
      });
    };
    // Our own sources, such as files, never stall, so they need no idle timer.
    try {
      const working = work();
      if (this.supply.tail !== "leave" && !await settlesAtOnce(working)) {
        watch(0);
      }
      return await working;
    } finally {
      stopTimer();
    }
  }

  #stop(why: "silent" | "endless"): void {
    this.#cut = why;
    this.#isDrained = true;
    this.#feed.close(new AfterEnd("Cancelled after the archive's end"));
  }

  /** Cancels the source, and makes reads reject with the reason. */
  async close(reason?: unknown): Promise<void> {
    this.#load(EMPTY);
    this.#cut = undefined;
    this.#isDrained = false;
    const { close } = this.supply;
    this.supply.close = undefined;
    await Promise.allSettled([
      this.#feed.close(reason, this.supply.tail !== undefined),
      Promise.resolve().then(() => close?.(reason)),
    ]);
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Borrowed> {
    while (true) {
      const bytes = await this.some();
      if (bytes.length === 0) return;
      yield bytes;
    }
  }

  #load(chunk: Borrowed): void {
    this.#chunk = chunk;
    this.#buffer = chunk.buffer;
    this.#offset = chunk.byteOffset;
    this.#at = this.#end = 0;
    this.#length = chunk.length;
    this.#queued = undefined;
  }

  /** Buffers more bytes. Returns `false` at the end of the input. */
  async #fill(): Promise<boolean> {
    try {
      do {
        if (isSliceOver()) await nextSlice();
        if (this.#end < this.#length) break;
        this.#load(this.#queued ?? EMPTY);
        if (this.#length > 0 || this.#isDrained) break;
        if (this.#received > this.#maxReceived) this.#stop("endless");
        const { done, value } = this.#feed.poll() ?? await this.#feed.next();
        if (done) this.#isDrained = true;
        else this.#receive(toBytes(value));
      } while (this.#length === 0);
    } catch (error) {
      if (this.#cut) return false;
      this.#failure = { error };
      throw error;
    }
    this.#end = Math.min(this.#end + MAX_BUFFERED, this.#length);
    return this.buffered > 0;
  }

  #receive(chunk: Borrowed): void {
    this.#received += chunk.length;
    this.#load(chunk);
  }
}
