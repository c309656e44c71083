import { openSource, type TarSource } from "../source/source.ts";
import { closingOnError } from "../stream/feed.ts";
import { Reader, type ReadOptions, type TarEntry } from "./reader.ts";

/**
 * Reads the entries of an archive in order. Compression is detected from the
 * bytes. Moving on skips whatever was left unread; `break`, an error or an
 * abort cancels the source. After the last entry, a stream is read to its end.
 *
 * ```ts
 * import { readTar, writeTar } from "@tartan/tar";
 * import { assertEquals } from "@std/assert";
 *
 * const archive = writeTar([{ path: "a.txt", body: "hi" }]);
 * for await (const entry of readTar(archive)) {
 *   assertEquals([entry.path, await entry.text()], ["a.txt", "hi"]);
 * }
 * ```
 */
export function readTar(
  source: TarSource,
  options: ReadOptions = {},
): AsyncIterableIterator<TarEntry> {
  const input = openSource(source);
  return closingOnError(input, () => new Reader(input, options));
}
