// Each open archive has one scheduler of reads. It sorts the requested ranges,
// merges nearby ranges into one request, limits the number of concurrent
// requests, and drops a range whose read was cancelled.

import { abortable, ignore, onAbort } from "../runtime/abort.ts";
import { isSliceOver, nextSlice } from "../runtime/time_slice.ts";
import type { ByteReader } from "../stream/byte_reader.ts";
import { type Borrowed, Collector, EMPTY } from "../stream/bytes.ts";
import type { RangeSource } from "../stream/range_source.ts";
import { MIN_READ, nextReadSize, readInOrder } from "./in_order.ts";
import { readSome } from "./ranges.ts";
import { TransientError } from "./response.ts";

/** The maximum number of bytes that one read should request. */
export const MAX_RANGE = 2 ** 22;
/**
 * Ranges are merged if the gap between them is at most this many bytes.
 * Fetching such a gap takes about as long as starting another request.
 */
const MAX_GAP = 2 ** 18;
/**
 * After this many requests in a row have failed all their retries, the waiting reads
 * fail too.
 */
const MAX_BROKEN = 8;

/**
 * A source that allows concurrent reads, and never reuses a buffer that it has
 * returned.
 */
export interface Ranges extends RangeSource {
  read(offset: number, length: number, signal?: AbortSignal): Promise<Borrowed>;
  readonly etag?: string | undefined;
  /**
   * Whether the data is in memory. If so, reads bypass the queue, since merging
   * them would only add overhead.
   */
  readonly isInMemory?: boolean | undefined;
  /** Whether its bytes may change without any read failing. */
  readonly mayChange?: boolean | undefined;
  /**
   * `width` is the maximum number of concurrent reads. `maxMerged` is the
   * maximum length of a request that merges several ranges.
   */
  readonly width?: number | undefined;
  readonly maxMerged?: number | undefined;
}

interface Span {
  start: number;
  end: number;
}

/** A range that a caller is waiting for. */
interface Want extends Span {
  resolve(bytes: Borrowed): void;
  reject(error: unknown): void;
  request?: Request | undefined;
  /**
   * If true, do not read ahead, since the caller does not need the bytes after
   * this range.
   */
  isExact: boolean;
  isDropped?: boolean | undefined;
}

interface Request extends Span {
  wants: Set<Want>;
  aborter: AbortController;
}

/**
 * Reads ranges of an archive. Callers may start any number of reads
 * concurrently, in any order.
 */
export class Scheduler implements RangeSource {
  readonly size: number;
  readonly source: Ranges;
  readonly signal: AbortSignal;
  /**
   * Requests are sent in passes from the start of the file to its end. `#ahead`
   * holds the ranges left in the current pass, by descending offset.
   * `#incoming` holds new ranges, and `#behind` those that must wait for the
   * next pass.
   */
  #ahead: Want[] = [];
  #incoming: Want[] = [];
  #behind: Want[] = [];
  readonly #requests = new Set<Request>();
  /**
   * `#last` is the range of the latest request. `#cached` is the result of the
   * latest request that read ahead.
   */
  #last: Span = { start: Infinity, end: Infinity };
  #cached: (Span & { bytes: Borrowed }) | undefined;
  #isDue = false;
  #broken = 0;
  /**
   * Removes our abort listener. We listen only while requests are running,
   * since the listener would otherwise keep the archive from being garbage
   * collected.
   */
  #stopListening = ignore;

  constructor(source: Ranges, signal: AbortSignal) {
    this.size = source.size;
    this.source = source;
    this.signal = signal;
  }

  /**
   * Reads a range. The result is shorter than `length` only at the end of the
   * source. Aborting `signal` cancels the read. `isExact` disables read-ahead.
   */
  read(
    start: number,
    length: number,
    signal?: AbortSignal,
    isExact = false,
  ): Promise<Borrowed> {
    if (this.signal.aborted) return Promise.reject(this.signal.reason);
    const end = Math.min(start + length, this.size);
    if (end <= start) return Promise.resolve(EMPTY);
    const cached = this.#cached;
    if (this.source.isInMemory || (cached && covers(cached, { start, end }))) {
      return this.#readAtHand(start, end);
    }
    let want!: Want;
    const reading = new Promise<Borrowed>((resolve, reject) => {
      want = { start, end, isExact, resolve, reject };
    });
    want.request = this.#requestCovering(want);
    if (want.request) want.request.wants.add(want);
    else this.#incoming.push(want);
    this.#schedule();
    if (!signal) return reading;
    return reading.finally(
      onAbort(signal, (reason) => this.#drop(want, reason)),
    );
  }

  /** Reads from memory, or from the cache. */
  async #readAtHand(start: number, end: number): Promise<Borrowed> {
    const cached = this.#cached;
    if (isSliceOver()) await nextSlice();
    this.signal.throwIfAborted();
    return cached
      ? cached.bytes.subarray(start - cached.start, end - cached.start)
      : this.source.read(start, end - start);
  }

