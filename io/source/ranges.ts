import { TarError } from "../../codec/error.ts";
import { type Bytes, Collector, isBytes, toBytes } from "../stream/bytes.ts";
import { ignore } from "../stream/feed.ts";

/** Bytes that can be read at any offset. */
export interface RangeSource {
  /** How many bytes there are. */
  readonly size: number;
  /** Reads within `size`. It may give fewer bytes than asked for, but some. */
  read(offset: number, length: number): Promise<Uint8Array>;
}

/** The part of `Deno.FsFile` that Tartan uses. */
export interface OpenFile {
  /** The file's bytes, from where it stands. */
  readonly readable: ReadableStream<Uint8Array>;
  /** Says whether it is a regular file, and how large. */
  statSync(): { isFile: boolean; size: number };
  /** Moves to an offset. */
  seekSync(offset: number, whence: number): number;
  /** Reads from where it stands. */
  read(buffer: Uint8Array): Promise<number | null>;
  /** Closes it. */
  close(): void;
}

/** Views a source as ranges, if it can seek. */
export function toRanges(source: object): RangeSource | undefined {
  if (isBytes(source)) {
    const bytes = toBytes(source);
    return {
      size: bytes.length,
      read: (at, length) => Promise.resolve(bytes.subarray(at, at + length)),
    };
  }
  if (source instanceof Blob) {
    return {
      size: source.size,
      read: (at, length) =>
        source.slice(at, at + length).arrayBuffer().then(toBytes),
    };
  }
  if (isOpenFile(source)) return fileRanges(source);
  if ("read" in source && "size" in source) return source as RangeSource;
}

/** Whether a source is a `Deno.FsFile`. */
export function isOpenFile(source: object): source is OpenFile {
  return "seekSync" in source;
}

function fileRanges(file: OpenFile): RangeSource | undefined {
  const { isFile, size } = file.statSync();
  if (!isFile) return undefined;
  // The file has one cursor, so reads take turns.
  let turn: Promise<unknown> = Promise.resolve();
  const read = async (offset: number, length: number): Promise<Bytes> => {
    const bytes = new Uint8Array(length);
    file.seekSync(offset, 0);
    return bytes.subarray(0, await file.read(bytes) ?? 0);
  };
  return {
    size,
    read(offset, length) {
      const result = turn.then(() => read(offset, length));
      turn = result.catch(ignore);
      return result;
    },
  };
}

/** Reads a range whole, however the source splits it. */
export async function readRange(
  source: RangeSource,
  offset: number,
  length: number,
): Promise<Bytes> {
  let parts: Collector | undefined;
  for (let have = 0; have < length; have = parts.length) {
    const given = await source.read(offset + have, length - have);
    const bytes = toBytes(given).subarray(0, length - have);
    if (bytes.length === length) return bytes;
    if (bytes.length === 0) {
      throw new TarError(
        "truncated",
        `Cannot read byte ${
          offset + have
        }: the source stated a size of ${source.size}, but ends sooner`,
        { offset: offset + have },
      );
    }
    (parts ??= new Collector(length)).add(bytes);
  }
  return parts?.bytes ?? new Uint8Array();
}

/** The least that is read at once. */
export const MIN_READ = 2 ** 14;

/**
 * How much to read after `last` bytes and a jump of `gap`: more and more along
 * a run of small entries, and little again after skipping a large body.
 */
export function nextReadSize(last: number, gap: number): number {
  return gap < 0 || gap > 2 ** 16 ? MIN_READ : Math.min(2 * last, 2 ** 20);
}

/** Reads ranges in order, and seeks over what is not wanted. */
export class RangeChunks implements AsyncIterableIterator<Uint8Array> {
  readonly size: number;
  readonly #source: RangeSource;
  readonly #close: () => void;
  #offset: number;
  #readSize = MIN_READ / 2;
  #gap = 0;

  constructor(source: RangeSource, start = 0, close: () => void = ignore) {
    this.#source = source;
    this.#offset = Math.min(start, source.size);
    this.size = source.size - this.#offset;
    this.#close = close;
  }

  async next(): Promise<IteratorResult<Uint8Array>> {
    this.#readSize = nextReadSize(this.#readSize, this.#gap);
    const offset = this.#offset;
    const length = this.seek(this.#readSize);
    this.#gap = 0;
    if (length === 0) return { done: true, value: undefined };
    return { value: await readRange(this.#source, offset, length) };
  }

  seek(count: number): number {
    count = Math.min(count, this.#source.size - this.#offset);
    this.#offset += count;
    this.#gap += count;
    return count;
  }

  return(): Promise<IteratorResult<Uint8Array>> {
    this.#close();
    return Promise.resolve({ done: true, value: undefined });
  }

  [Symbol.asyncIterator](): this {
    return this;
  }
}
