// The content of an entry as users see it: a stream, bytes or text.

import { TarError } from "../../codec/error.ts";
import { isSliceOver, nextSlice } from "../runtime/time_slice.ts";
import { type Body, SMALL_BODY } from "./body.ts";
import { type Borrowed, type Bytes, copyOf } from "./bytes.ts";

/** The content of an entry, with any holes filled in. */
export interface TarContent {
  /** The content as a stream. You may keep or transfer its chunks. */
  readonly readable: ReadableStream<Uint8Array<ArrayBuffer>>;
  /** Reads all of the content into a new buffer of exactly its size. */
  bytes(): Promise<Uint8Array<ArrayBuffer>>;
  /**
   * Reads all of the content as text. It decodes as `Response.text()` does: as UTF-8,
   * without a leading byte-order mark, and with U+FFFD for invalid bytes.
   */
  text(): Promise<string>;
}

/**
 * The base class of our own entries and slices. A writer or an extractor reads their
 * {@link Body} directly, without a stream.
 */
export abstract class Content implements TarContent {
  declare size: number;

  /** Returns a new {@link Body} for one pass over the content. */
  protected abstract open(): Body;

  /** Lets other library code call the protected {@link open} method. */
  static open(content: Content): Body {
    return content.open();
  }

  abstract bytes(): Promise<Bytes>;

  get readable(): ReadableStream<Bytes> {
    return streamOf(this.open());
  }

  text(): Promise<string> {
    return this.bytes().then(decodeContent);
  }
}

const UTF8 = new TextDecoder();

/** Decodes content as UTF-8. */
export function decodeContent(bytes: Borrowed): string {
  try {
    return UTF8.decode(bytes);
  } catch (cause) {
    const message =
      `Cannot make one string of ${bytes.length} bytes; use bytes() or readable`;
    throw new TarError("limit", message, { cause });
  }
}

/** A hole is returned as chunks of zeros, each of at most this size. */
const MAX_ZEROS = 2 ** 18;

/** Reads a body as chunks, with zeros for the holes. */
export class ChunkReader {
  readonly #body: Body;
  #hasBegun = false;
  readonly #needsCopies: boolean;
  #zerosLeft = 0;
  /** Set once the last chunk has been returned. */
  isDone = false;

  /** With "borrowed", a chunk is valid only until the next one is asked for. */
  constructor(body: Body, chunks: "owned" | "borrowed" = "owned") {
    this.#body = body;
    this.#needsCopies = chunks === "owned" && !body.givesCopies;
  }

  /**
   * Returns the whole content as one chunk, which may be empty, if it is
   * available synchronously. Otherwise, and on every later call, returns
   * `undefined`.
   */
  readNow(): Bytes | undefined {
    if (this.#hasBegun) return undefined;
    this.#hasBegun = true;
    const all = this.#body.readNow();
    this.isDone = all !== undefined;
    const isCopy = this.#body.givesCopies && all && all.length > SMALL_BODY;
    return isCopy ? all as Bytes : all && copyOf(all);
  }

  /** The next chunk, or an empty one at the end. */
  async read(): Promise<Bytes> {
    if (isSliceOver()) await nextSlice();
    if (this.#zerosLeft === 0) {
      const run = await this.#body.read();
      this.isDone = run === undefined;
      if (typeof run === "object") {
        return this.#needsCopies ? run.slice() : run as Bytes;
      }
      this.#zerosLeft = run ?? 0;
    }
    this.#body.signal?.throwIfAborted();
    const length = Math.min(this.#zerosLeft, MAX_ZEROS);
    this.#zerosLeft -= length;
    return new Uint8Array(length);
  }
}

/**
 * Wraps a body in a `ReadableStream` for the user. The body is read only when
 * the stream is read.
 */
export function streamOf(body: Body): ReadableStream<Bytes> {
  const chunks = new ChunkReader(body);
  const deliver = (
    controller: ReadableStreamDefaultController<Bytes>,
    chunk: Bytes,
  ): void => {
    if (chunk.length > 0) controller.enqueue(chunk);
    if (chunks.isDone) controller.close();
  };
  return new ReadableStream<Bytes>({
    pull(controller) {
      const all = chunks.readNow();
      if (all) return deliver(controller, all);
      return chunks.read().then((chunk) => deliver(controller, chunk));
    },
    cancel: (reason = new DOMException("Cancelled", "AbortError")) =>
      body.cancel(reason),
  }, { highWaterMark: 0 });
}
