// An index is the archive without its bodies. Opening with one runs the same
// decoder over that, so it gives the same entries as a scan.

import { TarError } from "../../codec/error.ts";
import { resolveLimits } from "../../codec/limits.ts";
import { fromBase64 } from "../../codec/xattrs.ts";
import { ByteReader } from "../stream/byte_reader.ts";
import type { Bytes } from "../stream/bytes.ts";
import { crc32 } from "../compression/crc32.ts";
import { members } from "../compression/framing.ts";
import { gzip } from "../compression/gzip/gzip.ts";
import { gzipFormat } from "../compression/gzip/member.ts";
import type { ReadAhead } from "../source/read_ahead.ts";

/** What opens an archive without a scan. It is plain JSON data. */
export interface TarIndex {
  /** The version of this format: 1. */
  version: number;
  /** The archive's length in bytes. */
  size: number;
  /** The archive's ETag, if it was indexed over HTTP and had one. */
  etag?: string;
  /** The CRC-32 of the archive's first 8 KiB, and the last 8 KiB of its entries. */
  sample: number;
  /** The bytes that a scan reads, in order, gzipped and in base 64. */
  headers: string;
}

const VERSION = 1;
const SAMPLE_SIZE = 2 ** 13;

/** The archive that an index is made for, or held against. */
export interface Subject {
  source: ReadAhead;
  etag: string | undefined;
  /** Where its entries end. */
  end: number;
}

async function sample({ source, end }: Subject): Promise<number> {
  const length = Math.min(SAMPLE_SIZE, end);
  const head = await source.read(0, length);
  return crc32(await source.read(end - length, length), crc32(head));
}

/** Makes the index of an archive from the bytes that its scan read. */
export async function createIndex(
  subject: Subject,
  scanned: readonly Bytes[],
): Promise<TarIndex> {
  let binary = "";
  for await (const chunk of gzip.compress(new ByteReader(scanned))) {
    for (let at = 0; at < chunk.length; at += 4096) {
      binary += String.fromCharCode(...chunk.subarray(at, at + 4096));
    }
  }
  const { source: { size }, etag } = subject;
  return {
    version: VERSION,
    size,
    ...(etag === undefined ? {} : { etag }),
    sample: await sample(subject),
    headers: btoa(binary),
  };
}

/** Runs a scan over the bytes that an index recorded. */
export async function replay<T>(
  index: TarIndex,
  scan: (recording: ByteReader) => Promise<T>,
): Promise<T> {
  if (typeof index?.version === "number" && index.version !== VERSION) {
    const found =
      `it has version ${index.version}, and this release reads ${VERSION}`;
    throw new TarError("unsupported", `Cannot use the index: ${found}`);
  }
  const isWhole = index?.version === VERSION &&
    typeof index.headers === "string";
  const packed = isWhole && fromBase64(index.headers);
  if (!packed || !gzipFormat.detect(packed)) throw refuseIndex("is damaged");
  const input = new ByteReader(
    members(gzipFormat, new ByteReader([packed]), { limits: resolveLimits() }),
  );
  try {
    return await scan(input);
  } catch (cause) {
    const isDamage = input.failure ||
      (cause instanceof TarError && cause.code !== "limit");
    throw isDamage ? refuseIndex("is damaged", cause) : cause;
  } finally {
    await input.close();
  }
}

/** Refuses an index that was made for other bytes. */
export async function checkIndex(
  index: TarIndex,
  subject: Subject,
): Promise<void> {
  const { source, etag, end } = subject;
  const matches = index.size === source.size && end <= source.size &&
    (index.etag ?? etag) === (etag ?? index.etag) &&
    index.sample === await sample(subject);
  if (!matches) throw refuseIndex("belongs to another archive");
}

/** The error for an index that cannot be trusted. */
export function refuseIndex(found: string, cause?: unknown): TarError {
  const message = `Cannot use the index: it ${found}; make a new one`;
  return new TarError("bad-checksum", message, { cause });
}
