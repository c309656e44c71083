import { END_MARKER_SIZE, RECORD_SIZE } from "../../codec/block.ts";
import { TarError } from "../../codec/error.ts";
import { resolveLimits } from "../../codec/limits.ts";
import { checkMissingMarker, Tail } from "../../codec/tail.ts";
import { BLOCK_SIZE } from "../../schema/layout.ts";
import { detectCompression } from "../compression/decompress.ts";
import { seekableGzip } from "../compression/gzip/seekable.ts";
import { plugin } from "../compression/plugin.ts";
import { takeOptions } from "../options/take_options.ts";
import { readTail } from "../read/scan.ts";
import { eitherSignal, ignore } from "../runtime/abort.ts";
import { readInOrder } from "../source/in_order.ts";
import type { NodeFile, OpenFile } from "../source/ranges.ts";
import { Scheduler } from "../source/scheduler.ts";
import { withOrigin } from "../stream/entry_source.ts";
import type { RangeSource } from "../stream/range_source.ts";
import { Decompressed } from "./decompressed.ts";
import type { ArchiveEntry, Shared } from "./entry.ts";
import { EntryTable } from "./entry_table.ts";
import { loadIndex } from "./load_index.ts";
import type { OpenOptions } from "./options.ts";
import { randomAccess } from "./random_access.ts";
import { refuseIndex, saveIndex, type ScanResult } from "./saved_index.ts";
import { scanArchive } from "./scan_archive.ts";
import { archiveOf, type TarArchive } from "./tar_archive.ts";

/**
 * Opens an archive for random access. For an uncompressed archive, it reads
 * only the headers. For a compressed archive, it decompresses everything once,
 * unless you pass an `index`. An http(s) URL, as a `URL` or a string, is read
 * with range requests. If you pass an open file, you must close it yourself.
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
    | string
    | RangeSource
    | ArchiveEntry,
  options: OpenOptions = {},
): Promise<TarArchive> {
  // A Node stream cannot seek, so we will throw and leave it open for the
  // caller. Add a listener so that an "error" event on the stream does not
  // become an uncaught exception.
  if (Object(source).pipe) Object(source).on?.("error", ignore);
  const taken = takeOptions("open", options);
  if (taken.span !== undefined && !(taken.span >= 1)) {
    throw new TypeError(
      `Cannot set span to ${taken.span}: give a number of bytes`,
    );
  }
  const aborter = new AbortController();
  const signal = taken.signal
    ? eitherSignal(aborter.signal, taken.signal)
    : aborter.signal;
  try {
    const archive = await open(source, { ...taken, signal }, aborter);
    return withOrigin(archive, "archive", options);
  } catch (error) {
    aborter.abort(error);
    throw error;
  }
}

const SEEKABLE_GZIP = plugin(seekableGzip);
let lastId = 0;

async function open(
  source: unknown,
  options: OpenOptions & { signal: AbortSignal },
  aborter: AbortController,
): Promise<TarArchive> {
  const { index, signal, encoding } = options;
  const limits = resolveLimits(options.limits);
  const ranges = new Scheduler(await randomAccess(source, options), signal);
  const plugins = [...options.plugins ?? [], SEEKABLE_GZIP];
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
  // A change to a compressed archive is already detected by the checksum of
  // each page.
  const mayChange = ranges.source.mayChange && !checkpoints;
  const staleBy = loaded ? "index" : mayChange ? "source" : undefined;
  lastId++;
  const shared: Shared = {
    id: lastId,
    data,
    width: ranges.source.width ?? 1,
    limits,
    signal,
    encoding,
    staleBy,
  };
  const table = new EntryTable(found.headers, shared);
  if (loaded) await applyOptions(table, loaded, options);
  return archiveOf(table, {
    index: () => saveIndex({ ...found, encoding }, ranges),
    close() {
      const message = "Cannot read any further: the archive is closed";
      aborter.abort(new TarError("stale-entry", message));
      if (data instanceof Decompressed) data.close();
      return Promise.resolve();
    },
  });
}

/**
 * Applies options such as `limits`, `onHeader` and `onWarning` to a loaded
 * index, so that they have the same effect as during a scan.
 */
async function applyOptions(
  table: EntryTable,
  { warnings, encoding, headers: { end }, checkpoints }: ScanResult,
  options: OpenOptions,
): Promise<void> {
  const { data } = table.shared;
  const isLimited = Object.entries(options.limits ?? {})
    .some(([name, value]) => name !== "bufferSize" && value !== undefined);
  // If either the index or the caller sets an encoding, recompute the name
  // hashes, since the names may now decode differently.
  if (isLimited || options.onHeader || encoding || options.encoding) {
    await table.decodeAll(options);
  }
  await checkTail(data, end, options);
  for (const warning of warnings) {
    if (warning.code === "missing-end-marker") {
      const hasZeroBlock = data.size - end >= BLOCK_SIZE;
      const ending = {
        offset: data.size,
        hasZeroBlock,
        isVerified: Boolean(checkpoints),
      };
      checkMissingMarker(ending, options.requireEndMarker);
    }
    options.onWarning?.({ ...warning });
  }
}

/**
 * Throws if a second archive follows the end marker. An index that was created
 * with `ignoreZeros: false` lacks that archive's entries.
 */
async function checkTail(
  data: Shared["data"],
  end: number,
  { ignoreZeros }: OpenOptions,
): Promise<void> {
  const start = end + END_MARKER_SIZE;
  // Most archives end at the end marker, or are padded to the end of that
  // record. For those we skip the check, which saves a request.
  const isPadding = data.size === Math.ceil(start / RECORD_SIZE) * RECORD_SIZE;
  if (ignoreZeros === false || data.size <= start || isPadding) return;
  const tail = new Tail(end, start);
  await readTail(readInOrder(data, { start }), tail);
  try {
    tail.finish();
  } catch (error) {
    throw ignoreZeros ? refuseIndex("was made without ignoreZeros") : error;
  }
}
