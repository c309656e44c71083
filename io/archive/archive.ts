// Puts an open archive together, from a scan or from an index.

import { BLOCK_SIZE } from "../../schema/layout.ts";
import { Decoder } from "../../codec/decoder.ts";
import { TarError, type TarWarning } from "../../codec/error.ts";
import { resolveLimits } from "../../codec/limits.ts";
import type { Compression } from "../compression/compression.ts";
import { detectCompression } from "../compression/decompress.ts";
import { plugin } from "../compression/framing.ts";
import { seekableGzip } from "../compression/gzip/seekable.ts";
import { Decompressor } from "../read/decompressor.ts";
import { randomAccess } from "../source/random_access.ts";
import { ReadAhead, readBetween, readInOrder } from "../source/read_ahead.ts";
import { CheckpointRecorder } from "./checkpoints.ts";
import { Decompressed } from "./decompressed.ts";
import { CONFIRM } from "./entry.ts";
import { EntryTable } from "./entry_table.ts";
import { recordHeaders } from "./header_groups.ts";
import { loadIndex } from "./load_index.ts";
import { findEntry, follow } from "./lookup.ts";
import type { OpenOptions, TarArchive } from "./open_tar.ts";
import { refuseIndex, saveIndex, type ScanResult } from "./saved_index.ts";

const DEFAULT_SPAN = 2 ** 20;
/** More than this with no checkpoint makes seeking slow. */
const LONG_SPAN = 2 ** 26;
const MAX_WARNINGS = 100;

/** Does the work of {@link openTar}. */
export async function openArchive(
  given: object,
  options: OpenOptions,
): Promise<TarArchive> {
  const { index, signal } = options;
  const limits = resolveLimits(options.limits);
  const source = new ReadAhead(await randomAccess(given, options), signal);
  const plugins = [...options.plugins ?? [], plugin(seekableGzip)];
  const compression = detectCompression(
    await source.read(0, BLOCK_SIZE),
    plugins,
  );
  const loaded = index === undefined
    ? undefined
    : await loadIndex(index, source, options);
  const found = loaded ??
    await scanArchive(source, compression && plugins, options);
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
    ? new Decompressed(source, compression!, checkpoints, limits)
    : source;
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
    index: () => saveIndex({ ...found, encoding: options.encoding }, source),
  };
}

/** Reads the headers. Given `plugins`, it decompresses, and sets checkpoints in the same pass. */
async function scanArchive(
  source: ReadAhead,
  plugins: Compression[] | undefined,
  options: OpenOptions,
): Promise<ScanResult> {
  const { signal } = options;
  const warnings: TarWarning[] = [];
  const onWarning = (warning: TarWarning): void => {
    const isKept = warnings.length < MAX_WARNINGS ||
      warning.code === "missing-end-marker";
    if (isKept) warnings.push({ ...warning });
    options.onWarning?.(warning);
  };
  const decoder = new Decoder({ ...options, onWarning }, () => ({}));
  if (!plugins) {
    const input = readInOrder(source);
    return {
      headers: await recordHeaders(input, decoder, { signal }),
      warnings,
    };
  }
  const span = Math.ceil(options.span ?? DEFAULT_SPAN);
  const recorder = new CheckpointRecorder(span, signal);
  const input = new Decompressor(
    readBetween(source, 0, source.size),
    decoder.budget,
    { span, checkpoint: recorder.offer },
  );
  try {
    const output = await input.open(
      plugins,
      (chunks) => recorder.watch(chunks),
    );
    const headers = await recordHeaders(output, decoder, { signal });
    await input.finish();
    const checkpoints = recorder.finish(input.compression!);
    const { compression, size } = checkpoints;
    // gzip and bzip2 always allow frequent checkpoints, so having none only
    // means that the archive is small.
    const isOnePiece = recorder.longest === size &&
      !/^(gzip|bzip2)$/.test(compression);
    if (isOnePiece || recorder.longest > Math.max(LONG_SPAN, 2 * span)) {
      const message =
        `The archive's ${compression} data has ${recorder.longest} bytes in one piece, so reading an entry may decode all before it`;
      onWarning({ code: "slow-seeking", message });
    }
    return { headers, checkpoints, warnings };
  } catch (error) {
    throw await input.explain(error);
  } finally {
    await input.close();
  }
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
      const message =
        "Cannot read the archive: it stops without its end marker";
      throw new TarError("truncated", message, { offset: warning.offset });
    }
    options.onWarning?.({ ...warning });
  }
}
