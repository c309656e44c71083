// Saves the index as JSON data. README.md in this folder describes both
// versions of the format.

import { toBase64 } from "../../codec/base64.ts";
import { TarError, type TarWarning } from "../../codec/error.ts";
import { crc32 } from "../compression/crc32.ts";
import { isSliceOver, nextSlice } from "../runtime/time_slice.ts";
import type { Scheduler } from "../source/scheduler.ts";
import { type Borrowed, concat, wordsToBytes } from "../stream/bytes.ts";
import type { Checkpoints } from "./checkpoints.ts";
import { sumOfText } from "./encoding.ts";
import { deflated, type HeaderGroups } from "./header_groups.ts";

/**
 * The data that lets `openTar` open an archive without a scan. It is plain JSON data.
 * It has more keys than are listed here, so save all of it.
 */
export interface TarIndex {
  /**
   * The version of the index format, currently 2. Version 1 can also be opened.
   */
  version: number;
  /** The archive's length in bytes. */
  size: number;
  /** The archive's ETag, if it was indexed over HTTP and had one. */
  etag?: string | undefined;
  /** The CRC-32 of 8 KiB from each end of the archive. */
  sample: number;
  /** The archive's headers, compressed and in base 64. */
  headers: string;
}

type SavedGroup = [number, number, number, number, number];
type SavedCheckpoint = [
  offset: number,
  position: number,
  stateSize: number,
  state: string,
];

export interface Version2 extends TarIndex {
  groups: SavedGroup[];
  names: string;
  end: number;
  encoding: string;
  warnings: string;
  compression: string;
  tarSize: number;
  checkpoints: SavedCheckpoint[];
  pages: string;
  checksum: number;
}

/** The keys that `checksum` covers, in order. */
// deno-fmt-ignore
const SUMMED = [
  "size", "sample", "headers", "groups", "names", "end", "encoding", "warnings",
  "compression", "tarSize", "checkpoints", "pages",
] as const;

const SAMPLE_SIZE = 2 ** 13;

/** The result of a scan, which is also the content of an index. */
export interface ScanResult {
  headers: HeaderGroups;
  checkpoints?: Checkpoints | undefined;
  warnings: TarWarning[];
  /** The encoding that was used to decode the names before they were hashed. */
  encoding?: string | undefined;
}

/**
 * Computes the CRC-32 of the archive's first and last 8 KiB, to check that an
 * index belongs to it. In an uncompressed archive, the last part stops before
 * the end marker.
 */
export async function sample(
  source: Scheduler,
  found: ScanResult,
): Promise<number> {
  const end = found.checkpoints ? source.size : found.headers.end;
  const length = Math.min(SAMPLE_SIZE, end);
  const head = crc32(await source.read(0, length));
  return crc32(await source.read(end - length, length), head);
}

/** The checksum of an index of version 2. */
export async function checksumOf(index: TarIndex): Promise<number> {
  let sum = 0;
  for (const key of SUMMED) {
    const value = (index as Version2)[key];
    const text = typeof value === "string" ? value : JSON.stringify(value);
    sum = await sumOfText(`${text}\n`, sum);
  }
  return sum;
}

export async function saveIndex(
  found: ScanResult,
  source: Scheduler,
): Promise<TarIndex> {
  const { headers: { groups, hashes, end }, checkpoints } = found;
  const { size, etag } = source.source;
  const packed: Borrowed[] = [];
  for (const group of groups) {
    packed.push(await deflated(group));
    if (isSliceOver()) await nextSlice();
  }
  const index: Version2 = {
    version: 2,
    size,
    ...(etag === undefined ? {} : { etag }),
    sample: await sample(source, found),
    headers: toBase64(concat(packed)),
    groups: groups.map((
      it,
      i,
    ) => [it.offset, it.count, it.globalsSize, it.size, packed[i].length]),
    names: toBase64(wordsToBytes(hashes)),
    end,
    encoding: found.encoding ?? "",
    warnings: JSON.stringify(found.warnings),
    compression: checkpoints?.compression ?? "",
    tarSize: checkpoints?.size ?? size,
    checkpoints: checkpoints?.list.map((
      it,
    ) => [it.offset, it.position, it.stateSize, toBase64(it.state)]) ?? [],
    pages: toBase64(wordsToBytes(checkpoints?.checksums ?? [])),
    checksum: 0,
  };
  index.checksum = await checksumOf(index);
  return index;
}

/** The error for an index that cannot be trusted. */
export function refuseIndex(found: string, cause?: unknown): TarError {
  const message = `Cannot use the index: it ${found}; make a new one`;
  return new TarError("bad-checksum", message, { cause });
}
