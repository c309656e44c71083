// Adapts every source that can seek to one interface, whose reads may overlap in time
// and whose bytes may be kept.

import { TarError } from "../../codec/error.ts";
import { isCount } from "../../codec/number.ts";
import { httpRanges } from "../http/ranges.ts";
import type { HttpOptions } from "../http/remote.ts";
import { webUrl } from "../http/web_url.ts";
import { classify } from "../source/classify.ts";
import {
  blobRanges,
  denoFileRanges,
  type NodeFile,
  unreadable,
} from "../source/ranges.ts";
import type { Ranges } from "../source/scheduler.ts";
import { type Borrowed, toBytes } from "../stream/bytes.ts";
import { Content } from "../stream/content.ts";
import { Limiter } from "../stream/limiter.ts";
import type { RangeSource } from "../stream/range_source.ts";

/** Returns the ranges of a source. Throws `not-seekable` if the source cannot seek. */
export async function randomAccess(
  source: unknown,
  options: HttpOptions,
): Promise<Ranges> {
  const ranges = await rangesOf(webUrl(source) ?? source, options);
  if (ranges) return ranges;
  const hint = typeof source === "string"
    ? 'a string that is not an http(s) URL; for a path, pass fileSource(path) from "@tartan/tar/fs"'
    : "this source; pass bytes, a Blob, a file, a URL or { size, read }, or use readTar";
  throw new TarError("not-seekable", `Cannot seek in ${hint}`);
}

function rangesOf(
  source: unknown,
  options: HttpOptions,
): Promise<Ranges | undefined> | Ranges | undefined {
  const { kind, value } = classify(source);
  switch (kind) {
    case "url":
      return httpRanges(value, options);
    case "bytes": {
      const { length } = toBytes(value);
      const read = (at: number, count: number): Promise<Borrowed> =>
        Promise.resolve(toBytes(value).subarray(at, at + count));
      return { size: length, read, isInMemory: true };
    }
    case "content": {
      const slice = value.slice?.bind(value);
      if (!slice || !(value instanceof Content)) return undefined;
      return { size: value.size, read: (at, n) => slice(at, at + n).bytes() };
    }
    case "blob":
      return blobRanges(value);
    case "ranges":
      return inTurns(value, value, concurrencyOf(value));
    case "node-file":
      return nodeFileRanges(value);
    case "deno-file": {
      const ranges = denoFileRanges(value);
      // An open file has only one position, so its reads must not overlap.
      return ranges && inTurns(value, ranges, 1);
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

function concurrencyOf({ concurrency = 1 }: RangeSource): number {
  if (concurrency === Infinity || isCount(concurrency) && concurrency > 0) {
    return concurrency;
  }
  throw new TypeError(
    `Cannot set concurrency to ${concurrency}: give a whole number from 1 up`,
  );
}

/** The limiter of each source. Several open archives may share one source. */
const LIMITERS = new WeakMap<object, Limiter>();

/** Ranges of which at most `width` are read at once. Each is copied, since the source may reuse its buffer. */
function inTurns(owner: object, source: RangeSource, width: number): Ranges {
  const limiter = LIMITERS.get(owner) ?? new Limiter(width);
  LIMITERS.set(owner, limiter);
  const read = (
    offset: number,
    length: number,
    signal?: AbortSignal,
  ): Promise<Borrowed> =>
    limiter.run(async () => {
      signal?.throwIfAborted();
      return toBytes(await source.read(offset, length)).slice(0, length);
    });
  return { size: source.size, read, width, mayChange: true };
}
