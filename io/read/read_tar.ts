import { takeOptions } from "../options/take_options.ts";
import { closeInput, openSource, type TarSource } from "../source/input.ts";
import { withOrigin } from "../stream/entry_source.ts";
import type { TarEntry } from "./entry.ts";
import type { ReadOptions } from "./options.ts";
import { Reader, type ReaderRules } from "./reader.ts";

/**
 * Reads the entries of an archive in order. Compression is detected from the bytes.
 * Content that you do not read is skipped when the loop moves on. `break`, an error or
 * an abort cancels the source. After the last entry, a stream is read to its end.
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
  return withOrigin(
    openReader(source, () => takeOptions("read", options)),
    "archive",
    options,
  );
}

/** Creates a reader. If `getOptions` throws, the source is cancelled. */
export function openReader(
  source: TarSource,
  getOptions: () => ReadOptions,
  rules?: ReaderRules,
): Reader {
  const input = openSource(source);
  try {
    return new Reader(input, getOptions(), rules);
  } catch (error) {
    closeInput(input, error);
    throw error;
  }
}
