import { END_MARKER_SIZE, padded } from "../../codec/block.ts";
import { encodeEntry } from "../../codec/encoder.ts";
import { storedSize } from "../../codec/sparse.ts";
import { Content } from "../stream/content.ts";
import { type Feed, onAbort } from "../stream/feed.ts";
import { isSliceOver, nextSlice } from "../stream/time_slice.ts";
import { mismatch } from "./body.ts";
import { readNow, sizeOf } from "./body_source.ts";
import { cannotWrite, prepare } from "./header.ts";
import {
  bodyOf,
  checkOptions,
  checkPath,
  feedOf,
  type TarInput,
  type TarInputs,
  type WriteOptions,
} from "./input.ts";
import { storeOnce } from "./repeats.ts";

/**
 * The exact length of the archive that `writeTar` makes of these entries before
 * any compression, as for a `Content-Length`. It reads no body, so a stream
 * needs its `size`.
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
  const measure = measurer(options);
  let size = END_MARKER_SIZE;
  for (const input of entries) size += measure(input);
  return size;
}

async function sumOverTime(
  feed: Feed<TarInput>,
  options: WriteOptions,
): Promise<number> {
  const stopListening = onAbort(options.signal, (why) => feed.close(why));
  try {
    const measure = measurer(options);
    let size = END_MARKER_SIZE;
    for (let step; !(step = await feed.next()).done;) {
      size += measure(step.value);
      if (isSliceOver()) await nextSlice();
    }
    return size;
  } finally {
    stopListening();
    await feed.close();
  }
}

/** A function that gives the length of each entry in turn. */
function measurer(options: WriteOptions): (input: TarInput) => number {
  checkOptions(options);
  const once = storeOnce(options);
  return (given) => {
    checkPath(given);
    const input = once(given);
    const body = bodyOf(input);
    const known = body instanceof Content ? undefined : readNow(body)?.length;
    const size = known ?? sizeOf(body) ?? input.size;
    if (size === undefined) {
      const why = "its body is a stream, so tarSize needs its size";
      throw cannotWrite(input, "size-mismatch", why);
    }
    const header = prepare(input, size, options);
    if (header.size !== size) throw mismatch(header, size);
    let length = padded(header.sparse ? storedSize(header.sparse) : size);
    const reserve = (count: number): Uint8Array => {
      length += count;
      return new Uint8Array(count);
    };
    encodeEntry({ reserve }, header, { format: options.format });
    return length;
  };
}
