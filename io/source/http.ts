// Ranges and validators, as RFC 9110 has them. Pieces of a file are joined only
// under the same validator.

import { cannotRead, failure, quote, TarError } from "../../codec/error.ts";
import { closing } from "../stream/abort.ts";
import type { ByteReader } from "../stream/byte_reader.ts";
import { type Borrowed, Collector, EMPTY } from "../stream/bytes.ts";
import { Broken } from "./exchange.ts";
import { MIN_READ } from "./in_order.ts";
import { type HttpOptions, Remote } from "./remote.ts";
import { MAX_RANGE, type Ranges } from "./scheduler.ts";
import { refusal } from "./source.ts";

/** What a response says of the whole file. */
export interface Version {
  size: number | undefined;
  etag: string | null;
  modified: string | null;
  /** Whether a change would show in these. */
  isStrong: boolean;
}

/** The bytes that a response holds, of a file of `size`. */
export interface Part {
  start: number;
  end: number;
  size: number | undefined;
}

export function versionOf({ headers }: Response, size?: number): Version {
  const [etag, modified] = [headers.get("etag"), headers.get("last-modified")];
  // A time proves nothing in the very second of a change.
  const age = Date.parse(headers.get("date")!) - Date.parse(modified!);
  const isStrong = etag
    ? isStrongTag(etag)
    : Boolean(modified) && !(age < 1000);
  return { size, etag, modified, isStrong };
}

/** A weak ETag may stay the same when the bytes change. */
function isStrongTag(etag: string | null): boolean {
  return etag !== null && !etag.startsWith("W/");
}

/** Throws unless a later response is of the same file as the first. */
export function checkVersion(first: Version, next: Version): void {
  const isSame = (next.size ?? first.size) === (first.size ?? next.size) &&
    next.etag === first.etag &&
    (isStrongTag(first.etag) || next.modified === first.modified);
  if (isSame) return;
  const why = "it changed on the server between requests; open it again";
  throw cannotRead("io", why);
}

/** The Content-Encoding of a body that has one. */
export function encodingOf({ headers }: Response): string | undefined {
  // S3 reports "aws-chunked" or "" for a file that was uploaded in chunks; its
  // body is not encoded.
  const encoding = headers.get("content-encoding")?.toLowerCase() ?? "";
  return /^(identity|aws-chunked|)$/.test(encoding) ? undefined : encoding;
}

/** The part that a response holds, unless it is the whole. Some servers send one with 200. */
export function partOf(response: Response): Part | undefined {
  const { status, headers } = response;
  const range = headers.get("content-range");
  if (range === null && status !== 206) return undefined;
  const [start, last, size] =
    /^bytes[ =](\d+)-(\d+)\/(\d+|\*)$/i.exec(range ?? "")
      ?.slice(1).map(Number) ?? [];
  if (start <= last && !(last >= size)) {
    // A body that is whole, yet shorter than its range, is something else.
    const length = Number(headers.get("content-length") ?? NaN);
    if (length <= last - start && !encodingOf(response)) throw cutOff(start);
    return { start, end: last + 1, size: size || undefined };
  }
  throw notSeekable(
    range === null
      ? "gave no Content-Range (across origins, it must expose that header)"
      : `gave the Content-Range ${quote(range)}`,
  );
}

export function notSeekable(found: string): TarError {
  const statement = `Cannot open the archive: the server ${found}`;
  const advice = "read it in order with readTar(await fetch(url))";
  return failure("not-seekable", statement, { remedy: "in-order", advice });
}

/** A remote file, by range requests. The first also learns its size. */
export async function httpRanges(
  url: URL,
  options: HttpOptions,
): Promise<Ranges> {
  if (url.protocol === "file:") {
    throw new TarError(
      "not-seekable",
      'Cannot seek in a file: URL; use fileSource(url) from "@tartan/tar/fs"',
    );
  }
  const remote = new Remote(url, options);
  if (!/^(bytes=0-)?$/.test(remote.header("range") ?? "")) {
    const why = "it asks for ranges of its own; give it a { size, read }";
    throw new TypeError(`Cannot use a Range header with openTar: ${why}`);
  }
  let first: (Version & { bytes: Borrowed }) | undefined;
  const request = (offset: number, length: number, signal?: AbortSignal) =>
    remote.request(
      { range: `bytes=${offset}-${offset + length - 1}` },
      (response, body) =>
        closing(body, undefined, async () => {
          const found = await readRange(
            response,
            body,
            [offset, length],
            first,
          );
          if (first) checkVersion(first, found);
          return found;
        }),
      signal,
    );
  let head = await request(0, MIN_READ);
  // A refusal of too long a range gave the size, but need not have had the ETag.
  if (head.bytes.length === 0 && head.size) {
    head = await request(0, Math.min(head.size, MIN_READ));
  }
  const { size = 0, etag, isStrong, bytes } = first = head;
  return {
    size,
    etag: etag ?? undefined,
    mayChange: !isStrong,
    maxMerged: MAX_RANGE,
    get width(): number {
      return remote.width;
    },
    read: async (offset, length, signal) =>
      offset + length <= bytes.length
        ? bytes.subarray(offset, offset + length)
        : (await request(offset, length, signal)).bytes,
  };
}

/** Gives the range or, if the body breaks off, as much of it as came. */
async function readRange(
  response: Response,
  body: ByteReader,
  [offset, length]: [number, number],
  first: Version | undefined,
): Promise<Version & { bytes: Borrowed }> {
  const range = response.headers.get("content-range");
  if (response.status === 416) {
    // The file is empty or has shrunk, or the server will not shorten a range.
    const size = Number(/\/(\d+)$/.exec(range!)?.[1] ?? 0);
    if (size === first?.size) throw refusal(response);
    return { ...versionOf(response, size), bytes: EMPTY };
  }
  const part = partOf(response);
  const encoding = part && encodingOf(response);
  if (encoding) {
    throw notSeekable(`encodes the body (Content-Encoding: ${encoding})`);
  }
  if (!part && first) checkVersion(first, versionOf(response));
  if (!part && first) throw notSeekable("ignored Range");
  if (part && (part.start !== offset || !(part.size ?? first))) {
    throw notSeekable(`answered a Range from ${offset} with ${quote(range!)}`);
  }
  const stated = part ? part.end - offset : length;
  const wanted = Math.min(stated, length);
  // Asking for a byte more reads to the end, so the connection is kept.
  const parts = new Collector(wanted + 1);
  try {
    for (
      let some;
      (some = await body.some(wanted + 1 - parts.length)).length;
    ) {
      parts.add(some);
      if (parts.length > wanted) break;
    }
  } catch (error) {
    if (!part || parts.length === 0 || !(error instanceof Broken)) throw error;
  }
  if (parts.length > stated) {
    // A server may send all of a file, but only one that lies within the range.
    throw notSeekable(
      part ? "sent more than the range it stated" : "ignores Range",
    );
  }
  if (part && parts.length === 0) throw cutOff(offset);
  const version = versionOf(response, part ? part.size : parts.length);
  return { ...version, bytes: parts.bytes.subarray(0, wanted) };
}

/** A response ended before the byte at `offset`, which it had promised. */
export function cutOff(offset: number): Broken {
  const message =
    `Cannot read the archive: the server stopped at byte ${offset}`;
  return new Broken("truncated", message);
}
