// Reads a saved index of either version. The index is untrusted input, so every part is
// checked.

import { fromBase64 } from "../../codec/base64.ts";
import { isHeader } from "../../codec/block.ts";
import { Decoder } from "../../codec/decoder.ts";
import { hasCode, TarError, type TarWarning } from "../../codec/error.ts";
import { resolveLimits } from "../../codec/limits.ts";
import { isCount } from "../../codec/number.ts";
import { BLOCK_SIZE } from "../../schema/layout.ts";
import { frames } from "../compression/frames.ts";
import { gzipDecompression } from "../compression/gzip/frame.ts";
import type { Scheduler } from "../source/scheduler.ts";
import { ByteReader } from "../stream/byte_reader.ts";
import { type Checkpoints, firstPages, PAGE_SIZE } from "./checkpoints.ts";
import { bytesToWords } from "./encoding.ts";
import { type HeaderGroups, recordHeaders } from "./header_groups.ts";
import type { OpenOptions } from "./options.ts";
import {
  checksumOf,
  refuseIndex,
  sample,
  type ScanResult,
  type TarIndex,
  type Version2,
} from "./saved_index.ts";

const MAX_STATE = 2 ** 16;

/** Loads an index. Throws if it is damaged or belongs to another archive. */
export async function loadIndex(
  index: TarIndex,
  source: Scheduler,
  options: OpenOptions,
): Promise<ScanResult> {
  const { version } = index ?? {};
  if (typeof version === "number" && version !== 1 && version !== 2) {
    const found = `it has version ${version}, and this release reads 1 and 2`;
    throw new TarError("unsupported", `Cannot use the index: ${found}`);
  }
  need(typeof version === "number" && typeof index.headers === "string");
  const { size, etag } = source.source;
  const isOurs = index.size === size &&
    (index.etag ?? etag) === (etag ?? index.etag);
  if (!isOurs) throw refuseIndex("belongs to another archive");
  const found = version === 1
    ? await loadVersion1(index, options)
    : await loadVersion2(index as Version2, options);
  if (index.sample !== await sample(source, found)) {
    throw refuseIndex("belongs to another archive");
  }
  // `tar -r` appends entries into the final padding, which may change neither
  // the size nor the sample checksum. So check that no header follows the last
  // indexed entry.
  const hasGrown = !found.checkpoints &&
    isHeader(await source.read(found.headers.end, BLOCK_SIZE));
  if (hasGrown) throw refuseIndex("lacks entries that were appended since");
  return found;
}

/**
 * Loads a version 1 index. It stores the raw header bytes from the original
 * scan, so we scan those bytes again.
 */
async function loadVersion1(
  index: TarIndex,
  options: OpenOptions,
): Promise<ScanResult> {
  const { encoding, limits, signal } = options;
  const packed = bytesOf(index.headers);
  need(gzipDecompression.detect(packed));
  const warnings: TarWarning[] = [];
  const onWarning = (warning: TarWarning): unknown => warnings.push(warning);
  // The recorded headers stop where the original scan stopped, so we do not
  // require an end marker or check the bytes after it.
  const decoder = new Decoder({
    encoding,
    limits,
    onWarning,
    ignoreZeros: true,
    requireEndMarker: false,
  }, () => ({}));
  const input = new ByteReader(
    frames(gzipDecompression, new ByteReader([packed]), {
      limits: decoder.budget.limits,
    }),
  );
  try {
    const headers = await recordHeaders(input, decoder, {
      signal,
      hasBodies: false,
      size: index.size,
    });
    return { headers, warnings, encoding };
  } catch (cause) {
    signal?.throwIfAborted();
    throw hasCode(cause, "limit") ? cause : refuseIndex("is damaged", cause);
  } finally {
    await input.close();
  }
}

async function loadVersion2(
  index: Version2,
  options: OpenOptions,
): Promise<ScanResult> {
  need(isTable(index.groups, 5, 5) && isTable(index.checkpoints, 4, 3));
  const { encoding, compression, names, pages, warnings } = index;
  need(
    [encoding, compression, names, pages, warnings].every(isText),
  );
  need([index.sample, index.end, index.tarSize].every(isCount));
  need(
    index.checksum === await checksumOf(index) && index.end <= index.tarSize,
  );
  need(compression || index.tarSize === index.size);
  return {
    headers: loadHeaders(index, resolveLimits(options.limits).metadataSize),
    checkpoints: compression ? loadCheckpoints(index) : undefined,
    warnings: loadWarnings(warnings),
    encoding: encoding || undefined,
  };
}

function loadHeaders(index: Version2, metadataSize: number): HeaderGroups {
  const bytes = bytesOf(index.headers);
  const hashes = bytesToWords(bytesOf(index.names));
  let [at, total, next] = [0, 0, 0];
  const groups = index.groups.map(
    ([offset, count, globalsSize, size, length]) => {
      // Deflate expands at most 1032 times, so refuse a larger size before
      // allocating it.
      need(size <= 1032 * length && size <= 4 * metadataSize + 2 ** 26);
      need(
        count > 0 && count * BLOCK_SIZE <= size - globalsSize && offset >= next,
      );
      next = offset + size - globalsSize;
      total += count;
      at += length;
      return {
        offset,
        count,
        globalsSize,
        size,
        deflated: bytes.subarray(at - length, at),
      };
    },
  );
  need(at === bytes.length && total === hashes.length && next <= index.end);
  return { groups, hashes, end: index.end };
}

function loadCheckpoints(index: Version2): Checkpoints {
  const { compression, tarSize: size } = index;
  const list = index.checkpoints.map(
    ([offset, position, stateSize, state], i) => {
      const [lastOffset, lastPosition] = index.checkpoints[i - 1] ?? [0, -1];
      need(
        offset >= lastOffset && offset < index.size && stateSize <= MAX_STATE,
      );
      need(position > lastPosition && position < size);
      return { offset, position, stateSize, state: bytesOf(state) };
    },
  );
  const checksums = bytesToWords(bytesOf(index.pages));
  const checkpoints = { compression, size, list, checksums };
  need(list[0]?.position === 0 && size <= checksums.length * PAGE_SIZE);
  need(firstPages(checkpoints).at(-1) === checksums.length);
  return checkpoints;
}

function loadWarnings(json: string): TarWarning[] {
  try {
    const warnings: TarWarning[] = JSON.parse(json);
    if (warnings.every((it) => isText(it.message))) {
      return warnings;
    }
  } catch {
    // Invalid JSON is reported by the `throw` below.
  }
  throw refuseIndex("is damaged");
}

/**
 * Whether a value is an array of rows of `width` cells. The first `counts`
 * cells must be non-negative integers, and the rest strings.
 */
function isTable(rows: unknown, width: number, counts: number): boolean {
  return Array.isArray(rows) &&
    rows.every((row) =>
      Array.isArray(row) && row.length === width &&
      row.every((cell, i) => i < counts ? isCount(cell) : isText(cell))
    );
}

function isText(value: unknown): boolean {
  return typeof value === "string";
}

function bytesOf(text: string): Uint8Array {
  const bytes = fromBase64(text);
  need(bytes);
  return bytes;
}

function need(condition: unknown): asserts condition {
  if (!condition) throw refuseIndex("is damaged");
}
