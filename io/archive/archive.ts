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
import { type Contents, refuseIndex, saveIndex } from "./saved_index.ts";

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
  const ranges = await randomAccess(given, options);
  const source = new ReadAhead(ranges, signal);
  const subject = { source, etag: ranges.etag };
  const plugins = [...options.plugins ?? [], plugin(seekableGzip)];
  const compression = detectCompression(
    await source.read(0, BLOCK_SIZE),
    plugins,
  );
  const loaded = index === undefined
    ? undefined
    : await loadIndex(index, subject, options);
  const contents = loaded ??
    await (compression
      ? scanCompressed(source, plugins, options)
      : scanPlain(source, options));
  const { checkpoints } = contents;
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
  const table = new EntryTable(contents.headers, {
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
    index: () =>
      saveIndex({ ...contents, encoding: options.encoding }, subject),
  };
}

/** Options under which warnings are kept for the index, as well as heard. */
function keeping(warnings: TarWarning[], options: OpenOptions): OpenOptions {
  const onWarning = (warning: TarWarning): void => {
    const isKept = warnings.length < MAX_WARNINGS ||
      warning.code === "missing-end-marker";
    if (isKept) warnings.push({ ...warning });
    options.onWarning?.(warning);
  };
  return { ...options, onWarning };
}

async function scanPlain(
  source: ReadAhead,
  options: OpenOptions,
): Promise<Contents> {
  const warnings: TarWarning[] = [];
  const decoder = new Decoder(keeping(warnings, options), () => ({}));
  const headers = await recordHeaders(readInOrder(source), decoder, {
    signal: options.signal,
  });
  return { headers, warnings };
}

/** Reads the headers, verifies the checksum and sets checkpoints, in one pass. */
async function scanCompressed(
  source: ReadAhead,
  plugins: Compression[],
  options: OpenOptions,
): Promise<Contents> {
  const { signal } = options;
  const span = Math.ceil(options.span ?? DEFAULT_SPAN);
  const warnings: TarWarning[] = [];
  const reading = keeping(warnings, options);
  const decoder = new Decoder(reading, () => ({}));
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
    const headers = await recordHeaders(output, decoder, {
      signal: options.signal,
    });
    await input.finish();
    const checkpoints = recorder.finish(input.compression!);
    const { compression, size } = checkpoints;
    // The blocks of these two are never long, so one alone is just a small archive.
    const isOnePiece = recorder.longest === size &&
      !/^(gzip|bzip2)$/.test(compression);
    if (isOnePiece || recorder.longest > Math.max(LONG_SPAN, 2 * span)) {
      const message =
        `The archive's ${compression} data has ${recorder.longest} bytes in one piece, so reading an entry may decode all before it`;
      reading.onWarning!({ code: "slow-seeking", message });
    }
    return { headers, checkpoints, warnings };
  } catch (error) {
    throw await input.explain(error);
  } finally {
    await input.close();
  }
}

/** Gives the options the effect that they would have had on a scan. */
async function applyOptions(
  table: EntryTable,
  { warnings, encoding }: Contents,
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