  #requestCovering(span: Span): Request | undefined {
    for (const request of this.#requests) {
      if (covers(request, span)) return request;
    }
  }

  /**
   * Returns a reader that reads sequentially from `start` to `end`, in large
   * requests. Closing the reader cancels its requests.
   */
  between(start: number, end: number): ByteReader {
    const aborter = new AbortController();
    const read = (at: number, length: number): Promise<Borrowed> =>
      this.read(at, length, aborter.signal, true);
    const close = (reason: unknown): void => aborter.abort(reason);
    const stretch = { start, end, readSize: MAX_RANGE, close };
    return readInOrder({ size: this.size, read }, stretch);
  }

  #drop(want: Want, reason: unknown): void {
    const { request } = want;
    want.isDropped = true;
    want.reject(reason);
    if (!request?.wants.delete(want) || request.wants.size > 0) return;
    this.#requests.delete(request);
    request.aborter.abort(reason);
  }

  #rejectWaiting(error: unknown): void {
    for (const list of [this.#ahead, this.#incoming, this.#behind]) {
      for (const want of list.splice(0)) want.reject(error);
    }
  }

  /**
   * Sends requests for the waiting ranges. It first awaits once, so that the
   * other reads of a `Promise.all` are queued and can be merged.
   */
  async #schedule(): Promise<void> {
    // If there is nothing to send, return before the `await`. Otherwise a
    // `nextSlice` could still be pending after the last read has finished.
    const lists = [this.#ahead, this.#incoming, this.#behind];
    if (this.#isDue || lists.every((list) => list.length === 0)) return;
    this.#isDue = true;
    await (isSliceOver() ? nextSlice() : undefined);
    this.#isDue = false;
    const { width = 32 } = this.source;
    while (this.#requests.size < width) {
      const wants = this.#take();
      if (!wants) return;
      this.#send(wants);
    }
  }

  /**
   * Removes the next group of nearby ranges from the queue, and returns it. A
   * range that starts before the latest request waits for the next pass over
   * the file.
   */
  #take(): Want[] | undefined {
    let isSorted = true;
    for (const want of this.#incoming.splice(0)) {
      const isLate = want.start < this.#last.start;
      (isLate ? this.#behind : this.#ahead).push(want);
      isSorted &&= isLate;
    }
    const { maxMerged = 2 ** 17 } = this.source;
    const wants: Want[] = [];
    for (let end = 0; wants.length === 0 || this.#ahead.length > 0;) {
      if (this.#ahead.length === 0) {
        if (this.#behind.length === 0) return undefined;
        [this.#ahead, this.#behind, isSorted] = [this.#behind, [], false];
      }
      if (!isSorted) this.#ahead.sort((a, b) => b.start - a.start);
      isSorted = true;
      const next = this.#ahead.at(-1)!;
      const isNear = wants.length === 0 || next.end <= end ||
        (next.start - end <= MAX_GAP && next.end - wants[0].start <= maxMerged);
      if (!isNear) break;
      this.#ahead.pop();
      if (next.isDropped) continue;
      wants.push(next);
      end = Math.max(end, next.end);
    }
    return wants;
  }

  async #send(wants: Want[]): Promise<void> {
    const { start } = wants[0];
    const wanted = wants.reduce((end, want) => Math.max(end, want.end), 0);
    // If the caller reads one entry at a time, we read ahead.
    const last = this.#last;
    const isAlone = wants.length + this.#requests.size + this.#ahead.length < 2;
    const ahead = !isAlone || wants[0].isExact
      ? 0
      : start < last.start
      ? MIN_READ
      : nextReadSize(last.end - last.start, start - last.end);
    const end = Math.max(wanted, Math.min(start + ahead, this.size));
    const aborter = new AbortController();
    const request = { start, end, aborter, wants: new Set(wants) };
    for (const want of wants) want.request = request;
    this.#requests.add(request);
    if (this.#requests.size === 1) {
      this.#stopListening();
      this.#stopListening = onAbort(this.signal, (reason) => {
        this.#rejectWaiting(reason);
        for (const each of this.#requests) each.aborter.abort(reason);
      });
    }
    this.#last = { start, end };
    try {
      const bytes = await this.#readExactly(request);
      this.#broken = 0;
      if (end > wanted) this.#cached = { start, end, bytes };
      for (const want of request.wants) {
        want.resolve(bytes.subarray(want.start - start, want.end - start));
      }
    } catch (error) {
      for (const want of request.wants) want.reject(error);
      if (error instanceof TransientError) {
        this.#broken++;
        if (this.#broken >= MAX_BROKEN) this.#rejectWaiting(error);
      }
    }
    this.#requests.delete(request);
    if (this.#requests.size === 0) this.#stopListening();
    this.#schedule();
  }

  async #readExactly(
    { start, end, aborter: { signal } }: Request,
  ): Promise<Borrowed> {
    const source: RangeSource = {
      size: this.size,
      read: (at, length) => this.source.read(at, length, signal),
    };
    let parts: Collector | undefined;
    for (let at = start; at < end; at = start + parts.length) {
      signal.throwIfAborted();
      const reading = readSome(source, at, end - at);
      const bytes = await abortable(reading, signal);
      if (bytes.length === end - start) return bytes;
      parts ??= new Collector(end - start, end - start);
      parts.add(bytes);
    }
    return parts!.bytes;
  }
}

function covers(outer: Span, inner: Span): boolean {
  return outer.start <= inner.start && inner.end <= outer.end;
}
