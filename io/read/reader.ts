import {
  Decoder,
  type Member,
  type ParseOptions,
} from "../../codec/decoder.ts";
import { quote, TarError, truncated } from "../../codec/error.ts";
import type { TarHeader } from "../../codec/header.ts";
import { overLimit } from "../../codec/limits.ts";
import { type Variant, variantOf } from "../../codec/variant.ts";
import type { ByteReader, Chunks } from "../stream/byte_reader.ts";
import type { Bytes } from "../stream/bytes.ts";
import type { Compression } from "../compression/compression.ts";
import { Decompressor } from "../compression/decompress.ts";
import {
  AT_HAND,
  Content,
  expand,
  type Run,
  RUNS,
  runsOf,
  type TarContent,
} from "../stream/content.ts";
import { ignore } from "../stream/feed.ts";
import { startFresh } from "../stream/time_slice.ts";

/** Options of {@link readTar} and {@link UntarStream}. */
export interface ReadOptions extends ParseOptions {
  /** Compressions to detect, beside gzip and zstd. */
  plugins?: readonly Compression[];
  /** Stops the reading, and cancels the source. */
  signal?: AbortSignal;
}

/** A flat header, as own properties, and the content that goes with it. */
export interface TarEntry extends TarHeader, TarContent {
  /** The header as stored, field by field. */
  variant(): Variant;
}

// The decoder writes the header's fields onto each entry.
interface StreamEntry extends TarHeader {}

class StreamEntry extends Content {
  readonly #reader: Reader;
  #readable: ReadableStream<Bytes> | undefined;

  constructor(reader: Reader) {
    super();
    this.#reader = reader;
  }

  override get readable(): ReadableStream<Bytes> {
    return this.#readable ??= super.readable;
  }

  bytes(): Promise<Bytes> {
    return this.#reader.bytes(this);
  }

  variant(): Variant {
    return this.#reader.variant(this);
  }

  [RUNS](): AsyncIterable<Run> {
    return this.#reader.runs(this);
  }

  override [AT_HAND](): Bytes | undefined {
    return this.#reader.atHand(this);
  }
}

type Result = IteratorResult<TarEntry, undefined>;

const DONE: Result = { done: true, value: undefined };

/**
 * Drives the decoder over chunks. It is written out, and not a generator, so
 * that an entry whose bytes are at hand costs one promise.
 */
export class Reader implements AsyncIterableIterator<TarEntry> {
  readonly #decoder: Decoder<StreamEntry>;
  readonly #input: Decompressor;
  readonly #signal: AbortSignal | undefined;
  #bytes: ByteReader | undefined;
  /** The entry that may be read, and whether its reading has begun. */
  #member: Member<StreamEntry> | undefined;
  #isClaimed = false;
  /** The work that has the input now, and whether `return` should await it. */
  #busy: Promise<void> | undefined;
  #mustFinish = false;
  #outcome: { error: unknown } | "done" | undefined;

