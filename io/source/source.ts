import { ignore } from "../runtime/abort.ts";
import { ByteReader, type Supply } from "../stream/byte_reader.ts";
import { type Borrowed, isA, toBytes } from "../stream/bytes.ts";
import type { TarContent } from "../stream/content.ts";
import { classify } from "./classify.ts";
import { readInOrder } from "./in_order.ts";
import {
  blobRanges,
  denoFileRanges,
  type NodeFile,
  type OpenFile,
  type RangeSource,
  unreadable,
} from "./ranges.ts";
import { contentLength, encodingOf, refusal } from "./response.ts";

/** Where an archive can be read from. Reading it consumes and closes it. */
export type TarSource =
  | ReadableStream<Uint8Array>
  | AsyncIterable<Uint8Array>
  | Uint8Array
  | ArrayBuffer
  | Blob
  | Response
  | Request
  | TarContent
  | OpenFile
  | NodeFile
  | RangeSource;

/** Reads any source, by seeking where it can. */
export function openSource(source: TarSource): ByteReader {
  const { kind, value } = classify(source);
  switch (kind) {
    case "bytes": {
      const bytes = toBytes(value);
      const supply = { ownership: "owned", tail: "leave" } as const;
      return new ByteReader([bytes], { ...supply, size: bytes.length });
    }
    case "stream":
    case "iterable":
      return new ByteReader(value);
    case "message":
      return readBody(value);
    case "node-file":
      return readNodeFile(value);
    case "blob":
      return readInOrder(blobRanges(value));
    case "ranges":
      return readInOrder(value);
    case "deno-file": {
      const ranges = denoFileRanges(value);
      if (!ranges) return new ByteReader(value.readable);
      const close = (): void => value.close();
      return readInOrder(ranges, { start: value.seekSync(0, 1), close });
    }
    case "content":
      return new ByteReader(value.readable, { size: value.size });
    default:
      throw notASource(source);
  }
}

function readBody(message: Response | Request): ByteReader {
  if ("ok" in message && !message.ok) {
    const error = refusal(message);
    message.body?.cancel().catch(ignore);
    const next = (): Promise<never> => Promise.reject(error);
    return new ByteReader({ [Symbol.asyncIterator]: () => ({ next }) });
  }
  // The length of an encoded body is not that of the bytes that fetch gives.
  const size = encodingOf(message) ? undefined : contentLength(message);
  return new ByteReader(message.body ?? [], { size: size || undefined });
}

/**
 * A `FileHandle` does not expose its position, so it is read in order from that
 * position, without seeking.
 */
function readNodeFile(file: NodeFile): ByteReader {
  function close(): unknown {
    const closing = file.close().catch(ignore);
    // It closes only after its last read, which a pipe may never answer.
    return isReading && supply.size === undefined ? undefined : closing;
  }
  const supply: Supply = { ownership: "borrowed", close };
  let isReading = false;
  async function* chunks(): AsyncGenerator<Borrowed> {
    const stat = await file.stat().catch(unreadable);
    if (stat.isFile()) {
      Object.assign(supply, { size: stat.size, tail: "leave" });
    }
    for (const buffer = new Uint8Array(2 ** 18);;) {
      isReading = true;
      const { bytesRead } = await file.read(buffer, 0, buffer.length, null)
        .catch(unreadable);
      isReading = false;
      if (bytesRead === 0) return;
      yield buffer.subarray(0, bytesRead);
    }
  }
  return new ByteReader(chunks(), supply);
}

function notASource(source: unknown): TypeError {
  const hint = isA(source, "Promise")
    ? "a promise; await it first"
    : typeof source === "string" || isA(source, "URL")
    ? 'a path or URL; fetch it, or use fileSource() from "@tartan/tar/fs"'
    : typeof Object(source).read === "function"
    ? "{ size, read } whose size is not a number of bytes"
    : `a value of type ${typeof source}; pass bytes, a stream, a Blob or a Response`;
  return new TypeError(`Cannot read from ${hint}`);
}
