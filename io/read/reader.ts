import {
  Decoder,
  type Member,
  type ParseOptions,
} from "../../codec/decoder.ts";
import { cannot, TarError, truncated } from "../../codec/error.ts";
import type { TarHeader } from "../../codec/header.ts";
import { overLimit } from "../../codec/limits.ts";
import { type Variant, variantOf } from "../../codec/variant.ts";
import { BLOCK_SIZE } from "../../schema/layout.ts";
import type { Compression } from "../compression/compression.ts";
import { ignore, onAbort } from "../runtime/abort.ts";
import { startSlice } from "../runtime/time_slice.ts";
import type { ByteReader } from "../stream/byte_reader.ts";
import type { Borrowed, Bytes } from "../stream/bytes.ts";
import {
  Content,
  expand,
  runsOf,
  streamOf,
  type TarContent,
  textOf,
} from "../stream/content.ts";
import { IS_OVER, STEP, type Step } from "../stream/feed.ts";
import { PARENT, READ_NOW, type Run, RUNS } from "../stream/runs.ts";
import { Decompressor } from "./decompressor.ts";
import { nextBuffered, nextMember } from "./scan.ts";

/** Options of {@link readTar} and {@link UntarStream}. */
export interface ReadOptions extends ParseOptions {
  /** Compressions to detect, beside gzip and zstd. */
  plugins?: readonly Compression[];
  /**
   * The digest that all the bytes of the source must have: a Subresource
   * Integrity string, such as `"sha256-…"`, or `"sha256:HEX"` or `"sha512:HEX"`.
   * A mismatch is `bad-checksum`, and shows only at the end, so a loop that you
   * leave early checks nothing. With `extract`, set `atomic` too, so that no
   * unchecked file stays. It needs `node:crypto`, which browsers lack.
   */
  integrity?: string;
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
    return this.#readable ??= streamOf(this, (run) => this.#reader.own(run));
  }

  bytes(): Promise<Bytes> {
    return this.#reader.watch(this.#reader.bytes(this));
  }

  override text(): Promise<string> {
    return this.#reader.watch(textOf(this.#reader.bytes(this)));
  }

  variant(): Variant {
    return this.#reader.variant(this);
  }

  [RUNS](): AsyncGenerator<Run> {
    return this.#reader.runs(this);
  }

  [PARENT](): Reader {
    return this.#reader;
  }

  override [READ_NOW](): Borrowed | undefined {
    return this.#reader.readNow(this);
  }
}

type Result = IteratorResult<TarEntry, undefined>;

const DONE: Result = { done: true, value: undefined };

/**
 * Drives the decoder over a source. It is written out, and not a generator, so
 * that an entry whose bytes are buffered costs one promise.
 */
export class Reader implements AsyncIterableIterator<TarEntry> {
  readonly signal: AbortSignal | undefined;
  readonly #runs: "owned" | "borrowed";
  readonly #options: ReadOptions;
  readonly #decoder: Decoder<StreamEntry>;
  readonly #input: Decompressor;
  #stopListening = ignore;
  #bytes: ByteReader | undefined;
  /** The entry that may be read, and whether its reading has begun. */
  #member: Member<StreamEntry> | undefined;
  #isClaimed = false;
  readonly #block = new Uint8Array(BLOCK_SIZE);
  /** The work that has the input now, and whether it reads a whole entry. */
  #busy: Promise<void> | undefined;
  #mustFinish = false;
  /** After `return`, what to do when that read is awaited, and when it is over. */
  #onAwait = ignore;
  #onFinish: () => unknown = ignore;
  #Watched: PromiseConstructor | undefined;
  #outcome: { error: unknown } | "done" | undefined;

  /**
   * Runs are copied, since a user's `next()` may refill the source while one is
   * in use. Code that never lets a user near the reader may borrow them.
   */
  constructor(
    source: ByteReader,
    options: ReadOptions,
    runs: "owned" | "borrowed" = "owned",
  ) {
    this.#runs = runs;
    this.signal = options.signal;
    this.#options = options;
    this.#decoder = new Decoder(options, () => new StreamEntry(this));
    this.#input = new Decompressor(source, this.#decoder.budget);
    startSlice();
    this.#stopListening = onAbort(
      this.signal,
      (error) => this.#close({ error }, error),
    );
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  get [IS_OVER](): boolean {
    return this.#outcome === "done";
  }

  next(): Promise<Result> {
    return Promise.resolve(this[STEP]());
  }

