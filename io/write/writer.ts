import { END_MARKER_SIZE, padded } from "../../codec/block.ts";
import { encodeEntry, type EncodeOptions } from "../../codec/encoder.ts";
import type { Outgoing } from "../../codec/fill.ts";
import { type Limits, overLimit } from "../../codec/limits.ts";
import type { SharedOptions } from "../../codec/options.ts";
import { abortable, onAbort } from "../runtime/abort.ts";
import { isSliceOver, nextSlice, startSlice } from "../runtime/time_slice.ts";
import { after } from "../runtime/timers.ts";
import {
  type Borrowed,
  Collector,
  toBytes,
  transferred,
} from "../stream/bytes.ts";
import { Feed, type Step } from "../stream/feed.ts";
import { isContent, lengthOf, type Run } from "../stream/runs.ts";
import { BodyWriter, mismatch } from "./body.ts";
import { readNow, runsOfBody, sizeOf } from "./body_source.ts";
import { Chunker, MAX_PIECE } from "./chunker.ts";
import { prepare } from "./header.ts";
import {
  bodyOf,
  cancelBody,
  checkInput,
  checkOptions,
  type Inputs,
  sharedOptions,
  type TarInput,
  typeOf,
  withOneBody,
  type WriteOptions,
} from "./input.ts";
import { Repeats } from "./repeats.ts";
import { compressing, type Sink } from "./sink.ts";

/** What editing an archive, or the command, asks of the writer. */
export interface WriteRules extends Omit<EncodeOptions, "format"> {
  /** Gives what to write for an input, or nothing to leave it out. */
  choose?(input: TarInput): Promise<TarInput | void> | TarInput | void;
  /** Leaves the end marker out, since more of the archive follows. */
  isPartial?: boolean;
  /** Pads the archive with zeros to a multiple of this size. */
  recordSize?: number;
  /** How many bytes the archive has beside those that are written here. */
  otherBytes?: number;
  /** The options of this call, beside those of every writer. */
  takes?: string;
}

/** Writes entries to a sink, no faster than it takes them. */
export class Writer {
  readonly #entries: Feed<TarInput>;
  readonly #options: WriteOptions;
  readonly #rules: WriteRules & EncodeOptions;
  readonly #limits: Required<Limits>;
  readonly #repeats: Repeats;
  readonly #shared: SharedOptions;
  readonly #chunker = new Chunker();
  readonly #stopper = new AbortController();
  #sink!: Sink;
  #flushed = 0;
  /** The latest input, until its body has a feed. */
  #input: TarInput | undefined;
  #body: Feed<Run> | undefined;
  #sending: Promise<void> = Promise.resolve();
  #cancelFlush: (() => void) | undefined;

  constructor(
    entries: Inputs,
    options: WriteOptions,
    rules: WriteRules = {},
  ) {
    this.#entries = entries;
    this.#options = options;
    this.#rules = { ...rules, format: options.format };
    this.#limits = checkOptions(options, rules.takes);
    this.#shared = sharedOptions(options, entries.list);
    this.#repeats = new Repeats(options, entries.list);
  }

