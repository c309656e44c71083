import type { ParseOptions } from "../../codec/decoder.ts";
import type { Compression } from "../compression/compression.ts";
import type { NodeFile, OpenFile, RangeSource } from "../source/ranges.ts";
import type { HttpOptions } from "../source/remote.ts";
import { openArchive } from "./archive.ts";
import type { ArchiveEntry } from "./entry.ts";
import type { TarIndex } from "./saved_index.ts";

/** Options of {@link openTar}. */
export interface OpenOptions extends ParseOptions, HttpOptions {
  /** An index of this archive, so that nothing is scanned. */
  index?: TarIndex;
  /** Compressions to detect, beside gzip and zstd. */
  plugins?: readonly Compression[];
  /** How many decompressed bytes lie between checkpoints. 1 MiB by default. */
  span?: number;
}

/** An archive with random access. Iterate it as often as you like. */
export interface TarArchive extends Iterable<ArchiveEntry> {
  /**
   * The last entry of a name; `a`, `./a` and `/a/` are one name. With `follow`,
   * links are resolved, and one that dangles, loops or leaves the archive gives
   * `undefined`.
   */
  get(
    path: string,
    options?: { follow?: boolean },
  ): Promise<ArchiveEntry | undefined>;
  /** Data to save as JSON, and to give to `openTar` next time. */
  index(): Promise<TarIndex>;
}

/**
 * Opens an archive for random access. Of a plain one it reads only the headers;
 * a compressed one it reads through once, unless it is given an index. A URL is
 * read by HTTP range requests. An open file stays yours to close.
 *
 * ```ts
 * import { buildTar, openTar } from "@tartan/tar";
 * import { assertEquals } from "@std/assert";
 *
 * const entries = [{ path: "a.txt", body: "hello, world" }];
 * const bytes = buildTar(entries, { compression: "gzip" });
 * const index = await (await openTar(bytes)).index();
 *
 * const archive = await openTar(bytes, { index });
 * const entry = await archive.get("a.txt");
 * assertEquals(await entry?.slice(7).text(), "world");
 * ```
 */
export async function openTar(
  source:
    | Uint8Array
    | ArrayBuffer
    | Blob
    | OpenFile
    | NodeFile
    | URL
    | RangeSource
    | ArchiveEntry,
  options: OpenOptions = {},
): Promise<TarArchive> {
  if (options.span !== undefined && !(options.span >= 1)) {
    throw new TypeError(
      `Cannot set span to ${options.span}: give a number of bytes`,
    );
  }
  return await openArchive(source, options);
}
