// Inside the library, an entry's content is always a `Body`, whichever type the
// user supplied.

import type { Extent, TarHeader } from "../../codec/header.ts";
import { isSliceOver, nextSlice } from "../runtime/time_slice.ts";
import { allocate, type Borrowed, type Bytes } from "./bytes.ts";

/** A piece of content: data, or the length of a hole. */
export type Run = Borrowed | number;

/** The length of a run in bytes, whether it is data or a hole. */
export function lengthOf(run: Run): number {
  return typeof run === "number" ? run : run.length;
}

/** Content up to this size is read and written in one piece. */
export const SMALL_BODY = 2 ** 16;

/** A single pass over an entry's content, as runs of data and holes. */
export interface Body {
  /** The size with holes included, if that is known without reading. */
  readonly size: number | undefined;
  /** Where a sparse file has data. */
  readonly sparse?: readonly Extent[] | undefined;
  /**
   * When the content can be read.
   *
   * - "lasting": at any time and repeatedly, like a file or a `Blob`.
   * - "passing": only until the next entry is requested.
   * - "stream": only once. The producer may block until the content is read.
   */
  readonly lifetime: "lasting" | "passing" | "stream";
  /** Whether the caller may keep each run. Otherwise a run is valid until the next read. */
  readonly givesCopies?: boolean | undefined;
  /** The signal of the call that the content came from. */
  readonly signal?: AbortSignal | undefined;
  /**
   * The reader or the open archive that holds the content. It is only compared
   * by identity, to tell sources apart.
   */
  readonly archive?: object | undefined;
  /** Whether the content comes from a source whose `integrity` is checked only at its end. */
  readonly isUnverified?: boolean | undefined;
  /**
   * Set if the content is a file on disk, from `readTree`. Two bodies have the
   * same `id` only if they are the same file.
   */
  readonly disk?: { readonly id: string | undefined } | undefined;
  /**
   * Returns all of the content if it is available synchronously, and otherwise
   * `undefined`. After it returns content, the body is finished. If the content
   * is at most {@link SMALL_BODY} bytes, it is valid only until the caller's
   * next `await`.
   */
  readNow(): Borrowed | undefined;
  /** Resolves to the next run, or to `undefined` at the end. */
  read(): Promise<Run | undefined>;
  /** Discards the rest of the content. It never throws. */
  cancel(reason?: unknown): Promise<void> | void;
  /** For an entry from a saved index: checks its header against the archive. */
  confirm?(): Promise<void>;
  /** For a hard link in an open archive: finds the entry that has the content. */
  findTarget?(): { id: string; entry: TarHeader; isEarly: boolean } | undefined;
}

/**
 * Tracks the position in a file's content. For a sparse file, the stored data has only
 * the extents, without the holes.
 */
export class ExtentCursor {
  /** The offset in the content. */
  position: number;
  readonly #extents: readonly Extent[];
  readonly #end: number;
  #index = 0;
  /** How much data the extents before `#index` hold. */
  #storedBefore = 0;

  constructor(
    sparse: readonly Extent[] | undefined,
    start: number,
    end: number,
  ) {
    this.#extents = sparse ?? [{ offset: 0, length: end }];
    this.position = start;
    this.#end = end;
  }

  get isDone(): boolean {
    return this.position >= this.#end;
  }

  /**
   * Returns the next run, or `undefined` at the end. The `read` callback must
   * return between 1 and `max` bytes of the stored data.
   */
  async next(
    read: (storedOffset: number, max: number) => Borrowed | Promise<Borrowed>,
  ): Promise<Run | undefined> {
    if (this.isDone) return undefined;
    const { offset, length } = this.#currentExtent();
    const into = this.position - offset;
    const run = into < 0
      ? Math.min(offset, this.#end) - this.position
      : await read(
        this.#storedBefore + into,
        Math.min(offset + length, this.#end) - this.position,
      );
    this.position += lengthOf(run);
    return run;
  }

  /** The first extent that ends after the position. */
  #currentExtent(): Extent {
    for (; this.#index < this.#extents.length; this.#index++) {
      const extent = this.#extents[this.#index];
      if (extent.offset + extent.length > this.position) return extent;
      this.#storedBefore += extent.length;
    }
    return { offset: this.#end, length: 0 };
  }
}

/** The runs of a body, for a `for await` loop. */
export function runsOf(body: Body): AsyncIterable<Run> {
  const next = async (): Promise<IteratorResult<Run>> => {
    const run = await body.read();
    return run === undefined ? { done: true, value: run } : { value: run };
  };
  return { [Symbol.asyncIterator]: () => ({ next }) };
}

/** Reads a whole body into one array. The body's `size` must be right. */
export async function joinRuns(body: Body): Promise<Bytes> {
  const bytes = allocate(body.size!);
  let at = 0;
  for await (const run of runsOf(body)) {
    if (typeof run !== "number") bytes.set(run, at);
    at += lengthOf(run);
    if (isSliceOver()) await nextSlice();
  }
  return bytes;
}

/** Builds a sparse file's content from its stored data, with zeros for the holes. */
export function expand(
  data: Borrowed,
  size: number,
  sparse: readonly Extent[],
): Bytes {
  const content = allocate(size);
  let at = 0;
  for (const { offset, length } of sparse) {
    content.set(data.subarray(at, at + length), offset);
    at += length;
  }
  return content;
}
