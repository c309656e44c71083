import { eitherSignal } from "../runtime/abort.ts";
import { SMALL_BODY } from "../stream/body.ts";
import type { Bytes } from "../stream/bytes.ts";
import { type Puller, toStream } from "../stream/feed.ts";
import { Inlet } from "../stream/inlet.ts";
import type { TarInput } from "../stream/tar_input.ts";
import { BytesBody } from "./bodies.ts";
import { cancelInput, claimInput, Entries } from "./entries.ts";
import { type Item, toItem } from "./item.ts";
import { takeWriteOptions, type WriteOptions } from "./options.ts";
import { pullArchive } from "./write_tar.ts";

/**
 * {@link writeTar} as a transform stream, for `pipeThrough` or for writing entry by
 * entry. As with any transform stream, a write settles only while something reads the
 * other side.
 *
 * ```ts
 * import { parseTar, TarStream } from "@tartan/tar";
 * import { assertEquals } from "@std/assert";
 *
 * const tar = new TarStream();
 * const bytes = new Response(tar.readable).bytes();
 * const writer = tar.writable.getWriter();
 * await writer.write({ path: "a.txt", body: "hi" });
 * await writer.close();
 * assertEquals(parseTar(await bytes)[0].path, "a.txt");
 * ```
 */
export class TarStream {
  /** Accepts the entries to write. */
  readonly writable: WritableStream<TarInput>;
  /** Yields the bytes of the archive. */
  readonly readable: ReadableStream<Uint8Array<ArrayBuffer>>;

  /** Accepts the options of {@link writeTar}. */
  constructor(options: WriteOptions = {}) {
    const { writable, chunks } = tar<TarInput>(
      takeWriteOptions(options, undefined),
      withBufferedContent,
    );
    this.writable = writable;
    this.readable = toStream(chunks);
  }
}

/**
 * Creates the writable side of a tar stream, and the source of the chunks for
 * its readable side. `options` must already be validated.
 */
export function tar<T extends TarInput>(
  options: WriteOptions,
  convert: (input: TarInput) => Item,
): { writable: WritableStream<T>; chunks: Puller<Bytes> } {
  // An abort of the writable must interrupt a write that is waiting for its body.
  const aborter = new AbortController();
  const inlet = new Inlet<T>((reason) => aborter.abort(reason), {
    claim: claimInput,
    discard: cancelInput,
  });
  const signal = eitherSignal(aborter.signal, options.signal);
  const chunks = pullArchive(new Entries(inlet.values(), convert), {
    ...options,
    signal,
  });
  return { writable: inlet, chunks };
}

/**
 * Converts an input to an item, and copies its content now if the reader has
 * already buffered it. An upstream transform stream requests the next entry as
 * soon as it has passed one to us, and after that the content cannot be read.
 */
function withBufferedContent(input: TarInput): Item {
  const item = toItem(input);
  const bytes = item.body.archive && item.body.readNow();
  if (!bytes) return item;
  return {
    ...item,
    body: new BytesBody(bytes.length > SMALL_BODY ? bytes : bytes.slice()),
  };
}
