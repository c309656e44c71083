// Any source that can seek, as ranges whose reads may overlap in time and whose
// bytes may be kept.

import { TarError } from "../../codec/error.ts";
import { isCount } from "../../codec/number.ts";
import {
  type Borrowed,
  isA,
  isBlob,
  isBytes,
  toBytes,
} from "../stream/bytes.ts";
import { Content, type TarContent } from "../stream/content.ts";
import { Queues } from "../stream/queues.ts";
import { httpRanges } from "./http.ts";
import {
  isNodeFile,
  isOpenFile,
  type NodeFile,
  type RangeSource,
  toRanges,
  unreadable,
} from "./ranges.ts";
import type { HttpOptions } from "./remote.ts";

type Read = RangeSource["read"];

/** By open file, since two archives may share its cursor. */
const READS = new Queues<object>();

/** Throws `not-seekable` for a source that cannot. */
export async function randomAccess(
  source: object,
  options: HttpOptions,
): Promise<RangeSource & { etag?: string }> {
  if (isA(source, "URL")) return httpRanges(source as URL, options);
  const ranges = typeof source === "object" && source && await rangesOf(source);
  if (ranges && isCount(ranges.size)) return ranges;
  const hint = typeof source === "string"
    ? 'a string; pass a URL, or fileSource(path) from "@tartan/tar/fs"'
    : "this source; pass bytes, a Blob, a file, a URL or { size, read }, or use readTar";
  throw new TarError("not-seekable", `Cannot seek in ${hint}`);
}

async function rangesOf(source: object): Promise<RangeSource | undefined> {
  if (isBytes(source)) {
    const read: Read = (at, length) =>
      Promise.resolve(toBytes(source).subarray(at, at + length));
    return { size: toBytes(source).length, read };
  }
  if (source instanceof Content && "slice" in source) {
    const entry = source as { slice(start: number, end: number): TarContent };
    const read: Read = (at, length) => entry.slice(at, at + length).bytes();
    return { size: source.size, read };
  }
  if (isNodeFile(source)) return await nodeFileRanges(source);
  const ranges = toRanges(source);
  if (!ranges || isBlob(source)) return ranges;
  if (!isOpenFile(source)) return { size: ranges.size, read: guarded(ranges) };
  // An open file has one cursor.
  const read: Read = (at, length) =>
    READS.run(source, () => ranges.read(at, length));
  return { size: ranges.size, read };
}

async function nodeFileRanges(
  file: NodeFile,
): Promise<RangeSource | undefined> {
  const stat = await file.stat().catch(unreadable);
  const read = async (at: number, length: number): Promise<Borrowed> => {
    const bytes = new Uint8Array(length);
    const done = await file.read(bytes, 0, length, at).catch(unreadable);
    return bytes.subarray(0, done.bytesRead);
  };
  return stat.isFile() ? { size: stat.size, read } : undefined;
}

/** After so many reads into new memory, so many may be under way at once. */
const OVERLAP = { after: 64, reads: 32 };

/**
 * A user's source may refill its buffers, so each read is copied. It may have
 * only one, so reads take turns until it has shown that it has many. They may
 * be a ring, so even then fewer reads overlap than it has shown.
 */
function guarded(source: RangeSource): Read {
  /** By buffer, where its last read ended. */
  const ends = new WeakMap<ArrayBufferLike, number>();
  const waiting: (() => void)[] = [];
  let [fresh, running] = [0, 0];
  function admit(): void {
    const room = fresh < OVERLAP.after ? 1 : OVERLAP.reads;
    for (; running < room && waiting.length > 0; running++) waiting.shift()!();
  }
  return async (offset, length) => {
    await new Promise<void>((resolve) => (waiting.push(resolve), admit()));
    try {
      const bytes = toBytes(await source.read(offset, length));
      const isReused = bytes.byteOffset < (ends.get(bytes.buffer) ?? 0);
      if (fresh < OVERLAP.after) fresh = isReused ? -Infinity : fresh + 1;
      ends.set(bytes.buffer, bytes.byteOffset + bytes.length);
      return bytes.slice(0, length);
    } finally {
      running--;
      admit();
    }
  };
}
