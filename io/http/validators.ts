// Validators and `Content-Range`, as RFC 9110 defines them. Pieces of a file are
// joined only if they have the same validator.

import {
  cannotRead,
  failure,
  quote,
  type TarError,
} from "../../codec/error.ts";
import {
  contentLength,
  encodingOf,
  TransientError,
} from "../source/response.ts";

/** The size and the validators of the whole file, from a response. */
export interface Version {
  size: number | undefined;
  etag: string | null;
  modified: string | null;
  /** Whether these validators are sure to change when the file changes. */
  isStrong: boolean;
}

/**
 * The byte range that a partial response contains. `end` is exclusive, and
 * `size` is the size of the whole file.
 */
export interface Part {
  start: number;
  end: number;
  size: number | undefined;
}

export function versionOf({ headers }: Response, size?: number): Version {
  const [etag, modified] = [headers.get("etag"), headers.get("last-modified")];
  // `Last-Modified` has a resolution of one second. If the file was modified
  // less than a second before the response, it could change again and keep the
  // same value, so we do not trust it.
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

/**
 * Throws if a later response has a different version of the file than the first
 * response had.
 */
export function checkVersion(first: Version, next: Version): void {
  const isSame = (next.size ?? first.size) === (first.size ?? next.size) &&
    next.etag === first.etag &&
    (isStrongTag(first.etag) || next.modified === first.modified);
  if (isSame) return;
  const why = "it changed on the server between requests; open it again";
  throw cannotRead("io", why);
}

/**
 * The range that a response holds, or `undefined` for the whole file. Some servers send
 * a range with status 200.
 */
export function partOf(response: Response): Part | undefined {
  const { status, headers } = response;
  const range = headers.get("content-range");
  if (range === null && status !== 206) return undefined;
  const [start, last, size] =
    /^bytes[ =](\d+)-(\d+)\/(\d+|\*)$/i.exec(range ?? "")
      ?.slice(1).map(Number) ?? [];
  if (start <= last && !(last >= size)) {
    // If `Content-Length` is shorter than the stated range, treat the response
    // as truncated.
    const length = contentLength(response) ?? Infinity;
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

/** The error for a response that ended early, at `offset` in the file. */
export function cutOff(offset: number): TransientError {
  const message =
    `Cannot read the archive: the server stopped at byte ${offset}`;
  return new TransientError("truncated", message, { isArchiveFault: false });
}