  [STEP](): Step<TarEntry> {
    this.#member = undefined;
    if (this.#busy) return this.#busy.then(() => this[STEP]());
    if (this.#outcome === "done") return DONE;
    if (this.#outcome) return Promise.reject(this.#outcome.error);
    try {
      const member = this.#bytes && nextBuffered(this.#bytes, this.#decoder);
      return member ? this.#present(member) : this.#hold(this.#nextToCome());
    } catch (error) {
      return this.#hold(Promise.reject(error));
    }
  }

  async return(reason?: unknown): Promise<Result> {
    this.#member = undefined;
    reason ??= new TarError(
      "stale-entry",
      "Cannot read on: the archive is closed",
    );
    const close = (): Promise<void> => this.#close("done", reason);
    if (this.#mustFinish && !this.#outcome) {
      // `return entry.text()` leaves a loop before the text has arrived, and so
      // does a timeout. Only the first goes on to await it.
      this.#outcome = "done";
      this.#onAwait = this.#bytes!.onSilence(close);
      this.#onFinish = () => (this.#onAwait(), close());
    } else if (!this.#mustFinish) await close();
    return DONE;
  }

  /** The promise of a whole entry, as one that tells when it is awaited. */
  watch<T>(read: Promise<T>): Promise<T> {
    if (!this.#mustFinish) return read;
    const onAwait = (): void => this.#onAwait();
    this.#Watched ??= class extends Promise<never> {
      override then(...handlers: never[]): Promise<never> {
        return onAwait(), super.then(...handlers);
      }
    } as unknown as PromiseConstructor;
    const watched = new this.#Watched<T>((...settle) => read.then(...settle));
    watched.catch(ignore);
    return watched;
  }

  async #nextToCome(): Promise<Result> {
    const bytes = this.#bytes ??= await this.#input.open(this.#options.plugins);
    const member = await nextMember(bytes, this.#decoder);
    if (member) return this.#present(member);
    const warning = await this.#input.finish();
    if (warning) this.#options.onWarning?.(warning);
    await this.#close("done");
    return DONE;
  }

  #present(member: Member<StreamEntry>): Result {
    this.#member = member;
    this.#isClaimed = false;
    return { done: false, value: member.header };
  }

  /**
   * Makes `next()` wait until `work` has settled. If `work` fails, the reader
   * closes with that error.
   */
  #hold<T>(work: Promise<T>): Promise<T> {
    const result = work.then((value) => {
      this.#busy = undefined;
      this.#mustFinish = false;
      return value;
    }, async (thrown: unknown) => {
      const error = this.#outcome ? thrown : await this.#input.explain(thrown);
      await this.#close({ error }, error);
      this.#busy = undefined;
      this.#mustFinish = false;
      throw this.signal?.aborted ? this.signal.reason : error;
    });
    this.#busy = result.then(ignore, ignore);
    return result;
  }

  #close(
    outcome: { error: unknown } | "done",
    reason?: unknown,
  ): Promise<void> {
    this.#outcome ??= outcome;
    this.#member = undefined;
    this.#stopListening();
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
    // The block is borrowed, and reading the content pulls from the source.
    this.#block.set(member.block);
    member.block = this.#block;
    return member;
  }

  /** A run, as bytes that a user may keep. */
  own(run: Borrowed): Bytes {
    return this.#runs === "owned" ? run as Bytes : run.slice();
  }

  variant(entry: StreamEntry): Variant {
    const { block } = this.#current(entry);
    return variantOf(block, entry.pax, this.#decoder.codecs);
  }

  readNow(entry: StreamEntry): Borrowed | undefined {
    const member = this.#member;
    if (member?.header !== entry || this.#isClaimed || entry.sparse) return;
    if (member.stored > this.#bytes!.buffered) return;
    this.#isClaimed = true;
    return this.#bytes!.take(member.stored);
  }

  bytes(entry: StreamEntry): Promise<Bytes> {
    try {
      const { limits } = this.#decoder.budget;
      if (entry.size > limits.bufferSize) {
        throw overLimit(limits, "bufferSize", entry);
      }
      const bytes = this.readNow(entry);
      if (bytes) return Promise.resolve(this.#bytes!.keep(bytes));
      const member = this.#claim(entry);
      this.#mustFinish = true;
      return this.#hold(this.#readWhole(member)).finally(() =>
        this.#onFinish()
      );
    } catch (error) {
      return Promise.reject(error);
    }
  }

  async #readWhole({ header, stored }: Member): Promise<Bytes> {
    const bytes = this.#bytes!;
    const data = await bytes.readOwn(stored);
    if (data.length < stored) throw truncated(bytes.position, header.path);
    const { size, sparse } = header;
    return sparse ? expand(data, size, sparse) : data;
  }

  async *runs(entry: StreamEntry): AsyncGenerator<Run> {
    const { stored } = this.#claim(entry);
    const size = entry.sparse ? entry.size : stored;
    yield* runsOf(entry.sparse, [0, size], (_, max) => {
      this.#current(entry);
      return this.#hold(this.#readSome(entry, max));
    });
  }

  async #readSome(entry: StreamEntry, max: number): Promise<Borrowed> {
    const data = await this.#bytes!.some(max);
    if (data.length > 0) return this.#runs === "owned" ? data.slice() : data;
    throw truncated(this.#bytes!.position, entry.path);
  }
}

function stale({ path, offset }: TarHeader, why: string): TarError {
  return cannot("read", path, why, { code: "stale-entry", offset });
}