  /** `isFleeting` promises that no content is used after the next step. */
  constructor(source: Chunks, options: ReadOptions, isFleeting = false) {
    this.#decoder = new Decoder(options, () => new StreamEntry(this));
    this.#input = new Decompressor(source, options.plugins, isFleeting);
    this.#signal = options.signal;
    startFresh();
    if (this.#signal?.aborted) this.#abort();
    else this.#signal?.addEventListener("abort", this.#abort);
  }

  /** How many bytes of the source have been used. */
  get consumed(): number {
    return this.#input.consumed;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<Result> {
    this.#member = undefined;
    if (this.#busy) return this.#busy.then(() => this.next());
    if (this.#outcome === "done") return Promise.resolve(DONE);
    if (this.#outcome) return Promise.reject(this.#outcome.error);
    try {
      const result = this.#bytes && this.#nextAtHand(this.#bytes);
      return result ? Promise.resolve(result) : this.#hold(this.#nextToCome());
    } catch (error) {
      return this.#hold(Promise.reject(error));
    }
  }

  async return(reason?: unknown): Promise<Result> {
    this.#member = undefined;
    // `return entry.text()` leaves a loop before the text has arrived.
    if (this.#mustFinish) await this.#busy;
    reason ??= new TarError(
      "stale-entry",
      "Cannot read on: the archive is closed",
    );
    await this.#close("done", reason);
    return DONE;
  }

  #nextAtHand(bytes: ByteReader): Result | undefined {
    const decoder = this.#decoder;
    while (decoder.wanted > 0) {
      const gap = decoder.position - bytes.position;
      if (gap + decoder.wanted > bytes.buffered) return undefined;
      bytes.advance(gap);
      const member = decoder.push(bytes.take(decoder.wanted), decoder.position);
      if (member) return this.#present(member);
    }
  }

  async #nextToCome(): Promise<Result> {
    const decoder = this.#decoder;
    const bytes = this.#bytes ??= await this.#input.open();
    while (decoder.wanted > 0) {
      await bytes.skipTo(decoder.position);
      const offset = bytes.position;
      const member = decoder.push(await bytes.read(decoder.wanted), offset);
      if (member) return this.#present(member);
    }
    await this.#input.verify((position) => decoder.budget.reach(position));
    await this.#close("done");
    return DONE;
  }

  #present(member: Member<StreamEntry>): Result {
    this.#member = member;
    this.#isClaimed = false;
    return { done: false, value: member.header };
  }

  /** Lets one piece of work have the input. Its failure is the reader's. */
  #hold<T>(work: Promise<T>): Promise<T> {
    const result = work.then((value) => {
      this.#busy = undefined;
      this.#mustFinish = false;
      return value;
    }, async (thrown: unknown) => {
      const error = this.#outcome ? thrown : await this.#input.explain(thrown);
      await this.#close({ error }, error);
      this.#busy = undefined;
      throw error;
    });
    this.#busy = result.then(ignore, ignore);
    return result;
  }

  readonly #abort = (): void => {
    const error: unknown = this.#signal!.reason;
    this.#close({ error }, error);
  };

  #close(
    outcome: { error: unknown } | "done",
    reason?: unknown,
  ): Promise<void> {
    this.#outcome ??= outcome;
    this.#member = undefined;
    this.#signal?.removeEventListener("abort", this.#abort);
    return this.#input.close(reason);
  }

  #current(entry: StreamEntry): Member<StreamEntry> {
    if (this.#member?.header === entry) return this.#member;
    if (typeof this.#outcome === "object") throw this.#outcome.error;
    throw stale(
      entry,
      "the reader has moved past it; read it before moving on",
    );
  }

  #claim(entry: StreamEntry): Member<StreamEntry> {
    const member = this.#current(entry);
    if (this.#isClaimed) throw stale(entry, "it has been read already");
    this.#isClaimed = true;
    // The block is a view, and the source may reuse its buffer from here on.
    member.block = member.block.slice();
    return member;
  }

  variant(entry: StreamEntry): Variant {
    const { block } = this.#current(entry);
    return variantOf(block, entry.pax, this.#decoder.codecs);
  }

  atHand(entry: StreamEntry): Bytes | undefined {
    const member = this.#member;
    if (member?.header !== entry || this.#isClaimed || entry.sparse) return;
    if (member.stored > this.#bytes!.buffered) return;
    this.#isClaimed = true;
    return member.stored === 0
      ? new Uint8Array()
      : this.#bytes!.take(member.stored);
  }

  bytes(entry: StreamEntry): Promise<Bytes> {
    try {
      const { limits } = this.#decoder.budget;
      if (entry.size > limits.bufferSize) {
        throw overLimit(limits, "bufferSize", entry);
      }
      const bytes = this.atHand(entry);
      if (bytes) return Promise.resolve(bytes);
      const member = this.#claim(entry);
      this.#mustFinish = true;
      return this.#hold(this.#readWhole(member));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  async #readWhole({ header, stored }: Member): Promise<Bytes> {
    const data = await this.#bytes!.read(stored);
    if (data.length === stored) return expand(data, header);
    throw truncated(this.#bytes!.position, header.path);
  }

  async *runs(entry: StreamEntry): AsyncGenerator<Run> {
    const { stored } = this.#claim(entry);
    const size = entry.sparse ? entry.size : stored;
    yield* runsOf(entry.sparse, [0, size], (_, max) => {
      this.#current(entry);
      return this.#hold(this.#readSome(entry, max));
    });
  }

  async #readSome(entry: StreamEntry, max: number): Promise<Bytes> {
    const data = await this.#bytes!.some(max);
    if (data.length > 0) return data;
    throw truncated(this.#bytes!.position, entry.path);
  }
}

function stale({ path, offset }: TarHeader, why: string): TarError {
  const message = `Cannot read ${quote(path)}: ${why}`;
  return new TarError("stale-entry", message, { path, offset });
}
