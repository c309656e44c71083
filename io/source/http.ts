import { messageOf, TarError } from "../../codec/error.ts";
import { ByteReader } from "../stream/byte_reader.ts";
import { type Borrowed, EMPTY } from "../stream/bytes.ts";
import { ignore } from "../stream/feed.ts";
import type { RangeSource } from "./ranges.ts";
import { MIN_READ } from "./read_ahead.ts";
import { refusal } from "./source.ts";

/** How range requests are made. */
export interface HttpOptions {
  /** Sent with every request. */
  headers?: Headers | Record<string, string>;
  /** Used in place of the global `fetch`. */
  fetch?: (url: URL, init: RequestInit) => Promise<Response>;
  /** Stops the opening and every later read. */
  signal?: AbortSignal;
}

/** What a response says of the whole file. */
interface Version {
  size: number;
  etag: string | null;
  modified: string | null;
}

/** A remote file, by range requests. The first also learns its size. */
export async function httpSource(
  url: URL,
  options: HttpOptions,
): Promise<RangeSource & { etag?: string }> {
  if (url.protocol === "file:") {
    throw new TarError(
      "not-seekable",
      'Cannot seek in a file: URL; use fileSource(path) from "@tartan/tar/fs"',
    );
  }
  const first = await request(url, 0, MIN_READ, options);
  return {
    size: first.size,
    etag: first.etag ?? undefined,
    async read(offset, length) {
      if (offset + length <= first.bytes.length) {
        return first.bytes.slice(offset, offset + length);
      }
      const next = await request(url, offset, length, options);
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

async function request(
  url: URL,
  offset: number,
  length: number,
  { fetch = globalThis.fetch, signal, ...options }: HttpOptions,
): Promise<Version & { bytes: Borrowed }> {
  const headers = new Headers(options.headers);
  headers.set("range", `bytes=${offset}-${offset + length - 1}`);
  headers.set("accept-encoding", "identity");
  const lost = (cause: unknown): never => {
    signal?.throwIfAborted();
    const message = `Cannot read the archive from ${url.host}: ${
      messageOf(cause)
    }`;
    throw new TarError("io", message, { offset, cause });
  };
  const response = await Promise.resolve(fetch(url, { headers, signal })).catch(
    lost,
  );
  const etag = response.headers.get("etag");
  const modified = response.headers.get("last-modified");
  if (response.status === 416) {
    // The file is empty, or has shrunk.
    response.body?.cancel().catch(ignore);
    return { size: 0, etag, modified, bytes: EMPTY };
  }
  if (!response.ok) throw refusal(response);
  const body = new ByteReader(response.body ?? []);
  try {
    const { size, count } = rangeOf(response, offset);
    const wanted = Math.min(count, length);
    // Asking for a byte more reads to the end, so the connection is kept.
    const bytes = await body.read(wanted + 1).catch(lost);
    if (bytes.length < wanted) {
      const message =
        `Cannot read the archive: the server sent ${bytes.length} of the ${wanted} bytes at ${offset}`;
      throw new TarError("truncated", message, { offset });
    }
    if (bytes.length > count) {
      throw notSeekable("sent more than the range it stated");
    }
    return {
      size,
      etag,
      modified,
      bytes: body.keep(bytes).subarray(0, wanted),
    };
  } finally {
    await body.close();
  }
}

function rangeOf(
  { status, headers }: Response,
  offset: number,
): { size: number; count: number } {
  if (status !== 206) {
    throw notSeekable(
      offset > 0 ? "ignored Range, or the file changed" : "ignores Range",
    );
  }
  const encoding = headers.get("content-encoding") ?? "identity";
  if (encoding.toLowerCase() !== "identity") {
    throw notSeekable(`encodes the body (Content-Encoding: ${encoding})`);
  }
  const range = headers.get("content-range");
  const [first, last, size] = /^bytes (\d+)-(\d+)\/(\d+)$/i.exec(range ?? "")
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
  return new TarError(
    "not-seekable",
    `Cannot open the archive: the server ${found}; read it in order with readTar(await fetch(url))`,
  );
}
