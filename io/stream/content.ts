import { TarError } from "../../codec/error.ts";
import type { Extent } from "../../codec/header.ts";
import { ignore } from "../runtime/abort.ts";
import { isSliceOver, nextSlice } from "../runtime/time_slice.ts";
import { allocate, type Borrowed, type Bytes } from "./bytes.ts";
import { toStream } from "./feed.ts";
import {
  CONFIRM,
  lengthOf,
  PARENT,
  READ_NOW,
  type Run,
  RUNS,
  type Runs,
} from "./runs.ts";

/** The content of an entry, with any holes filled in. */
export interface TarContent {
  /** The content as a stream, whose chunks are yours to keep or transfer. */
  readonly readable: ReadableStream<Uint8Array<ArrayBuffer>>;
  /** All of the content. It may share a buffer: copy it to change or transfer it. */
  bytes(): Promise<Uint8Array<ArrayBuffer>>;
  /** All of the content, decoded as UTF-8. */
  text(): Promise<string>;
}

const UTF8 = new TextDecoder();
const MAX_ZEROS = 2 ** 18;

/** Content that the writer and the extractor can take without a stream. */
export abstract class Content implements TarContent, Runs {
  declare size: number;
  declare sparse?: readonly Extent[];

  abstract [RUNS](): AsyncGenerator<Run>;
  abstract [PARENT](): { readonly signal?: AbortSignal };
  abstract bytes(): Promise<Bytes>;

  [CONFIRM]?(signal?: AbortSignal): Promise<void>;

  [READ_NOW](): Borrowed | undefined {
    return undefined;
  }

  get readable(): ReadableStream<Bytes> {
    return streamOf(this, (run) => run.slice());
  }

  text(): Promise<string> {
    return textOf(this.bytes());
  }
}

/** Decodes content as UTF-8. */
export async function textOf(reading: Promise<Bytes>): Promise<string> {
  const bytes = await reading;
  try {
    return UTF8.decode(bytes);
  } catch (cause) {
    const message =
      `Cannot make one string of ${bytes.length} bytes; use bytes() or readable`;
    throw new TarError("limit", message, { cause });
  }
}

/** A user's stream of some content. `own` makes a run of data fit to hand out. */
export function streamOf(
  content: Content,
  own: (run: Borrowed) => Bytes,
): ReadableStream<Bytes> {
  let runs: AsyncGenerator<Run> | undefined;
  const begin = (): AsyncIterable<Run> => runs = content[RUNS]();
  // Told at once, since a generator that waits passes nothing on.
  const onCancel = (reason: unknown): void =>
    void runs?.return(reason).catch(ignore);
  return toStream(withoutHoles(content, begin, own), onCancel);
}

async function* withoutHoles(
  content: Content,
  begin: () => AsyncIterable<Run>,
  own: (run: Borrowed) => Bytes,
): AsyncGenerator<Bytes> {
  for await (const run of begin()) {
    if (typeof run !== "number") {
      yield own(run);
      if (isSliceOver()) await nextSlice();
      continue;
    }
    for (let left = run; left > 0; left -= MAX_ZEROS) {
      if (isSliceOver()) await nextSlice();
      content[PARENT]().signal?.throwIfAborted();
      yield new Uint8Array(Math.min(left, MAX_ZEROS));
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
  read: (offset: number, max: number) => Promise<Borrowed>,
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
  data: Borrowed,
  size: number,
  sparse: readonly Extent[],
): Bytes {
  const content = allocate(size);
  let at = 0;
  for (const { offset, length } of sparse) {
    content.set(data.subarray(at, at += length), offset);
  }
  return content;
}

/** Joins the runs of content whose size is known to be true. */
export async function join(content: Content): Promise<Bytes> {
  const bytes = allocate(content.size);
  let at = 0;
  for await (const run of content[RUNS]()) {
    if (typeof run !== "number") bytes.set(run, at);
    at += lengthOf(run);
    if (isSliceOver()) await nextSlice();
  }
  return bytes;
}
