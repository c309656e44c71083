import { ignore } from "../runtime/abort.ts";
import { ByteReader, type SupplyTraits } from "../stream/byte_reader.ts";
import { type Borrowed, isA, toBytes } from "../stream/bytes.ts";
import type { TarContent } from "../stream/content.ts";
import type { RangeSource } from "../stream/range_source.ts";
import { noteTaken } from "../stream/used_up.ts";
import { classify } from "./classify.ts";
import { readInOrder } from "./in_order.ts";
import { inTurns } from "./in_turns.ts";
import {
  blobRanges,
  denoFileRanges,
  type NodeFile,
  type OpenFile,
  unreadable,
} from "./ranges.ts";
import {
  contentLength,
  encodingOf,
  refusal,
  rejectsCutEncoding,
} from "./response.ts";

/** Anything that an archive can be read from. Reading consumes and closes the source. */
export type TarSource =
  | ReadableStream<Uint8Array>
  | AsyncIterable<Uint8Array>
  | Uint8Array
  | ArrayBuffer
  | Blob
  | Response
  | Request
  | Pick<TarContent, "bytes" | "text"> & {
    readonly readable?: TarContent["readable"] | undefined;
  }
  | OpenFile
  | NodeFile
  | RangeSource;

/** A sequential reader of an archive's bytes, for any kind of source. */
export interface Input {
  readonly bytes: ByteReader;
  /** Reads the same bytes again from the start, if the source allows that. */
  readonly reopen?: (() => ByteReader | Promise<ByteReader>) | undefined;
  /** If true, `reopen` is cheap, and never silently returns different bytes. */
  readonly isStable?: boolean | undefined;
  /**
   * If true, truncated input causes an error while `bytes` is read, for example
   * because an HTTP `Content-Encoding` is being decoded.
   */
  readonly hasVerifiedEnd?: boolean | undefined;
  /** Closes a file that `bytes` and `reopen` share. It may be called twice. */
  readonly release?: (() => void) | undefined;
}

/** Cancels an input's bytes, and releases its file. It never rejects. */
export async function closeInput(
  input: Input,
  reason?: unknown,
): Promise<void> {
  await input.bytes.close(reason);
  try {
    input.release?.();
  } catch {
    // The file is closed already.
  }
}

/**
 * Creates an input that can be read any number of times. `open` must return a
 * new reader on each call.
 */
export function repeatable(
  open: () => ByteReader,
  traits: Pick<Input, "isStable" | "release"> = {},
): Input {
  return { bytes: open(), reopen: open, ...traits };
}

/**
 * Wraps any source as an `Input`. If the source can seek, the input skips data
 * by seeking.
 */
export function openSource(source: TarSource): Input {
  const { kind, value } = classify(source);
  switch (kind) {
    case "bytes":
      return repeatable(() => readMemory(toBytes(value)), { isStable: true });
    case "stream":
    case "iterable":
      noteTaken(value);
      return { bytes: new ByteReader(value) };
    case "unsized-blob":
      return { bytes: new ByteReader(value.stream()) };
    case "message":
      return openMessage(value);
    case "node-file":
      return { bytes: readNodeFile(value) };
    case "blob":
      return repeatable(() => readInOrder(blobRanges(value)), {
        isStable: true,
      });
    case "ranges":
      return repeatable(() => readInOrder(inTurns(value)));
    case "deno-file":
      return openDenoFile(value);
    case "content": {
      const open = (): ByteReader =>
        new ByteReader(value.readable, { size: value.size });
      // Content that has `slice` comes from `openTar`, and can be read again.
      // Other content can be read only once.
      return value.slice ? repeatable(open) : { bytes: open() };
    }
    default:
      throw notASource(source);
  }
}

function readMemory(bytes: Borrowed): ByteReader {
  return new ByteReader([bytes], { size: bytes.length, tail: "leave" });
}

function openDenoFile(file: OpenFile): Input {
  const ranges = denoFileRanges(file);
  if (!ranges) return { bytes: new ByteReader(file.readable) };
  const start = file.seekSync(0, 1);
  let isOpen = true;
  const release = (): void => {
    if (isOpen) file.close();
    isOpen = false;
  };
  return repeatable(() => readInOrder(ranges, { start }), { release });
}

function openMessage(message: Response | Request): Input {
  const isResponse = "ok" in message;
  if (isResponse && !message.ok) {
    const error = refusal(message);
    message.body?.cancel().catch(ignore);
    const next = (): Promise<never> => Promise.reject(error);
    return {
      bytes: new ByteReader({ [Symbol.asyncIterator]: () => ({ next }) }),
    };
  }
  // `fetch` decodes a response's body, so `Content-Length` is not the length of the
  // bytes that we get.
  const isEncoded = encodingOf(message) !== undefined;
  const size = isEncoded ? undefined : contentLength(message) || undefined;
  return {
    bytes: new ByteReader(message.body ?? [], { size }),
    hasVerifiedEnd: isResponse && isEncoded && rejectsCutEncoding(message),
  };
}

/**
 * Reads a `FileHandle` from its current offset. Node cannot report that offset,
 * so we read sequentially and never seek.
 */
function readNodeFile(file: NodeFile): ByteReader {
  function close(): unknown {
    const closing = file.close().catch(ignore);
    // `close` waits for a pending read, and a read from a pipe may never
    // finish. So if this is not a regular file and a read is pending, do not
    // wait for `close`.
    return isReading && supply.size === undefined ? undefined : closing;
  }
  const supply: SupplyTraits = { close };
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
