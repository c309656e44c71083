import { toStream } from "../stream/feed.ts";
import { inlet } from "../stream/inlet.ts";
import { readTar } from "./read_tar.ts";
import type { ReadOptions, TarEntry } from "./reader.ts";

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
    const entries = readTar(values, options);
    // At once, or a read that the loop returns would look like one it gave up.
    this.readable = toStream(entries, (reason) => entries.return!(reason));
  }
}
