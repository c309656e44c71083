import { Reader, type ReadOptions, type TarEntry } from "./reader.ts";
import { type TarSource, toChunks } from "../source/source.ts";

/**
 * Reads the entries of an archive in order. Compression is detected from the
 * bytes. Moving on skips whatever was left unread; `break`, an error or an
 * abort cancels the source.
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
  return new Reader(toChunks(source), options);
}
