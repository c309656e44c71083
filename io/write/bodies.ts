// Turns each kind of content that a user may give into a `Body`.

import { classify } from "../source/classify.ts";
import { readInOrder } from "../source/in_order.ts";
import { inTurns } from "../source/in_turns.ts";
import { type Body, type Run, SMALL_BODY } from "../stream/body.ts";
import { ByteReader } from "../stream/byte_reader.ts";
import { type Borrowed, EMPTY, toBytes } from "../stream/bytes.ts";
import { Content } from "../stream/content.ts";
import { Feed, type Sequence } from "../stream/feed.ts";
import { claim, streamUsedUp } from "../stream/node_stream.ts";
import { UseGuard } from "../stream/used_up.ts";

const ENCODER = new TextEncoder();
const SCRATCH = new Uint8Array(SMALL_BODY);

/** Bytes that are in memory already. */
export class BytesBody implements Body {
  readonly size: number;
  readonly lifetime: Body["lifetime"];
  #bytes: Borrowed | undefined;

  /**
   * `lifetime` defaults to "passing" (valid only until the next entry), since a
   * user may refill the same buffer for the next entry.
   */
  constructor(bytes: Borrowed, lifetime: Body["lifetime"] = "passing") {
    this.#bytes = bytes;
    this.size = bytes.length;
    this.lifetime = lifetime;
  }

  readNow(): Borrowed | undefined {
    return this.#bytes;
  }

  read(): Promise<Run | undefined> {
    const run = this.#bytes;
    this.#bytes = undefined;
    return Promise.resolve(run);
  }

  cancel(): void {}
}

/** A string, which is encoded as UTF-8 when it is read. */
class TextBody implements Body {
  readonly lifetime = "lasting";
  readonly #text: string;
  #isRead = false;
  #size: number | undefined;

  constructor(text: string) {
    this.#text = text;
  }

  get size(): number {
    return this.#size ?? this.readNow().length;
  }

  readNow(): Borrowed {
    // Encode a short string into a shared buffer, since allocating a new buffer
    // costs more than the encoding.
    const bytes = this.#text.length * 3 > SCRATCH.length
      ? ENCODER.encode(this.#text)
      : SCRATCH.subarray(0, ENCODER.encodeInto(this.#text, SCRATCH).written);
    this.#size = bytes.length;
    return bytes;
  }

  read(): Promise<Run | undefined> {
    const run = this.#isRead ? undefined : ENCODER.encode(this.#text);
    this.#isRead = true;
    return Promise.resolve(run);
  }

  cancel(): void {}
}

/** A user's stream or async iterable. It is not locked until it is read or cancelled. */
class StreamBody implements Body {
  readonly size = undefined;
  readonly lifetime = "stream";
  readonly #stream: Sequence<Uint8Array>;
  readonly #hasStatedSize: boolean;
  #feed: Feed<Uint8Array> | undefined;
  #guard: UseGuard | undefined;

  constructor(stream: Sequence<Uint8Array>, hasStatedSize: boolean) {
    this.#stream = stream;
    this.#hasStatedSize = hasStatedSize;
    claim(stream);
  }

  readNow(): undefined {}

  async read(): Promise<Run | undefined> {
    const step = await this.#open().next();
    this.#guard?.check(step);
    if (!step.done) return toBytes(step.value);
    await this.#feed!.close();
  }

  async cancel(reason?: unknown): Promise<void> {
    try {
      await this.#open().close(reason);
    } catch {
      // Someone else has locked the stream.
    }
  }

  #open(): Feed<Uint8Array> {
    // Guard against a stream that was already consumed. A web stream with a
    // stated size needs no guard, since it would fail the size check anyway.
    if (!this.#feed && !(this.#hasStatedSize && "getReader" in this.#stream)) {
      this.#guard = new UseGuard(this.#stream, streamUsedUp);
    }
    this.#feed ??= new Feed(this.#stream);
    return this.#feed;
  }
}

/** Content of a known size that can be read again: a `Blob` or a `RangeSource`. */
class LastingBody implements Body {
  readonly lifetime = "lasting";
  readonly size: number;
  readonly #open: () => ByteReader;
  #reader: ByteReader | undefined;

  constructor(size: number, open: () => ByteReader) {
    this.size = size;
    this.#open = open;
  }

  readNow(): undefined {}

  async read(): Promise<Run | undefined> {
    this.#reader ??= this.#open();
    const run = await this.#reader.some();
    return run.length > 0 ? run : undefined;
  }

  async cancel(reason?: unknown): Promise<void> {
    await this.#reader?.close(reason);
  }
}

/**
 * Creates the body of an entry. Returns `undefined` if `content` is not of a
 * supported type.
 */
export function toBody(
  content: unknown,
  hasStatedSize = false,
): Body | undefined {
  if (content === undefined || content === null) {
    return new BytesBody(EMPTY, "lasting");
  }
  if (typeof content === "string") return new TextBody(content);
  if (content instanceof Uint8Array) return new BytesBody(toBytes(content));
  if (content instanceof Content) return Content.open(content);
  const { kind, value } = classify(content);
  switch (kind) {
    case "bytes":
      return new BytesBody(toBytes(value));
    case "blob":
      return new LastingBody(value.size, () => new ByteReader(value.stream()));
    case "ranges":
      return new LastingBody(value.size, () => readInOrder(inTurns(value)));
    case "unsized-blob":
      return new StreamBody(value.stream(), hasStatedSize);
    case "stream":
      return new StreamBody(value, hasStatedSize);
    case "content":
    case "deno-file": {
      const { readable } = value;
      return readable ? toBody(readable, hasStatedSize) : undefined;
    }
  }
}