  async writeTo(sink: Sink): Promise<void> {
    const { signal } = this.#stopper;
    const stopListening = onAbort(this.#options.signal, (r) => this.stop(r));
    startSlice();
    try {
      signal.throwIfAborted();
      this.#sink = compressing(
        sink,
        this.#options,
        signal,
        (why) => this.stop(why),
      );
      for (;;) {
        const step = this.#pull(this.#entries);
        const { done, value } = "then" in step ? await step : step;
        if (done) break;
        const waiting = this.#add(this.#input = withOneBody(value));
        if (waiting) await waiting;
        if (this.#chunker.isFull) await this.#pause();
      }
      this.#shared.end();
      for (const check of this.#repeats.checks) check();
      if (!this.#rules.isPartial) this.#endArchive();
      await this.#flush();
      await this.#sink.end?.();
      signal.throwIfAborted();
    } catch (error) {
      if (this.#input) cancelBody(this.#input, error);
      await this.stop(error);
      throw error;
    } finally {
      this.#cancelFlush?.();
      stopListening();
    }
  }

  /** Cancels the entries and the current body, which makes `writeTo` reject. */
  async stop(reason: unknown): Promise<void> {
    this.#stopper.abort(reason);
    await Promise.all([this.#body?.close(reason), this.#entries.close(reason)]);
  }

  #endArchive(): void {
    const { recordSize = 1, otherBytes = 0 } = this.#rules;
    this.#chunker.skip(END_MARKER_SIZE);
    const size = otherBytes + this.#flushed + this.#chunker.length;
    this.#chunker.skip((recordSize - size % recordSize) % recordSize);
  }

  /** Adds an entry. Where its body is small and in memory, that is synchronous. */
  #add(given: TarInput): Promise<void> | undefined {
    const { choose } = this.#rules;
    checkInput(given, this.#shared);
    if (!choose) return this.#addChosen(given);
    const chosen = choose(given);
    return chosen instanceof Promise
      ? abortable(chosen, this.#stopper.signal).then((it) =>
        this.#addChosen(it)
      )
      : this.#addChosen(chosen);
  }

  #addChosen(chosen: TarInput | void): Promise<void> | undefined {
    this.#input = chosen || undefined;
    if (!chosen) return this.#pause();
    const input = this.#repeats.add(chosen);
    const body = bodyOf(input);
    const bytes = readNow(body);
    if (!bytes) return this.#addStreamed(input, body);
    // Writing a large body takes pauses, in which an entry's reader may move on.
    const mayChange = isContent(body) && bytes.length > MAX_PIECE;
    return this.#addBytes(input, mayChange ? bytes.slice() : bytes);
  }

  #addBytes(input: TarInput, bytes: Borrowed): Promise<void> | undefined {
    const header = prepare(input, bytes.length, this.#options);
    if (bytes.length !== header.size) throw mismatch(header, bytes.length);
    this.#encode(header);
    // A small body may be in a buffer that others share, so is copied before any wait.
    const isSmall = bytes.length <= MAX_PIECE;
    if (isSmall && !header.sparse) {
      this.#chunker.write(bytes);
      return void this.#chunker.skip(padded(bytes.length) - bytes.length);
    }
    const writer = new BodyWriter(this.#chunker, header);
    return this.#write(writer, isSmall ? bytes.slice() : bytes)
      .then(() => writer.end());
  }

  async #addStreamed(input: TarInput, body: unknown): Promise<void> {
    const runs = this.#body = new Feed(runsOfBody(body, input.path));
    this.#input = undefined;
    this.#stopper.signal.throwIfAborted();
    const size = sizeOf(body) ?? input.size;
    if (size !== undefined) {
      const header = prepare(input, size, this.#options);
      this.#encode(header);
      const writer = new BodyWriter(this.#chunker, header);
      const isOurs = isContent(body);
      for (let step; !(step = await this.#pull(runs)).done;) {
        await this.#write(writer, isOurs ? step.value : toBytes(step.value));
      }
      writer.end();
    } else if (this.#sink.splice && typeOf(input) === "file" && !input.sparse) {
      await this.#addUnsized(prepare(input, 0, this.#options));
    } else await this.#addBytes(input, await this.#buffer(input));
    await runs.close();
  }

  /** Writes the body behind a provisional header, then goes back for that. */
  async #addUnsized(header: Outgoing): Promise<void> {
    const before = this.#chunker.length;
    this.#encode(header);
    const length = this.#chunker.length - before;
    const writer = new BodyWriter(this.#chunker, { ...header, size: Infinity });
    for (let step; !(step = await this.#pull(this.#body!)).done;) {
      const bytes = toBytes(step.value);
      header.size += bytes.length;
      await this.#write(writer, bytes);
    }
    await this.#flush();
    this.#encode(header);
    const final = this.#chunker.take();
    await this.#sink.splice!(length + header.size, length, final);
    this.#chunker.skip(padded(header.size) - header.size);
  }

  async #buffer({ path }: TarInput): Promise<Borrowed> {
    const parts = new Collector(this.#limits.bufferSize);
    for (let step; !(step = await this.#pull(this.#body!)).done;) {
      const bytes = toBytes(step.value);
      if (parts.length + bytes.length > this.#limits.bufferSize) {
        const advice = "raise that, or state the entry's size";
        throw overLimit(this.#limits, "bufferSize", { path }, advice);
      }
      parts.add(bytes);
      await this.#pause();
    }
    return parts.bytes;
  }

  #encode(header: Outgoing): void {
    encodeEntry(this.#chunker, header, this.#rules);
  }

  async #write(writer: BodyWriter, run: Run | undefined): Promise<void> {
    for (let length = lengthOf(run!); run !== undefined;) {
      // While it waited for the sink, someone may have transferred the run.
      if (lengthOf(run) < length) throw transferred();
      run = writer.write(run);
      length = lengthOf(run ?? 0);
      if (this.#chunker.isFull || isSliceOver()) await this.#pause();
    }
  }

  /** Pulls from a feed. Should it stall, what has been written goes out. */
  #pull<T>(feed: Feed<T>): Step<T> {
    const step = feed.next();
    if ("then" in step && this.#chunker.length > 0) {
      this.#cancelFlush ??= after(0, () => {
        // Not before the sink has caught up, or chunks would pile up behind it.
        this.#sending.then(() => {
          this.#cancelFlush = undefined;
          const isStalled = this.#entries.isWaiting || this.#body?.isWaiting;
          if (isStalled) return this.#flush();
        }).catch((error) => this.stop(error));
      });
    }
    return step;
  }

  /** Sends a chunk that is full, lets the event loop run, and obeys a stop. */
  async #pause(): Promise<void> {
    if (this.#chunker.isFull) await this.#flush();
    if (isSliceOver()) await nextSlice();
    this.#stopper.signal.throwIfAborted();
  }

  #flush(): Promise<void> {
    const chunk = this.#chunker.take();
    this.#flushed += chunk.length;
    return this.#sending = this.#sending.then(async () => {
      this.#stopper.signal.throwIfAborted();
      if (chunk.length === 0) return;
      if (this.#sink.give) return this.#sink.give(chunk);
      await this.#sink.write(chunk);
      this.#chunker.recycle(chunk);
    });
  }
}
