// Reading ahead: more and more along a run of small entries, and little again
// after a jump over a large body.

import { abortable } from "../stream/abort.ts";
import { ByteReader, type Supply } from "../stream/byte_reader.ts";
import { type Borrowed, Collector, EMPTY } from "../stream/bytes.ts";
import { isSliceOver, nextSlice } from "../stream/time_slice.ts";
import { type RangeSource, readSome } from "./ranges.ts";

/** The least that is read at once. */
export const MIN_READ = 2 ** 14;
const MAX_READ = 2 ** 20;
const MAX_GAP = 2 ** 16;

/** How much to read after a read of `last` bytes and a jump of `gap`. */
function nextReadSize(last: number, gap: number): number {
  if (gap > MAX_GAP) return MIN_READ;
  return Math.max(MIN_READ, Math.min(2 * last, MAX_READ));
}

/** Which part of a source to read, and how much of it at once if not by the gaps. */
interface Stretch extends Supply {
  start?: number;
  end?: number;
  readSize?: number;
}

/** Reads ranges in order, and seeks over what is not wanted. */
export function readInOrder(
  source: RangeSource,
  { start = 0, end = Infinity, readSize, ...supply }: Stretch = {},
): ByteReader {
  const size = Math.min(source.size, end);
  let offset = Math.min(start, size);
  let gap = 0;
  async function* chunks(): AsyncGenerator<Borrowed> {
    for (let length = 0; offset < size;) {
      length = readSize ?? nextReadSize(length, gap);
      gap = 0;
      const wanted = Math.min(length, size - offset);
      const bytes = await readSome(source, offset, wanted);
      offset += bytes.length;
      yield bytes;
    }
  }
  const seek = (count: number): number => {
    count = Math.min(count, size - offset);
    offset += count;
    gap += count;
    return count;
  };
  return new ByteReader(chunks(), {
    size: size - offset,
    tail: "leave",
    seek,
    ...supply,
  });
}

/** The most that one read asks for, where all of a long range is wanted. */
export const MAX_RANGE = 2 ** 22;

interface CachedRange {
  start: number;
  end: number;
  bytes: Promise<Borrowed>;
}

/** Reads ranges in any order, so that a run of small ones is not a request each. */
export class ReadAhead implements RangeSource {
  readonly size: number;
  readonly etag: string | undefined;
  readonly signal: AbortSignal | undefined;
  readonly #source: RangeSource;
  #cached: CachedRange | undefined;

  constructor(source: RangeSource & { etag?: string }, signal?: AbortSignal) {
    this.size = source.size;
    this.etag = source.etag;
    this.signal = signal;
    this.#source = source;
  }

  /** Reads a range whole, or what there is of it. */
  async read(offset: number, length: number): Promise<Borrowed> {
    if (isSliceOver()) await nextSlice();
    this.signal?.throwIfAborted();
    const end = Math.min(offset + length, this.size);
    if (end <= offset) return EMPTY;
    let cached = this.#cached;
    if (!cached || offset < cached.start || end > cached.end) {
      const ahead = !cached || offset < cached.start
        ? MIN_READ
        : nextReadSize(cached.end - cached.start, offset - cached.end);
      if (length > ahead) return this.#readExactly(offset, end);
      const stop = Math.min(offset + ahead, this.size);
      cached = {
        start: offset,
        end: stop,
        bytes: this.#readExactly(offset, stop),
      };
      this.#cached = cached;
      // A failed read may succeed when it is tried again.
      cached.bytes.catch(() => this.#cached = undefined);
    }
    const bytes = await cached.bytes;
    return bytes.subarray(offset - cached.start, end - cached.start);
  }

  /** Reads all from `start` to `end`, and no more, in few and large ranges. */
  between(start: number, end: number): ByteReader {
    const read = (at: number, length: number): Promise<Borrowed> =>
      this.#readExactly(at, at + length);
    const stretch = { start, end, readSize: MAX_RANGE };
    return readInOrder({ size: this.size, read }, stretch);
  }

  async #readExactly(start: number, end: number): Promise<Borrowed> {
    let parts: Collector | undefined;
    for (let at = start; at < end; at = start + parts.length) {
      this.signal?.throwIfAborted();
      const reading = readSome(this.#source, at, end - at);
      const bytes = await abortable(reading, this.signal);
      if (bytes.length === end - start) return bytes;
      (parts ??= new Collector(end - start)).add(bytes);
    }
    return parts!.bytes;
  }
}
