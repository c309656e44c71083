import type { Extent, TarHeader } from "../../codec/header.ts";
import { type AllLimits, overLimit } from "../../codec/limits.ts";
import { MAX_RANGE } from "../source/scheduler.ts";
import { type Body, ExtentCursor, joinRuns, type Run } from "../stream/body.ts";
import { type Borrowed, type Bytes, copyOf } from "../stream/bytes.ts";
import { Content } from "../stream/content.ts";

/** An entry's data, as it is stored in an archive with random access. */
export interface EntryData {
  readonly header: Pick<TarHeader, "path" | "size" | "sparse">;
  readonly archive?: object;
  readonly limits: AllLimits;
  readonly signal?: AbortSignal;
  /**
   * Returns between 1 and `max` bytes of the stored data. A sparse file's extents are
   * stored without the holes between them.
   */
  read(offset: number, max: number, signal?: AbortSignal): Promise<Borrowed>;
  /**
   * Throws if our copy of the entry's header differs from the archive. `read`
   * does this check too, so call this when no data will be read.
   */
  confirm?(signal?: AbortSignal): Promise<void>;
  findTarget?: Body["findTarget"];
}

/** Part of an entry's content, which can be read again and concurrently. */
export class Slice extends Content {
  readonly #data: EntryData;
  readonly #start: number;

  constructor(data: EntryData, start: number, end: number) {
    super();
    this.#data = data;
    this.#start = start;
    this.size = Math.max(0, end - start);
  }

  protected open(): Body {
    return new SliceBody(this.#data, this.#start, this.size);
  }

  bytes(): Promise<Bytes> {
    return readSlice(this.#data, this.#start, this.size);
  }
}

/** Reads part of an entry's content into a new buffer. */
export function readSlice(
  data: EntryData,
  start: number,
  size: number,
): Promise<Bytes> {
  const { header, limits } = data;
  if (size > limits.bufferSize) {
    return Promise.reject(overLimit(limits, "bufferSize", header));
  }
  // A huge number of these reads may be pending at once. To save memory, the
  // common case avoids creating a `SliceBody` and adds only one promise.
  if (!header.sparse && size > 0 && size <= MAX_RANGE) {
    return data.read(start, size).then(copyOf);
  }
  return joinRuns(new SliceBody(data, start, size));
}

/** Reads part of an entry's content once, from start to end. */
export class SliceBody implements Body {
  readonly lifetime = "lasting";
  readonly size: number;
  readonly sparse: readonly Extent[] | undefined;
  readonly signal: AbortSignal | undefined;
  readonly #data: EntryData;
  readonly #cursor: ExtentCursor;
  /** Created at the first read, since most bodies of a large archive are never read. */
  #aborter: AbortController | undefined;

  constructor(data: EntryData, start: number, size: number) {
    const { sparse, size: wholeSize } = data.header;
    this.size = size;
    this.sparse = size === wholeSize ? sparse : undefined;
    this.signal = data.signal;
    this.#data = data;
    this.#cursor = new ExtentCursor(sparse, start, start + size);
  }

  get archive(): object | undefined {
    return this.#data.archive;
  }

  readNow(): undefined {}

  async read(): Promise<Run | undefined> {
    const data = this.#data;
    if (!this.#aborter) {
      this.#aborter = new AbortController();
      data.signal?.throwIfAborted();
      if (data.header.sparse || this.size === 0) await this.confirm();
    }
    const { signal } = this.#aborter;
    return await this.#cursor.next((offset, max) =>
      data.read(offset, max, signal)
    );
  }

  /** Aborts the read that is in progress, if any. */
  cancel(reason?: unknown): void {
    if (!this.#cursor.isDone) this.#aborter?.abort(reason);
  }

  async confirm(): Promise<void> {
    await this.#data.confirm?.(this.#aborter?.signal);
  }

  findTarget(): ReturnType<NonNullable<Body["findTarget"]>> {
    return this.#data.findTarget?.();
  }
}
