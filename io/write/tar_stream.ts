import { Channel } from "../stream/channel.ts";
import { toStream } from "../stream/feed.ts";
import type { TarInput, WriteOptions } from "./input.ts";
import { readTar } from "../read/read_tar.ts";
import type { ReadOptions, TarEntry } from "../read/reader.ts";
import { writeTar } from "./write_tar.ts";

/**
 * {@link readTar}, for `pipeThrough`. Read each entry before asking for the next.
 *
 * ```ts
 * import { UntarStream, writeTar } from "@tartan/tar";
 * import { assertEquals } from "@std/assert";
 *
 * const archive = writeTar([{ path: "a.txt", body: "hi" }]);
 * for await (const entry of archive.pipeThrough(new UntarStream())) {
 *   assertEquals(await entry.text(), "hi");
 * }
 * ```
 */
export class UntarStream {
  /** Takes the bytes of an archive, compressed or not. */
  readonly writable: WritableStream<Uint8Array>;
  /** Gives its entries. */
  readonly readable: ReadableStream<TarEntry>;

  /** Takes the options of {@link readTar}. */
  constructor(options: ReadOptions = {}) {
    const { writable, values } = inlet<Uint8Array>();
    this.writable = writable;
    this.readable = toStream(readTar(values, options));
  }
}

/**
 * {@link writeTar}, for `pipeThrough` or entry by entry. As with any transform
 * stream, a write settles only while something reads the other side.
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
  /** Takes entries. */
  readonly writable: WritableStream<TarInput>;
  /** Gives the bytes of the archive. */
  readonly readable: ReadableStream<Uint8Array<ArrayBuffer>>;

  /** Takes the options of {@link writeTar}. */
  constructor(options: WriteOptions = {}) {
    // An abort must get past a write that is waiting for its body.
    const aborter = new AbortController();
    const { writable, values } = inlet<TarInput>((why) => aborter.abort(why));
    const signal = AbortSignal.any(
      [aborter.signal, options.signal ?? []].flat(),
    );
    this.writable = writable;
    this.readable = writeTar(values, { ...options, signal });
  }
}

/**
 * A writable stream and the values written to it. `TransformStream` would not
 * do: it asks for the next entry while the last one's body is still being read.
 */
function inlet<T>(
  onAbort?: (reason: unknown) => void,
): { writable: WritableStream<T>; values: AsyncIterable<T> } {
  const channel = new Channel<T>();
  let controller: WritableStreamDefaultController;
  const writable = new WritableStream<T>({
    start(given) {
      controller = given;
      controller.signal.addEventListener("abort", () => {
        channel.fail(controller.signal.reason);
        onAbort?.(controller.signal.reason);
      });
    },
    write: (value) => channel.send(value),
    close: () => channel.end(),
  });
  const iterator: AsyncIterator<T> = {
    next: () => channel.next(),
    return(reason: unknown) {
      // With no reason the archive is whole, and the padding after it is dropped.
      if (reason === undefined) channel.end();
      else {
        channel.fail(reason);
        if (!controller.signal.aborted) controller.error(reason);
      }
      return Promise.resolve({ done: true, value: undefined });
    },
  };
  return { writable, values: { [Symbol.asyncIterator]: () => iterator } };
}
