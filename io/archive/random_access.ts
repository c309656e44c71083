// Adapts every seekable source to the `Ranges` interface, which allows
// concurrent reads and never reuses a buffer that it has returned.

import { TarError } from "../../codec/error.ts";
import { httpRanges } from "../http/ranges.ts";
import type { HttpOptions } from "../http/remote.ts";
import { webUrl } from "../http/web_url.ts";
import { classify } from "../source/classify.ts";
import { inTurns } from "../source/in_turns.ts";
import {
  blobRanges,
  denoFileRanges,
  type NodeFile,
  unreadable,
} from "../source/ranges.ts";
import type { Ranges } from "../source/scheduler.ts";
import { type Borrowed, toBytes } from "../stream/bytes.ts";
import { Content } from "../stream/content.ts";

/**
 * Wraps a source in the `Ranges` interface. Throws `not-seekable` if the source
 * cannot seek.
 */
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
      return inTurns(value);
    case "node-file":
      return nodeFileRanges(value);
    case "deno-file": {
      const ranges = denoFileRanges(value);
      // An open file has only one position, so its reads must not overlap.
      return ranges && inTurns(ranges, value);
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
