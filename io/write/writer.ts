import { END_MARKER_SIZE, padded } from "../../codec/block.ts";
import { encodeEntry } from "../../codec/encoder.ts";
import type { Outgoing } from "../../codec/fill.ts";
import { type Limits, overLimit, resolveLimits } from "../../codec/limits.ts";
import type { Keyword } from "../../codec/overrides.ts";
import { BodyWriter, inMemory, writeWhole } from "./body.ts";
import { type Bytes, Collector, concat, toBytes } from "../stream/bytes.ts";
import { AT_HAND, Content, type Run, RUNS } from "../stream/content.ts";
import { Feed, ignore, type Sequence } from "../stream/feed.ts";
import { prepare, refuse, type TarInput, type WriteOptions } from "./input.ts";
import { CHUNK_SIZE, Output } from "./chunker.ts";
import {
  isSliceOver,
  nextSlice,
  startFresh,
  Throttle,
} from "../stream/time_slice.ts";

/** Where an archive's bytes go. */
export interface Sink {
  write(chunk: Bytes): Promise<void> | void;
  /** Whether it is done with a chunk once `write` has finished. */
  readonly copies?: boolean;
  /** Replaces `length` bytes, from `distance` before the end. Files can. */
  splice?(distance: number, length: number, bytes: Bytes): Promise<void>;
}

/** Writes entries to a sink, no faster than it takes them. */
export class Writer {
  /** Keywords that global records in force would otherwise override. */
  restate: readonly Keyword[] = [];

  readonly #sink: Sink;
  readonly #options: WriteOptions;
  readonly #limits: Required<Limits>;
  readonly #output = new Output();
  readonly #throttle = new Throttle();
  readonly #entries: Feed<TarInput>;
  #body: Feed<Run> | undefined;
  #stopped: { reason: unknown } | undefined;
  #sending: Promise<void> = Promise.resolve();
  #idle: ReturnType<typeof setTimeout> | undefined;

  constructor(entries: Sequence<TarInput>, sink: Sink, options: WriteOptions) {
    this.#sink = sink;
    this.#options = options;
    this.#limits = resolveLimits(options.limits);
    this.#entries = new Feed(entries);
    startFresh();
  }

