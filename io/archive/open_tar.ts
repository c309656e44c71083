import { cannotRead } from "../../codec/error.ts";
import { resolveLimits } from "../../codec/limits.ts";
import {
  checkKeys,
  PARSING,
  READING,
  REQUESTING,
} from "../../codec/options.ts";
import { BLOCK_SIZE } from "../../schema/layout.ts";
import { detectCompression } from "../compression/decompress.ts";
import { plugin } from "../compression/framing.ts";
import { seekableGzip } from "../compression/gzip/seekable.ts";
import { randomAccess } from "../source/random_access.ts";
import type { NodeFile, OpenFile, RangeSource } from "../source/ranges.ts";
import { ReadAhead } from "../source/read_ahead.ts";
import { Decompressed } from "./decompressed.ts";
import { type ArchiveEntry, CONFIRM } from "./entry.ts";
import { EntryTable } from "./entry_table.ts";
import { loadIndex } from "./load_index.ts";
import { findEntry, follow } from "./lookup.ts";
import type { OpenOptions } from "./options.ts";
import {
  refuseIndex,
  saveIndex,
  type ScanResult,
  type TarIndex,
} from "./saved_index.ts";
import { scanArchive } from "./scan_archive.ts";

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
  checkKeys(options, PARSING, READING, REQUESTING, "index span");
  if (options.span !== undefined && !(options.span >= 1)) {
    throw new TypeError(
      `Cannot set span to ${options.span}: give a number of bytes`,
    );
  }
  const { index, signal } = options;
  const limits = resolveLimits(options.limits);
  const ranges = new ReadAhead(await randomAccess(source, options), signal);
  const plugins = [...options.plugins ?? [], plugin(seekableGzip)];
  const compression = detectCompression(
    await ranges.read(0, BLOCK_SIZE),
    plugins,
  );
  const loaded = index === undefined
    ? undefined
    : await loadIndex(index, ranges, options);
  const found = loaded ??
    await scanArchive(ranges, compression && plugins, options);
  const { checkpoints } = found;
  if (compression?.name !== checkpoints?.compression) {
    throw refuseIndex("belongs to another archive");
  }
  if (
    checkpoints?.list.some((it) => it.stateSize > 0) &&
    !("resume" in compression!)
  ) {
    throw refuseIndex(`was made without your ${compression!.name} plug-in`);
  }
  const data = checkpoints
    ? new Decompressed(ranges, compression!, checkpoints, limits)
    : ranges;
  const table = new EntryTable(found.headers, {
    data,
    limits,
    signal,
    encoding: options.encoding,
    isFromIndex: loaded !== undefined,
  });
  if (loaded) await applyOptions(table, loaded, options);
  return {
    [Symbol.iterator]: () => table.entries(),
    async get(path, how = {}) {
      const number = how.follow ? follow(table, path) : findEntry(table, path);
      return number < 0 ? undefined : await table.entry(number)[CONFIRM]();
    },
    index: () => saveIndex({ ...found, encoding: options.encoding }, ranges),
  };
}

/** Gives the options, but for `ignoreZeros`, the effect that they have on a scan. */
async function applyOptions(
  table: EntryTable,
  { warnings, encoding }: ScanResult,
  options: OpenOptions,
): Promise<void> {
  const { entries, entrySize, totalSize, metadataSize } = options.limits ?? {};
  const isLimited =
    (entries ?? entrySize ?? totalSize ?? metadataSize) !== undefined;
  if (isLimited || options.onHeader || encoding !== options.encoding) {
    await table.decodeAll(options.onHeader);
  }
  for (const warning of warnings) {
    if (warning.code === "missing-end-marker" && options.requireEndMarker) {
      const why = "it stops without its end marker";
      throw cannotRead("truncated", why, { offset: warning.offset });
    }
    options.onWarning?.({ ...warning });
  }
}
