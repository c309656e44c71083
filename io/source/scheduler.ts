// Ranges have one scheduler an archive. It sorts what is wanted, merges
// neighbours, caps the requests in use, and drops what nobody waits for any more.
// The requests share one back-off, in remote.ts, and io/archive/decompressed.ts
// caps the decoders.

import { abortable, ignore, onAbort } from "../runtime/abort.ts";
import { isSliceOver, nextSlice } from "../runtime/time_slice.ts";
import type { ByteReader } from "../stream/byte_reader.ts";
import { type Borrowed, Collector, EMPTY } from "../stream/bytes.ts";
import { MIN_READ, nextReadSize, readInOrder } from "./in_order.ts";
import { type RangeSource, readSome } from "./ranges.ts";
import { TransientError } from "./response.ts";

/** The most that one read asks for. */
export const MAX_RANGE = 2 ** 22;
/** A gap of this size takes about as long to fetch as a request does to start. */
const MAX_GAP = 2 ** 18;
/** After so many requests in a row have broken for good, the rest are not tried. */
const MAX_BROKEN = 8;

/** A source whose reads may overlap in time, and whose bytes may be kept. */
export interface Ranges extends RangeSource {
  read(offset: number, length: number, signal?: AbortSignal): Promise<Borrowed>;
  readonly etag?: string;
  /** Whether its bytes may change with no read failing for that. */
  readonly mayChange?: boolean;
  /** How many reads it takes at once, and up to what length they are merged. */
  readonly width?: number;
  readonly maxMerged?: number;
}

interface Span {
  start: number;
  end: number;
}

/** A range that someone waits for. */
interface Want extends Span {
  resolve(bytes: Borrowed): void;
  reject(error: unknown): void;
  request?: Request;
  /** Whether what follows it is known not to be wanted. */
  isExact: boolean;
  isDropped?: boolean;
}

interface Request extends Span {
  wants: Set<Want>;
  aborter: AbortController;
}

/** Reads the ranges of an archive, in any order and any number at once. */
export class Scheduler implements RangeSource {
  readonly size: number;
  readonly source: Ranges;
  readonly signal: AbortSignal;
  /** What the current sweep along the file has yet to ask for, last first. */
  #ahead: Want[] = [];
  #incoming: Want[] = [];
  #behind: Want[] = [];
  readonly #requests = new Set<Request>();
  /** The latest request, and the latest answer that has more than was wanted. */
  #last: Span = { start: Infinity, end: Infinity };
  #cached: (Span & { bytes: Borrowed }) | undefined;
  #isDue = false;
  #broken = 0;
  /** It listens only while it is busy, or the signal would keep the archive in memory. */
  #stopListening = ignore;

  constructor(source: Ranges, signal: AbortSignal) {
    this.size = source.size;
    this.source = source;
    this.signal = signal;
  }

  /** Reads a range whole, or what there is of it. An abort gives up on it. */
  async read(
    start: number,
    length: number,
    signal?: AbortSignal,
    isExact = false,
  ): Promise<Borrowed> {
    const end = Math.min(start + length, this.size);
    const cached = this.#cached;
    const isCached = cached && covers(cached, { start, end });
    if (isCached && isSliceOver()) await nextSlice();
    this.signal.throwIfAborted();
    if (end <= start) return EMPTY;
    if (isCached) {
      return cached.bytes.subarray(start - cached.start, end - cached.start);
    }
    let stopListening = ignore;
    return await new Promise<Borrowed>((resolve, reject) => {
      const want: Want = { start, end, isExact, resolve, reject };
      want.request = [...this.#requests].find((it) => covers(it, want));
      if (want.request) want.request.wants.add(want);
      else this.#incoming.push(want);
      stopListening = onAbort(signal, (reason) => this.#drop(want, reason));
      this.#schedule();
    }).finally(() => stopListening());
  }

  /** Reads all from `start` to `end`, in few and large ranges, until it is closed. */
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

  /** Waits a moment, in which the other reads of a `Promise.all` arrive. */
  async #schedule(): Promise<void> {
    // With nothing to send, a wait for the next slice would outlast the last read.
    const lists = [this.#ahead, this.#incoming, this.#behind];
    if (this.#isDue || lists.every((list) => list.length === 0)) return;
    this.#isDue = true;
    await (isSliceOver() ? nextSlice() : undefined);
    this.#isDue = false;
    const { width = 32 } = this.source;
    for (let wants; this.#requests.size < width && (wants = this.#take());) {
      this.#send(wants);
    }
  }

  /** The next neighbours along the file. What comes too late waits for the next sweep. */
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
      if (this.#ahead.pop()!.isDropped) continue;
      wants.push(next);
      end = Math.max(end, next.end);
    }
    return wants;
  }

  async #send(wants: Want[]): Promise<void> {
    const { start } = wants[0];
    const wanted = wants.reduce((end, want) => Math.max(end, want.end), 0);
    // A reader that goes from entry to entry alone is read ahead of.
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
    if (this.#requests.add(request).size === 1) {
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
      if (error instanceof TransientError && ++this.#broken >= MAX_BROKEN) {
        this.#rejectWaiting(error);
      }
    }
    this.#requests.delete(request);
    if (this.#requests.size === 0) this.#stopListening();
    this.#schedule();
  }

  async #readExactly(
    { start, end, aborter: { signal } }: Request,
  ): Promise<Borrowed> {
    let parts: Collector | undefined;
    for (let at = start; at < end; at = start + parts.length) {
      signal.throwIfAborted();
      const reading = readSome(this.source, at, end - at, signal);
      const bytes = await abortable(reading, signal);
      if (bytes.length === end - start) return bytes;
      (parts ??= new Collector(end - start)).add(bytes);
    }
    return parts!.bytes;
  }
}

function covers(outer: Span, inner: Span): boolean {
  return outer.start <= inner.start && inner.end <= outer.end;
}
