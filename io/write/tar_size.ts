import { padded } from "../../codec/block.ts";
import { encodeEntry, type Space } from "../../codec/encoder.ts";
import { storedSize } from "../../codec/extents.ts";
import { closing, closingOnError, ignore } from "../runtime/abort.ts";
import { isSliceOver, nextSlice } from "../runtime/time_slice.ts";
import type { TarInput, TarInputs } from "../stream/tar_input.ts";
import { mismatch } from "./body_writer.ts";
import { Entries } from "./entries.ts";
import { cannotWrite, prepareHeader } from "./header.ts";
import { type Item, toItem } from "./item.ts";
import { LinkKeeper } from "./link_keeper.ts";
import {
  endSize,
  isCompressed,
  takeWriteOptions,
  type WriteOptions,
} from "./options.ts";
import { linkRules } from "./writer.ts";

/**
 * Computes the exact length of the archive that `writeTar` would create from
 * these entries, for example for a `Content-Length` header. It reads no body,
 * so an entry whose body is a stream needs a `size`. It throws if `compression`
 * is set. If `entries` is a generator, it is consumed. Body streams are left
 * open.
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
/** For async entries, such as those of `readTree`, the result is a promise. */
export function tarSize(
  entries: AsyncIterable<TarInput> | ReadableStream<TarInput>,
  options?: WriteOptions,
): Promise<number>;
export function tarSize(
  entries: TarInputs,
  options: WriteOptions = {},
): number | Promise<number> {
  const items = new Entries(entries, toItem);
  if (!(Symbol.iterator in entries)) return sumOverTime(items, options);
  // For an array of entries, leave the body streams open even after a failure,
  // so that the user can try again.
  const closable = items.isList ? { close: ignore } : items;
  return closingOnError(closable, () => {
    const sum = new Sum(items, options);
    for (const item of items.allNow()) sum.add(item);
    return sum.end();
  });
}

function sumOverTime(entries: Entries, options: WriteOptions): Promise<number> {
  return closing(entries, options.signal, async () => {
    const sum = new Sum(entries, options);
    while (true) {
      options.signal?.throwIfAborted();
      const item = entries.poll() ?? await entries.next();
      if (!item) break;
      sum.add(item);
      if (isSliceOver()) await nextSlice();
    }
    options.signal?.throwIfAborted();
    return sum.end();
  });
}

/** Adds up the length of each entry in turn. */
class Sum implements Space {
  readonly #options: WriteOptions;
  readonly #links: LinkKeeper;
  #length = 0;

  constructor(entries: Entries, options: WriteOptions) {
    this.#options = takeWriteOptions(options, entries.origin);
    if (isCompressed(this.#options)) {
      const why = "a compressed size cannot be computed in advance";
      throw new TypeError(`Cannot use compression with tarSize: ${why}`);
    }
    this.#links = new LinkKeeper(linkRules(entries, this.#options));
  }

  add(given: Item): void {
    const item = this.#links.keep(given, this.#links.note(given));
    const size = item.body.size ?? item.statedSize;
    if (size === undefined) {
      const why = "its body is a stream, so tarSize needs its size";
      throw cannotWrite(item.header, "size-mismatch", why);
    }
    const header = prepareHeader(item, size, this.#options);
    if (header.size !== size) throw mismatch(header, size);
    encodeEntry(this, header, { format: this.#options.format });
    this.#length += padded(header.sparse ? storedSize(header.sparse) : size);
    // Cancelling lets a reader with `unread: "wait"` move on to its next entry.
    if (item.body.lifetime === "passing") item.body.cancel();
  }

  /**
   * Adds a header's size to the total, and returns a scratch buffer for the
   * encoder.
   */
  reserve(count: number): Uint8Array {
    this.#length += count;
    return new Uint8Array(count);
  }

  end(): number {
    this.#links.finish();
    return this.#length + endSize(this.#length, this.#options.recordSize);
  }
}
