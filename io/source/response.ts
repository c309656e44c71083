// Interprets the status and headers of a `Response`, whether we fetched it or
// the user did.

import { TarError } from "../../codec/error.ts";
import { parseCount } from "../../codec/number.ts";
import { withoutUrlSecrets } from "../runtime/errors.ts";
import { deno } from "../runtime/host.ts";

/** A network or server failure that a retry may fix. */
export class TransientError extends TarError {}

/**
 * The `Content-Encoding` values that mean compression. We ignore other values,
 * which servers send by mistake, such as "UTF-8" or S3's "aws-chunked".
 */
const CONTENT_CODINGS = /\b(gzip|deflate|br|zstd|compress)\b/;

/** The `Content-Encoding` of a body, if that names a compression. */
export function encodingOf(
  { headers }: Response | Request,
): string | undefined {
  const encoding = headers?.get("content-encoding")?.toLowerCase() ?? "";
  return CONTENT_CODINGS.test(encoding) ? encoding : undefined;
}

/** The `Content-Length` of a body, if that is a number of bytes. */
export function contentLength(
  { headers }: Response | Request,
): number | undefined {
  const length = parseCount(headers?.get("content-length") ?? "");
  return Number.isNaN(length) ? undefined : length;
}

/** The error for a response with a status that is not a success. */
export function refusal(
  { status, statusText, url }: Response,
  Kind: typeof TarError = TarError,
): TarError {
  const answer = `${status} ${statusText}`.trim();
  const from = url ? ` for ${withoutUrlSecrets(url)}` : "";
  return new Kind(
    "io",
    `Cannot read the archive: the server answered ${answer}${from}; check the URL and your access to it`,
    { status },
  );
}

/**
 * Whether reading a response's body throws if its compressed `Content-Encoding`
 * data is truncated. Only Deno's `fetch` checks that: in Node and Bun, the body
 * just ends without an error.
 */
export function rejectsCutEncoding({ type }: Response): boolean {
  // A response of type "default" was not fetched, so nothing has decoded it.
  return deno !== undefined && type !== "default";
}
