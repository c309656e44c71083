import type { EntryType } from "../../codec/header.ts";
import { takeOptions } from "../options/take_options.ts";
import { openSource } from "../source/input.ts";
import { withOrigin } from "../stream/entry_source.ts";
import { toStream } from "../stream/feed.ts";
import { Inlet } from "../stream/inlet.ts";
import type { StreamEntry, TarEntry } from "./entry.ts";
import type { ReadOptions } from "./options.ts";
import { Reader } from "./reader.ts";

/** Options of {@link UntarStream}. */
export interface UntarOptions extends ReadOptions {
  /**
   * What happens if the next entry is requested before a file has been read. `"skip"`,
   * the default, skips the file's content. `"wait"` delays the next entry until the
   * content has been read, cancelled, or replaced by `with`. A pipeline of transform
   * streams needs `"wait"`.
   */
  unread?: "skip" | "wait" | undefined;
}

/** An entry of {@link UntarStream}. As in @std/tar, only a file has a `readable`. */
export type UntarEntry =
  & Omit<TarEntry, "type" | "readable">
  & (
    | { type: "file"; readonly readable: TarEntry["readable"] }
    | { type: Exclude<EntryType, "file">; readonly readable?: undefined }
  );

/**
 * {@link readTar}, for `pipeThrough`. Read each entry before asking for the next,
 * or set `unread: "wait"`.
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
  /** Accepts the bytes of an archive, compressed or not. */
  readonly writable: WritableStream<Uint8Array>;
  /** Yields the archive's entries. */
  readonly readable: ReadableStream<UntarEntry>;

  /** Accepts the options of {@link readTar}, and `unread`. */
  constructor(options: UntarOptions = {}) {
    const taken = takeOptions("untar", options);
    const { writable, readable } = untar(taken, (entry) => entry as UntarEntry);
    this.writable = writable;
    this.readable = withOrigin(readable, "archive", options);
  }
}

/**
 * Creates the writable and readable sides of an untar stream. `present`
 * converts each entry to the value that the readable side yields.
 */
export function untar<T>(
  options: UntarOptions,
  present: (entry: StreamEntry, reader: Reader) => T,
): { writable: WritableStream<Uint8Array>; readable: ReadableStream<T> } {
  // With `unread: "wait"`, the reader may be waiting for the user to read an
  // entry. If the writable side is aborted, fail the reader to end that wait.
  const inlet = new Inlet<Uint8Array>((reason) => {
    if (options.unread === "wait") reader.fail(reason);
  });
  const reader = new Reader(openSource(inlet.values()), options, {
    hidesEmptyStreams: true,
  });
  const readable = toStream<T>({
    async next() {
      if (options.unread === "wait") await reader.untilReleased();
      const { done, value } = await reader.next();
      return done ? { done, value } : { value: present(value, reader) };
    },
    cancel: (reason) => reader.return(reason),
  });
  return { writable: inlet, readable };
}
