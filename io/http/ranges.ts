// Reads a remote file by range requests.

import { quote, TarError } from "../../codec/error.ts";
import { closing } from "../runtime/abort.ts";
import { MIN_READ } from "../source/in_order.ts";
import { encodingOf, refusal, TransientError } from "../source/response.ts";
import { MAX_RANGE, type Ranges } from "../source/scheduler.ts";
import type { ByteReader } from "../stream/byte_reader.ts";
import { type Borrowed, Collector, EMPTY } from "../stream/bytes.ts";
import { type HttpOptions, PLAIN, Remote } from "./remote.ts";
import {
  checkVersion,
  cutOff,
  notSeekable,
  partOf,
  type Version,
  versionOf,
} from "./validators.ts";

/** Opens a remote file for range requests. The first request also finds the file's size. */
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
  if (!/^(https?|blob|data):$/.test(url.protocol) && !options.fetch) {
    throw new TypeError(`Cannot read a URL that starts with ${url.protocol}`);
  }
  const remote = new Remote(url, options);
  if (!/^(bytes=0-)?$/.test(remote.header("range") ?? "")) {
    const why =
      "openTar sets that header itself; to open part of a file, pass { size, read }";
    throw new TypeError(`Cannot use a Range header with openTar: ${why}`);
  }
  const plain = remote.header("accept-encoding") ? {} : PLAIN;
  /**
   * Requests one range. `first` is the file version from the first response.
   * Every later response must have the same version.
   */
  const request = (
    offset: number,
    length: number,
    first?: Version,
    signal?: AbortSignal,
  ) =>
    remote.request(
      { ...plain, range: `bytes=${offset}-${offset + length - 1}` },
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
  // The first response may be a 416, if our range was longer than the file. It
  // has the file's size but may lack the ETag, so request a range that fits.
  if (head.bytes.length === 0 && head.size) {
    head = await request(0, Math.min(head.size, MIN_READ));
  }
  const { size = 0, etag, isStrong, bytes } = head;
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
        : (await request(offset, length, head, signal)).bytes,
  };
}

/**
 * Reads the body of a range response. If the connection breaks partway, it
 * returns the bytes that have arrived.
 */
async function readRange(
  response: Response,
  body: ByteReader,
  [offset, length]: [number, number],
  first: Version | undefined,
): Promise<Version & { bytes: Borrowed }> {
  const range = response.headers.get("content-range");
  if (response.status === 416) {
    // The file is empty or has shrunk, or this server rejects a range that
    // extends past the end of the file.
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
  // Asking for one more byte reads the body to its end, so the connection can be
  // reused.
  const parts = new Collector(wanted + 1, wanted + 1);
  try {
    while (parts.length <= wanted) {
      const some = await body.some(wanted + 1 - parts.length);
      if (some.length === 0) break;
      parts.add(some);
    }
  } catch (error) {
    if (!part || parts.length === 0 || !(error instanceof TransientError)) {
      throw error;
    }
  }
  if (parts.length > stated) {
    // A server may answer with the whole file. We accept that only if the whole file
    // lies within the range.
    throw notSeekable(
      part ? "sent more than the range it stated" : "ignores Range",
    );
  }
  if (part && parts.length === 0) throw cutOff(offset);
  const version = versionOf(response, part ? part.size : parts.length);
  return { ...version, bytes: parts.bytes.subarray(0, wanted) };
}
