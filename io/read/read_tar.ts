import { checkKeys, PARSING, READING } from "../../codec/options.ts";
import { closingOnError } from "../runtime/abort.ts";
import { openSource, type TarSource } from "../source/source.ts";
import { integrityCheck } from "./integrity.ts";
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
  return closingOnError(input, () => {
    // The last two are passed over, for the sake of an object shared with `extract`.
    checkKeys(options, PARSING, READING, "integrity exclude filter");
    const check = integrityCheck(options.integrity);
    return new Reader(check(input), options);
  });
}
