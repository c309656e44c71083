import { END_MARKER_SIZE, padded } from "../../codec/block.ts";
import { encodeEntry } from "../../codec/encoder.ts";
import { storedSize } from "../../codec/extents.ts";
import type { SharedOptions } from "../../codec/options.ts";
import { closing } from "../runtime/abort.ts";
import { isSliceOver, nextSlice } from "../runtime/time_slice.ts";
import { claim, type Feed } from "../stream/feed.ts";
import { isContent } from "../stream/runs.ts";
import { mismatch } from "./body.ts";
import { readNow, sizeOf } from "./body_source.ts";
import { cannotWrite, prepare } from "./header.ts";
import {
  bodyOf,
  checkInput,
  checkOptions,
  feedOf,
  sharedOptions,
  type TarInput,
  type TarInputs,
  withOneBody,
  type WriteOptions,
} from "./input.ts";
import { Repeats } from "./repeats.ts";

/**
 * The exact length of the archive that `writeTar` makes of these entries, as for
 * a `Content-Length`. It reads no body, so a stream needs its `size`, and it
 * refuses `compression`.
 *
 * ```ts
 * import { tarSize, writeTar } from "@tartan/tar";
 * import { assertEquals } from "@std/assert";
 *
 * const entries = [{ path: "a.txt", body: "hi" }];
 * const bytes = await new Response(writeTar(entries)).bytes();
 * assertEquals(tarSize(entries), bytes.length);
 * ```
 */
export function tarSize(
  entries: Iterable<TarInput>,
  options?: WriteOptions,
): number;
/** For entries that arrive over time, such as those of `readTree`, it gives a promise. */
export function tarSize(
  entries: AsyncIterable<TarInput> | ReadableStream<TarInput>,
  options?: WriteOptions,
): Promise<number>;
export function tarSize(
  entries: TarInputs,
  options: WriteOptions = {},
): number | Promise<number> {
  if (typeof entries !== "object" || !(Symbol.iterator in entries)) {
    return sumOverTime(feedOf(entries), options);
  }
  const sum = new Sum(options, entries);
  for (const input of entries) sum.add(input);
  return sum.end();
}

function sumOverTime(
  feed: Feed<TarInput>,
  options: WriteOptions,
): Promise<number> {
  return closing(feed, options.signal, async () => {
    const sum = new Sum(options);
    for (let step; !(step = await feed.next()).done;) {
      sum.add(step.value);
      if (isSliceOver()) await nextSlice();
    }
    return sum.end();
  });
}

/** Adds up the length of each entry in turn. */
class Sum {
  readonly #options: WriteOptions;
  readonly #shared: SharedOptions;
  readonly #repeats: Repeats;
  #length = END_MARKER_SIZE;

  constructor(options: WriteOptions, list?: unknown) {
    checkOptions(options);
    if (options.compression) {
      const why = "only compressing tells that length; leave it out";
      throw new TypeError(`Cannot use compression with tarSize: ${why}`);
    }
    this.#options = options;
    this.#shared = sharedOptions(options, list);
    this.#repeats = new Repeats(options, list);
  }

  end(): number {
    this.#shared.end();
    return this.#length;
  }

  add(entry: TarInput): void {
    const [given, options] = [withOneBody(entry), this.#options];
    checkInput(given, this.#shared);
    const input = this.#repeats.add(given);
    const body = bodyOf(input);
    // It stays open, for the writing that follows.
    claim(body);
    const known = isContent(body) ? undefined : readNow(body)?.length;
    const size = known ?? sizeOf(body) ?? input.size;
    if (size === undefined) {
      const why = "its body is a stream, so tarSize needs its size";
      throw cannotWrite(input, "size-mismatch", why);
    }
    const header = prepare(input, size, options);
    if (header.size !== size) throw mismatch(header, size);
    this.#length += padded(header.sparse ? storedSize(header.sparse) : size);
    const reserve = (count: number): Uint8Array => {
      this.#length += count;
      return new Uint8Array(count);
    };
    encodeEntry({ reserve }, header, { format: options.format });
  }
}
