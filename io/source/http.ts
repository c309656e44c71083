import { failure, TarError } from "../../codec/error.ts";
import { ignore } from "../stream/abort.ts";
import { ByteReader } from "../stream/byte_reader.ts";
import { type Borrowed, EMPTY } from "../stream/bytes.ts";
import type { RangeSource } from "./ranges.ts";
import { MIN_READ } from "./read_ahead.ts";
import { Broken, type HttpOptions, Remote } from "./remote.ts";
import { openSource, refusal } from "./source.ts";

/** Reads a remote file in order. */
export function download(url: URL, options: HttpOptions): Promise<ByteReader> {
  const remote = new Remote(url, options);
  return remote.request(undefined, (response) => {
    const wantsPart = new Headers(options.headers).has("range");
    if (!response.ok || (isPart(response) && !wantsPart)) {
      throw refusal(response);
    }
    const body = openSource(response);
    async function* chunks(): AsyncGenerator<Borrowed> {
      try {
        yield* body;
      } catch (cause) {
        remote.fail(cause);
      }
    }
    return new ByteReader(chunks(), {
      size: body.supply.size,
      ownership: "borrowed",
      close: (reason) => body.close(reason),
    });
  });
}

/** Whether a response holds less than the whole file, as from a confused cache. */
function isPart({ status, headers }: Response): boolean {
  const range = /^bytes 0-(\d+)\/(\d+)$/.exec(
    headers.get("content-range") ?? "",
  );
  return status === 206 && !(range && +range[1] + 1 === +range[2]);
}

/** A range, and what its response says of the whole file. */
interface RangeResponse {
  size: number;
  etag: string | null;
  modified: string | null;
  bytes: Borrowed;
}

/** A remote file, by range requests. The first also learns its size. */
export async function httpRanges(
  url: URL,
  options: HttpOptions,
): Promise<RangeSource & { etag?: string }> {
  if (url.protocol === "file:") {
    throw new TarError(
      "not-seekable",
      'Cannot seek in a file: URL; use fileSource(url) from "@tartan/tar/fs"',
    );
  }
  const remote = new Remote(url, options);
  const request = (offset: number, length: number): Promise<RangeResponse> =>
    remote.request(
      `bytes=${offset}-${offset + length - 1}`,
      (response) => readRange(remote, response, offset, length),
    );
  let first = await request(0, MIN_READ);
  // A refusal of too long a range gave the size, but need not have had the ETag.
  if (first.bytes.length === 0 && first.size > 0) {
    first = await request(0, Math.min(first.size, MIN_READ));
  }
  return {
    size: first.size,
    etag: first.etag ?? undefined,
    async read(offset, length) {
      if (offset + length <= first.bytes.length) {
        return first.bytes.subarray(offset, offset + length);
      }
      const next = await request(offset, length);
      const isSame = next.size === first.size && next.etag === first.etag &&
        (first.etag !== null || next.modified === first.modified);
      if (isSame) return next.bytes;
      throw new TarError(
        "io",
        "Cannot read the archive: it changed on the server between requests; open it again",
      );
    },
  };
}

async function readRange(
  remote: Remote,
  response: Response,
  offset: number,
  length: number,
): Promise<RangeResponse> {
  const { status, headers } = response;
  const [etag, modified] = [headers.get("etag"), headers.get("last-modified")];
  if (status === 416) {
    // The file is empty or has shrunk, or the server will not shorten a range.
    response.body?.cancel().catch(ignore);
    const size = Number(
      /\/(\d+)$/.exec(headers.get("content-range")!)?.[1] ?? 0,
    );
    return { size, etag, modified, bytes: EMPTY };
  }
  if (!response.ok) throw refusal(response);
  const body = new ByteReader(response.body ?? []);
  try {
    const range = status === 206 ? rangeOf(headers, offset) : undefined;
    if (!range && offset > 0) {
      throw notSeekable("ignored Range, or the file changed");
    }
    const wanted = Math.min(range?.count ?? length, length);
    // Asking for a byte more reads to the end, so the connection is kept.
    const bytes = await body.readOwn(wanted + 1).catch(remote.fail);
    if (!range) {
      // A server may send all of a file that lies within the range.
      if (bytes.length > wanted) throw notSeekable("ignores Range");
      return { size: bytes.length, etag, modified, bytes };
    }
    if (bytes.length < wanted) {
      const message =
        `Cannot read the archive: the server sent ${bytes.length} of the ${wanted} bytes at ${offset}`;
      throw new Broken("truncated", message, { offset });
    }
    if (bytes.length > range.count) {
      throw notSeekable("sent more than the range it stated");
    }
    return {
      size: range.size,
      etag,
      modified,
      bytes: bytes.subarray(0, wanted),
    };
  } finally {
    await body.close();
  }
}

function rangeOf(
  headers: Headers,
  offset: number,
): { size: number; count: number } {
  // S3 reports "aws-chunked" or "" for a file that was uploaded in chunks; its
  // body is not encoded.
  const encoding = headers.get("content-encoding") ?? "";
  if (!/^(identity|aws-chunked|)$/i.test(encoding)) {
    throw notSeekable(`encodes the body (Content-Encoding: ${encoding})`);
  }
  const range = headers.get("content-range");
  const [first, last, size] = /^bytes[ =](\d+)-(\d+)\/(\d+)$/i.exec(range ?? "")
    ?.slice(1).map(Number) ?? [];
  if (first === offset && first <= last && last < size) {
    return { size, count: last - first + 1 };
  }
  throw notSeekable(
    range === null
      ? "gave no Content-Range (across origins, it must expose that header)"
      : `answered a Range from ${offset} with "${range}"`,
  );
}

function notSeekable(found: string): TarError {
  const statement = `Cannot open the archive: the server ${found}`;
  return failure("not-seekable", statement, { remedy: "in-order" });
}
