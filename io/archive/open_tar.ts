import { cannotRead, TarError } from "../../codec/error.ts";
import { resolveLimits } from "../../codec/limits.ts";
import {
  checkKeys,
  copyOptions,
  PARSING,
  READING,
  REQUESTING,
} from "../../codec/options.ts";
import { BLOCK_SIZE } from "../../schema/layout.ts";
import { detectCompression } from "../compression/decompress.ts";
import { seekableGzip } from "../compression/gzip/seekable.ts";
import { plugin } from "../compression/plugin.ts";
import { eitherSignal, ignore } from "../runtime/abort.ts";
import type { NodeFile, OpenFile, RangeSource } from "../source/ranges.ts";
import { Scheduler } from "../source/scheduler.ts";
import { CONFIRM } from "../stream/runs.ts";
import { Decompressed } from "./decompressed.ts";
import type { ArchiveEntry } from "./entry.ts";
import { EntryTable } from "./entry_table.ts";
import { loadIndex } from "./load_index.ts";
import { findEntry, follow } from "./lookup.ts";
import type { OpenOptions } from "./options.ts";
import { randomAccess } from "./random_access.ts";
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

/** What {@link openTar} gives. `await using` closes it, where the language has that. */
export type OpenArchive =
  & TarArchive
  & {
    /** Ends its requests and decoders. Reads, under way or later, reject. */
    close(): Promise<void>;
  }
  & (typeof Symbol extends { asyncDispose: infer Key extends symbol }
    ? { [K in Key]: () => Promise<void> }
    : unknown);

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
): Promise<OpenArchive> {
  // A stream is refused, and left to the caller, but its error must not go uncaught.
  if (Object(source).pipe) Object(source).on?.("error", ignore);
  checkKeys(options, ...LISTS);
  if (options.span !== undefined && !(options.span >= 1)) {
    throw new TypeError(
      `Cannot set span to ${options.span}: give a number of bytes`,
    );
  }
  const aborter = new AbortController();
  const signal = eitherSignal(aborter.signal, options.signal);
  try {
    return await open(
      source,
      { ...copyOptions(options, ...LISTS), signal },
      aborter,
    );
  } catch (error) {
    aborter.abort(error);
    throw error;
  }
}

const LISTS = [PARSING, READING, REQUESTING, "index span"];
const DISPOSE = Object(Symbol).asyncDispose ??
  Symbol.for("Symbol.asyncDispose");

async function open(
  source: object,
  options: OpenOptions & { signal: AbortSignal },
  aborter: AbortController,
): Promise<OpenArchive> {
  const { index, signal } = options;
  const limits = resolveLimits(options.limits);
  const ranges = new Scheduler(await randomAccess(source, options), signal);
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
    // Decompressed pages have checksums of their own.
    doubt: loaded
      ? "index"
      : ranges.source.mayChange && !checkpoints
      ? "source"
      : undefined,
  });
  if (loaded) await applyOptions(table, loaded, options);
  const close = (): Promise<void> => {
    const message = "Cannot read on: the archive is closed";
    aborter.abort(new TarError("stale-entry", message));
    if (data instanceof Decompressed) data.close();
    return Promise.resolve();
  };
  const archive: TarArchive = {
    [Symbol.iterator]: () => table.entries(),
    async get(path, how = {}) {
      signal.throwIfAborted();
      const seen = new Set<number>();
      const number = (how.follow ? follow : findEntry)(table, path, seen);
      const entry = number < 0 ? undefined : table.entry(number);
      // An entry with data is compared as that is read, in the same request.
      if (entry && table.locate(number).stored === 0) seen.add(number);
      await Promise.all([...seen].map((it) => table.entry(it)[CONFIRM]()));
      return entry;
    },
    index: () => saveIndex({ ...found, encoding: options.encoding }, ranges),
  };
  return { ...archive, close, [DISPOSE]: close } as OpenArchive;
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