  /** Writes every entry and then, unless more is to follow, the end marker. */
  async run({ endMarker = true } = {}): Promise<void> {
    const { signal } = this.#options;
    const abort = (): unknown => this.stop(signal!.reason);
    signal?.addEventListener("abort", abort);
    try {
      signal?.throwIfAborted();
      for (let step; !(step = await this.#next(this.#entries)).done;) {
        const waiting = this.#add(step.value);
        if (waiting) await waiting;
        if (this.#output.isFull) await this.#flush(false);
      }
      if (endMarker) this.#output.skip(END_MARKER_SIZE);
      await this.#flush(true);
      signal?.throwIfAborted();
    } catch (error) {
      await this.stop(error);
      throw error;
    } finally {
      clearTimeout(this.#idle);
      signal?.removeEventListener("abort", abort);
    }
  }

  /** Cancels the entries and the current body, which makes `run` reject. */
  async stop(reason: unknown): Promise<void> {
    this.#stopped ??= { reason };
    clearTimeout(this.#idle);
    await Promise.all([this.#body?.close(reason), this.#entries.close(reason)]);
  }

  /** Adds an entry. Where its body is small and at hand, that is synchronous. */
  #add(input: TarInput): Promise<void> | undefined {
    const body = input?.body ?? (input instanceof Content ? input : undefined);
    const bytes = body instanceof Content ? body[AT_HAND]() : inMemory(body);
    if (!bytes) return this.#addStreamed(input, body as object);
    const header = prepare(input, bytes.length, this.#options);
    this.#encode(this.#output, header);
    writeWhole(this.#output, header, bytes);
  }

  async #addStreamed(input: TarInput, body: object): Promise<void> {
    const { runs, size = input.size } = open(input, body);
    this.#body = new Feed(runs);
    if (this.#stopped) throw this.#stopped.reason;
    if (body instanceof Content && body.sparse && !("sparse" in input)) {
      input = { ...input, sparse: body.sparse };
    }
    const isFile = (input.type ?? "file") === "file" && !input.sparse;
    if (size !== undefined) {
      const header = prepare(input, size, this.#options);
      this.#encode(this.#output, header);
      await this.#pump(new BodyWriter(this.#output, header), body);
    } else if (this.#sink.splice && isFile) await this.#addUnsized(input);
    else await this.#add({ ...input, body: await this.#buffer(input) });
    await this.#body.close();
  }

  async #pump(writer: BodyWriter, body: object): Promise<void> {
    // A stream's chunks are given away, but a generator may refill its buffer.
    const isLent = Symbol.asyncIterator in body && !("getReader" in body);
    for (let step; !(step = await this.#next(this.#body!)).done;) {
      let run: Run | undefined = body instanceof Content
        ? step.value
        : toBytes(step.value);
      if (isLent && typeof run !== "number") {
        if (run.length >= CHUNK_SIZE) run = run.slice();
        await this.#throttle.after(run.length);
      }
      while (run) {
        run = writer.write(run);
        if (this.#output.isFull) await this.#flush(false);
      }
    }
    writer.end();
  }

  /** Writes the body behind a provisional header, then goes back for that. */
  async #addUnsized(input: TarInput): Promise<void> {
    const header = prepare(input, 0, this.#options);
    const provisional = this.#encodeAlone(header);
    this.#output.write(provisional);
    for (let step; !(step = await this.#next(this.#body!)).done;) {
      const bytes = toBytes(step.value);
      header.size += bytes.length;
      this.#output.write(bytes);
      if (this.#output.isFull) await this.#flush(false);
    }
    await this.#flush(true);
    const { length } = provisional;
    const final = this.#encodeAlone(header);
    await this.#sink.splice!(length + header.size, length, final);
    this.#output.skip(padded(header.size) - header.size);
  }

  async #buffer({ path }: TarInput): Promise<Bytes> {
    const parts = new Collector(this.#limits.bufferSize);
    for (let step; !(step = await this.#next(this.#body!)).done;) {
      const bytes = toBytes(step.value);
      if (parts.length + bytes.length > this.#limits.bufferSize) {
        const error = overLimit(this.#limits, "bufferSize", { path });
        error.message += ", or state the entry's size";
        throw error;
      }
      parts.add(bytes);
    }
    return parts.bytes;
  }

  #encode(output: Output, header: Outgoing): void {
    encodeEntry(output, header, this.#options.format, this.restate);
  }

  #encodeAlone(header: Outgoing): Bytes {
    const output = new Output();
    this.#encode(output, header);
    return concat(output.take(true));
  }

  /** Pulls from a feed. Should it stall, what has been written goes out. */
  #next<T>(feed: Feed<T>): Promise<IteratorResult<T>> | IteratorResult<T> {
    const step = feed.next();
    if ("then" in step && !this.#output.isEmpty) {
      this.#idle ??= setTimeout(() => {
        this.#idle = undefined;
        this.#send(true).catch(ignore);
      });
    }
    return step;
  }

  async #flush(all: boolean): Promise<void> {
    await this.#send(all);
    if (isSliceOver()) await nextSlice();
  }

  #send(all: boolean): Promise<void> {
    const chunks = this.#output.take(all);
    return this.#sending = this.#sending.then(async () => {
      for (const chunk of chunks) {
        await this.#sink.write(chunk);
        if (this.#sink.copies) this.#output.release(chunk);
      }
    });
  }
}

/** The runs of a body that must be waited for, and their size if it is known. */
function open(
  input: TarInput,
  body: unknown,
): { runs: Sequence<Run>; size?: number } {
  if (body instanceof Content) return { runs: body[RUNS](), size: body.size };
  if (body instanceof Blob) return { runs: body.stream(), size: body.size };
  if (typeof body === "object" && body !== null) {
    if ("getReader" in body || Symbol.asyncIterator in body) {
      return { runs: body as Sequence<Run> };
    }
    if ("readable" in body) return open(input, body.readable);
  }
  const kinds = "a string, bytes, a Blob, a stream or an entry";
  throw new TypeError(refuse(input, "io", `its body must be ${kinds}`).message);
}
