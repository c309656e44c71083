import { TarError } from "../../codec/error.ts";
import type { Extent } from "../../codec/header.ts";
import type { Bytes } from "./bytes.ts";
import { toStream } from "./feed.ts";

/** The content of an entry, with any holes filled in. */
export interface TarContent {
  /** The content as a stream. */
  readonly readable: ReadableStream<Uint8Array<ArrayBuffer>>;
  /** All of the content. It may be a view of the input: copy it to change it. */
  bytes(): Promise<Uint8Array<ArrayBuffer>>;
  /** All of the content, decoded as UTF-8. */
  text(): Promise<string>;
}

/** A piece of content: data, or the length of a hole. */
export type Run = Bytes | number;

/** How many bytes of content a run stands for. */
export function lengthOf(run: Run): number {
  return typeof run === "number" ? run : run.length;
}

/** The most zeros that are made at once. */
export const MAX_ZEROS = 2 ** 20;

/** Gives the content as runs, so that holes cost nothing. */
export const RUNS: unique symbol = Symbol("runs");

/** Gives all the content if that takes no waiting. Use it at once. */
export const AT_HAND: unique symbol = Symbol("at hand");

const UTF8 = new TextDecoder();

/** Content that the writer and the extractor can take without a stream. */
export abstract class Content implements TarContent {
  declare size: number;
  declare sparse?: readonly Extent[];

  abstract [RUNS](): AsyncIterable<Run>;
  abstract bytes(): Promise<Bytes>;

  [AT_HAND](): Bytes | undefined {
    return undefined;
  }

  get readable(): ReadableStream<Bytes> {
    return toStream(withoutHoles(this[RUNS]()));
  }

  async text(): Promise<string> {
    const bytes = await this.bytes();
    try {
      return UTF8.decode(bytes);
    } catch (cause) {
      const message =
        `Cannot make one string of ${bytes.length} bytes; use bytes() or readable`;
      throw new TarError("limit", message, { cause });
    }
  }
}

async function* withoutHoles(runs: AsyncIterable<Run>): AsyncGenerator<Bytes> {
  for await (const run of runs) {
    if (typeof run !== "number") yield run;
    else {
      for (let left = run; left > 0; left -= MAX_ZEROS) {
        yield new Uint8Array(Math.min(left, MAX_ZEROS));
      }
    }
  }
}

/**
 * The runs from `start` to `end` of a file. `read` gives at least one byte of
 * its stored data, in which the extents lie back to back.
 */
export async function* runsOf(
  sparse: readonly Extent[] | undefined,
  [start, end]: [number, number],
  read: (offset: number, max: number) => Promise<Bytes>,
): AsyncGenerator<Run> {
  let stored = 0;
  for (const { offset, length } of sparse ?? [{ offset: 0, length: end }]) {
    if (offset >= end) break;
    if (start < offset) yield offset - start;
    start = Math.max(start, offset);
    for (const stop = Math.min(offset + length, end); start < stop;) {
      const bytes = await read(stored + start - offset, stop - start);
      start += bytes.length;
      yield bytes;
    }
    stored += length;
  }
  if (start < end) yield end - start;
}

/** Lays a sparse file's stored data out between its holes. */
export function expand(
  data: Bytes,
  { size, sparse }: { size: number; sparse?: readonly Extent[] },
): Bytes {
  if (!sparse) return data;
  const content = new Uint8Array(size);
  let at = 0;
  for (const { offset, length } of sparse) {
    content.set(data.subarray(at, at += length), offset);
  }
  return content;
}

/** Joins runs whose total size is known to be true. */
export async function join(
  runs: AsyncIterable<Run>,
  size: number,
): Promise<Bytes> {
  const content = new Uint8Array(size);
  let at = 0;
  for await (const run of runs) {
    if (typeof run !== "number") content.set(run, at);
    at += lengthOf(run);
  }
  return content;
}
