// Any source that can seek, as ranges whose reads may overlap in time and whose
// bytes may be kept.

import { TarError } from "../../codec/error.ts";
import { httpRanges } from "../http/ranges.ts";
import type { HttpOptions } from "../http/remote.ts";
import { classify } from "../source/classify.ts";
import {
  blobRanges,
  denoFileRanges,
  type NodeFile,
  type RangeSource,
  unreadable,
} from "../source/ranges.ts";
import type { Ranges } from "../source/scheduler.ts";
import { type Borrowed, toBytes } from "../stream/bytes.ts";
import { Content } from "../stream/content.ts";
import { Queues } from "../stream/queues.ts";

type Read = RangeSource["read"];

/** By open file, since two archives may share its cursor. */
const READS = new Queues<object>();

/** Throws `not-seekable` for a source that cannot. */
export async function randomAccess(
  source: object,
  options: HttpOptions,
): Promise<Ranges> {
  const ranges = await rangesOf(source, options);
  if (ranges) return ranges;
  const hint = typeof source === "string"
    ? 'a string; pass a URL, or fileSource(path) from "@tartan/tar/fs"'
    : "this source; pass bytes, a Blob, a file, a URL or { size, read }, or use readTar";
  throw new TarError("not-seekable", `Cannot seek in ${hint}`);
}

function rangesOf(
  source: object,
  options: HttpOptions,
): Promise<Ranges | undefined> | Ranges | undefined {
  const { kind, value } = classify(source);
  switch (kind) {
    case "url":
      return httpRanges(value, options);
    case "bytes": {
      const read: Read = (at, length) =>
        Promise.resolve(toBytes(value).subarray(at, at + length));
      return { size: toBytes(value).length, read };
    }
    case "content": {
      const slice = value.slice?.bind(value);
      if (!slice || !(value instanceof Content)) return undefined;
      return { size: value.size, read: (at, n) => slice(at, at + n).bytes() };
    }
    case "blob":
      return blobRanges(value);
    case "ranges":
      return { size: value.size, read: guarded(value), mayChange: true };
    case "node-file":
      return nodeFileRanges(value);
    case "deno-file": {
      const ranges = denoFileRanges(value);
      const read: Read = (at, length) =>
        READS.run(value, () => ranges!.read(at, length));
      return ranges && { size: ranges.size, read, mayChange: true };
    }
  }
}

async function nodeFileRanges(
  file: NodeFile,
): Promise<Ranges | undefined> {
  const stat = await file.stat().catch(unreadable);
  const read = async (at: number, length: number): Promise<Borrowed> => {
    const bytes = new Uint8Array(length);
    const done = await file.read(bytes, 0, length, at).catch(unreadable);
    return bytes.subarray(0, done.bytesRead);
  };
  return stat.isFile() ? { size: stat.size, read, mayChange: true } : undefined;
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
