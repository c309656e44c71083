import { TarError } from "../../codec/error.ts";
import type { Chunks } from "../stream/byte_reader.ts";
import { isBytes, toBytes } from "../stream/bytes.ts";
import { ignore } from "../stream/feed.ts";
import {
  isOpenFile,
  type OpenFile,
  RangeChunks,
  type RangeSource,
  toRanges,
} from "./ranges.ts";

/** Where an archive can be read from. Reading it consumes and closes it. */
export type TarSource =
  | ReadableStream<Uint8Array>
  | AsyncIterable<Uint8Array>
  | Uint8Array
  | ArrayBuffer
  | Blob
  | Response
  | Request
  | OpenFile
  | RangeSource;

/** The chunks of any source, seekable where the source is. */
export function toChunks(source: TarSource): Chunks {
  if (typeof source !== "object" || source === null) throw notASource(source);
  if (isBytes(source)) {
    return Object.assign([toBytes(source)], { size: source.byteLength });
  }
  if ("getReader" in source || Symbol.asyncIterator in source) return source;
  if ("bodyUsed" in source) {
    if ("ok" in source && !source.ok) return failing(source);
    return source.body ?? [];
  }
  const ranges = toRanges(source);
  if (isOpenFile(source)) {
    if (!ranges) return source.readable;
    return new RangeChunks(ranges, source.seekSync(0, 1), () => source.close());
  }
  if (ranges) return new RangeChunks(ranges);
  if (Symbol.iterator in source) return source as Chunks;
  throw notASource(source);
}

function failing(response: Response): Chunks {
  const error = refusal(response);
  return {
    [Symbol.asyncIterator]: () => ({ next: () => Promise.reject(error) }),
  };
}

/** Cancels a response that is not the archive, and says what it is instead. */
export function refusal(response: Response): TarError {
  response.body?.cancel().catch(ignore);
  const status = `${response.status} ${response.statusText}`.trim();
  // The query is left out: signed URLs keep their secret there.
  const from = response.url ? ` for ${response.url.split("?")[0]}` : "";
  return new TarError(
    "io",
    `Cannot read the archive: the server answered ${status}${from}; check the URL and your access to it`,
  );
}

function notASource(source: unknown): TypeError {
  const hint = source instanceof Promise
    ? "a promise; await it first"
    : typeof source === "string" || source instanceof URL
    ? 'a path or URL; fetch it, or use fileSource() from "@tartan/tar/fs"'
    : `a value of type ${typeof source}; pass bytes, a stream, a Blob or a Response`;
  return new TypeError(`Cannot read from ${hint}`);
}
