import { END_MARKER_SIZE, RECORD_SIZE } from "../../codec/block.ts";
import type { WriteFormat } from "../../codec/encoder.ts";
import { type Limits, resolveLimits } from "../../codec/limits.ts";
import { isCount } from "../../codec/number.ts";
import { BLOCK_SIZE } from "../../schema/layout.ts";
import type { Compression } from "../compression/compression.ts";
import { misplaced, takeOptions } from "../options/take_options.ts";
import type { Origin } from "../stream/entry_source.ts";

/** Options of everything that writes an archive. */
export interface WriteOptions {
  /**
   * The archive's format. The default is ustar with whole seconds, plus PAX records for
   * values that ustar cannot hold and for text that is not ASCII. `"pax"` also keeps
   * fractions of a second. The other formats throw `does-not-fit` for a value that they
   * cannot hold. dpkg needs `"gnu"`.
   */
  format?: WriteFormat | undefined;
  /**
   * `"gzip"`, `"zstd"` if the runtime has it, or a plug-in. There is no compression by
   * default, except that `saveTar` chooses it by the file's name.
   */
  compression?:
    | "none"
    | "gzip"
    | "zstd"
    | Pick<Compression, "name" | "compress">
    | undefined;
  /** The compression level: 0 to 9 for gzip, 1 to 22 for zstd. */
  level?: number | undefined;
  /**
   * Writes zstd in frames of 4 MiB, with a seek table, for random access. gzip needs no
   * such option.
   */
  seekable?: boolean | undefined;
  /**
   * Pads the archive with zeros to a multiple of this size, which must be a
   * multiple of 512. By default a stream is not padded. An uncompressed file is
   * padded to 10,240 bytes, unless it is `reproducible`.
   */
  recordSize?: number | undefined;
  /**
   * Sets times, owners and modes to fixed values, so that the same content gives the
   * same bytes. `"keep-modes"` sets only times and owners.
   */
  reproducible?: boolean | "keep-modes" | undefined;
  /** The time of every entry. With `reproducible`, the default is the start of 1970. */
  mtime?: Date | undefined;
  /** Allows paths that are absolute or have a `..` component. */
  allowUnsafePaths?: boolean | undefined;
  /** A writer applies only `bufferSize`, which limits a body of unknown size. */
  limits?: Limits | undefined;
  /** Stops the writing, and cancels the entries and the current body. */
  signal?: AbortSignal | undefined;
}

/** Checks the options of a writer whose entries come from `origin`, and copies them. */
export function takeWriteOptions(
  given: WriteOptions,
  origin: Origin | undefined,
): WriteOptions {
  const options = takeOptions("write", given, origin?.options);
  checkWriterLimits(options, origin);
  checkRecordSize(options);
  return options;
}

/**
 * Throws for a limit that would be ignored. A writer enforces only
 * `bufferSize`. Any other limit is accepted only if the call that produced the
 * entries was given the same value.
 */
export function checkWriterLimits(
  { limits }: WriteOptions,
  origin: Origin | undefined,
): void {
  if (limits === undefined) return;
  const applied: Limits = (origin?.options as WriteOptions)?.limits ?? {};
  for (const name of Object.keys(resolveLimits(limits)) as (keyof Limits)[]) {
    const value = limits[name] ?? Infinity;
    const isMet = name === "bufferSize" || value === Infinity ||
      value === applied[name];
    if (!isMet) throw misplaced("write", `limits.${name}`);
  }
}

export function checkRecordSize({ recordSize }: WriteOptions): void {
  if (recordSize === undefined) return;
  if (isCount(recordSize) && recordSize > 0 && recordSize % BLOCK_SIZE === 0) {
    return;
  }
  throw new TypeError(
    `Cannot set recordSize to ${recordSize}: give a multiple of ${BLOCK_SIZE}`,
  );
}

/** Whether the options ask for any compression. */
export function isCompressed({ compression }: WriteOptions): boolean {
  return Boolean(compression) && compression !== "none";
}

/** The size of the end marker and of the padding after it, for an archive that has `size` bytes so far. */
export function endSize(size: number, recordSize: number = BLOCK_SIZE): number {
  return Math.ceil((size + END_MARKER_SIZE) / recordSize) * recordSize - size;
}

/**
 * Returns the record size for an archive that is saved to a file. An
 * uncompressed file is padded by default, since GNU tar's `--delete` damages an
 * archive whose last record is incomplete.
 */
export function fileRecordSize(options: WriteOptions): number | undefined {
  const isPadded = !isCompressed(options) && !options.reproducible;
  return options.recordSize ?? (isPadded ? RECORD_SIZE : undefined);
}
