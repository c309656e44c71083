// Feeds an input to the decoder, and yields one entry at a time.
//
// How a reader ends:
// - After the last entry, it checks the rest of the input, and closes the
//   input.
// - On `break`, the loop calls `return()`, which closes the input. A `bytes()`
//   or `text()` call that has already started finishes first. With `integrity`,
//   the rest of the source is read and checked first.
// - On an abort, or on any read error, it closes the input at once and stores
//   the error. `next()` and the entry's read methods then throw that error. If
//   `integrity` is set, `return()` throws it too.

import { Decoder, type Member } from "../../codec/decoder.ts";
import { cannot, TarError, truncated } from "../../codec/error.ts";
import type { TarHeader } from "../../codec/header.ts";
import { overLimit } from "../../codec/limits.ts";
import { type Variant, variantOf } from "../../codec/variant.ts";
import { ignore, onAbort } from "../runtime/abort.ts";
import { startSlice } from "../runtime/time_slice.ts";
import type { Input } from "../source/input.ts";
import { expand, ExtentCursor } from "../stream/body.ts";
import type { ByteReader } from "../stream/byte_reader.ts";
import { type Borrowed, type Bytes, copyOf, EMPTY } from "../stream/bytes.ts";
import { decodeContent } from "../stream/content.ts";
import { EntrySource } from "../stream/entry_source.ts";
import { Decompressor } from "./decompressor.ts";
import { type EntryHost, StreamEntry } from "./entry.ts";
import { withIntegrity } from "./integrity.ts";
import type { ReadOptions } from "./options.ts";
import { nextBuffered, nextMember } from "./scan.ts";

/**
 * - "ready": nothing is using the input.
 * - "busy": a header or a part of the content is being read.
 * - "reading-whole": `bytes()` or `text()` is running. It continues even if
 *   `return()` is called.
 * - "closing": `return()` has been called. The input is closed once the pending
 *   read, or the `integrity` check, has finished.
 */
type State = "ready" | "busy" | "reading-whole" | "closing" | "closed";

/**
 * The state of the current entry's content. "optional" is like "unread", except
 * that `unread: "wait"` does not wait for the content to be read. "released"
 * means that the user has finished with it.
 */
type ContentState = "unread" | "optional" | "reading" | "released";

/** Settings that only the library's own callers can give to a reader. */
export interface ReaderRules {
  /**
   * If true, chunks of content are views of the source's buffer, and not
   * copies. This is safe only if user code cannot call `next()`, which may
   * refill the buffer while a chunk is in use.
   */
  lendsRuns?: boolean;
  /** If true, only file entries have a `readable`. */
  hidesEmptyStreams?: boolean;
  /** Accepts an image layer that ends right after its last file's content. */
  mayLackPadding?: boolean;
}

type Result = IteratorResult<StreamEntry, undefined>;

const DONE: Result = { done: true, value: undefined };

/**
 * The iterator of `readTar`. It is a class and not a generator, so that a buffered
 * entry costs only one promise.
 */
export class Reader extends EntrySource<StreamEntry> implements EntryHost {
  readonly signal: AbortSignal | undefined;
  readonly copiesRuns: boolean;
  readonly hidesEmptyStreams: boolean;
  readonly #options: ReadOptions;
  readonly #decoder: Decoder<StreamEntry>;
  readonly #input: Decompressor;
  #stopListening = ignore;
  /** The archive's bytes after decompression, once the input is open. */
  #bytes: ByteReader | undefined;

  #state: State = "ready";
  #failure: { error: unknown } | undefined;
  #hasNextFailed = false;
  /** Settles when the read that is using the input has ended. It never rejects. */
  #pending: Promise<void> | undefined;

  /**
   * The current entry, whose content may be read, and the state of that
   * content.
   */
  #member: Member<StreamEntry> | undefined;
  #content: ContentState = "released";
  #onRelease = ignore;

  constructor(input: Input, options: ReadOptions, rules: ReaderRules = {}) {
    super();
    this.signal = options.signal;
    this.copiesRuns = !rules.lendsRuns;
    this.hidesEmptyStreams = rules.hidesEmptyStreams ?? false;
    this.#options = options;
    this.#decoder = new Decoder(options, () => new StreamEntry(this));
    this.#decoder.mayLackPadding = rules.mayLackPadding ?? false;
    this.#input = new Decompressor(
      withIntegrity(input, options.integrity),
      this.#decoder,
    );
    startSlice();
    this.#stopListening = onAbort(this.signal, (reason) => this.fail(reason));
  }

  get isUnverified(): boolean {
    return this.#options.integrity !== undefined;
  }

  protected get isUsedUp(): boolean {
    const hasEnded = this.#state === "closing" || this.#state === "closed";
    return hasEnded && !this.#failure && !this.#decoder.isEmptyArchive;
  }

  poll(): StreamEntry | undefined {
    this.#leaveEntry();
    if (this.#state !== "ready" || !this.#bytes) return undefined;
    try {
      const member = nextBuffered(this.#bytes, this.#decoder);
      return member && this.#enter(member);
    } catch (error) {
      // Handle the error like any failed read, so that the next call of
      // `next()` throws it.
      this.#use("busy", Promise.reject(error));
      return undefined;
    }
  }

  next(): Promise<Result> {
    const value = this.poll();
    if (value) return Promise.resolve({ done: false, value });
    return this.#nextInTurn().catch((error) => {
      this.#hasNextFailed = true;
      throw error;
    });
  }

  /**
   * Called when a `for await` loop exits early. Closes the reader. If a `bytes()`
   * or `text()` call is still running, the reader closes after that call ends.
   */
  async return(reason?: unknown): Promise<Result> {
    const mustVerify = this.#options.integrity !== undefined;
    // With `integrity`, rethrow an earlier failure. The loop's body may have
    // caught it, and the loop must not end as if the source were verified. Do
    // not rethrow an error that `next` has already thrown: V8's
    // `Array.fromAsync` calls `return` after such an error, and hangs if
    // `return` rejects.
    if (mustVerify && this.#failure && !this.#hasNextFailed) {
      throw this.#failure.error;
    }
    if (this.#state === "closing" || this.#state === "closed") return DONE;
    reason ??= new TarError(
      "stale-entry",
      "Cannot read any further: the archive is closed",
    );
    if (mustVerify) await this.#closeAfterDigest(reason);
    else if (this.#state === "reading-whole") {
      // Close only after the pending read, since `return entry.text()` leaves a
      // loop before the text has arrived.
      this.#state = "closing";
      this.#leaveEntry();
      this.#pending!.then(() => this.cancel(reason));
    } else await this.cancel(reason);
    return DONE;
  }

  /** Closes the reader and its input at once, without checking `integrity`. */
  cancel(reason?: unknown): Promise<void> {
    this.#state = "closed";
    this.#leaveEntry();
    this.#stopListening();
    return this.#input.close(reason);
  }

  /** Resolves once the user is done with the current entry's content. */
  untilReleased(): Promise<void> | undefined {
    if (this.#content === "released" || this.#content === "optional") {
      return undefined;
    }
    return new Promise((resolve) => {
      this.#onRelease = resolve;
    });
  }

  variant(entry: TarHeader): Variant {
    const { block } = this.memberOf(entry);
    return variantOf(block, entry.pax, this.#decoder.readers);
  }

  readNow(entry: TarHeader): Borrowed | undefined {
    const member = this.#member;
    const isCurrent = member?.header === entry;
    // An entry without content needs nothing from the input, so it is never stale.
    if (isCurrent ? isEmpty(member) : entry.size === 0) return EMPTY;
    const isReady = isCurrent && this.#isUnread && !entry.sparse &&
      member.stored <= this.#bytes!.buffered;
    if (!isReady) return undefined;
    this.release(entry);
    return this.#bytes!.take(member.stored);
  }

  readBytes(entry: TarHeader): Promise<Bytes> {
    try {
      const bytes = this.#takeWhole(entry);
      return bytes ? Promise.resolve(copyOf(bytes)) : this.#waitForWhole(entry);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  readText(entry: TarHeader): Promise<string> {
    try {
      const bytes = this.#takeWhole(entry);
      if (bytes) return Promise.resolve(decodeContent(bytes));
      const text = this.#waitForWhole(entry).then(decodeContent);
      // As with `bytes()`, a read that the user has abandoned must not cause an
      // unhandled rejection.
      text.catch(ignore);
      return text;
    } catch (error) {
      return Promise.reject(error);
    }
  }

  beginParts(entry: TarHeader): ExtentCursor {
    if (entry.size === 0 && this.readNow(entry)?.length === 0) {
      return new ExtentCursor(undefined, 0, 0);
    }
    const { stored } = this.#claim(entry);
    return new ExtentCursor(
      entry.sparse,
      0,
      entry.sparse ? entry.size : stored,
    );
  }

  readPart(entry: TarHeader, max: number): Promise<Borrowed> {
    this.memberOf(entry);
    return this.#use("busy", this.#readSome(entry, max));
  }

  release(entry: TarHeader): void {
    if (this.#member?.header !== entry) return;
    this.#content = "released";
    this.#onRelease();
  }

  makeOptional(entry: TarHeader): void {
    if (this.#member?.header !== entry || !this.#isUnread) return;
    this.#content = "optional";
    this.#onRelease();
  }

  get #isUnread(): boolean {
    return this.#content === "unread" || this.#content === "optional";
  }

  /** Waits for any read that is using the input, and then reads the next header. */
  async #nextInTurn(): Promise<Result> {
    while (this.#state === "busy" || this.#state === "reading-whole") {
      await this.#pending;
    }
    if (this.#failure) throw this.#failure.error;
    if (this.#state !== "ready") return DONE;
    this.#leaveEntry();
    return await this.#use("busy", this.#readNext());
  }

  async #readNext(): Promise<Result> {
    this.#bytes ??= await this.#input.open(this.#options.plugins);
    const member = await nextMember(this.#bytes, this.#decoder);
    if (member) return { done: false, value: this.#enter(member) };
    const warning = await this.#input.finish();
    if (warning) this.#options.onWarning?.(warning);
    await this.cancel();
    return DONE;
  }

  /**
   * Throws if the content exceeds `limits.bufferSize`. Otherwise consumes and
   * returns the content if it is all buffered, or returns `undefined`.
   */
  #takeWhole(entry: TarHeader): Borrowed | undefined {
    const { limits } = this.#decoder.budget;
    if (entry.size > limits.bufferSize) {
      this.makeOptional(entry);
      throw overLimit(limits, "bufferSize", entry);
    }
    return this.readNow(entry);
  }

  #waitForWhole(entry: TarHeader): Promise<Bytes> {
    return this.#use("reading-whole", this.#readAll(this.#claim(entry)));
  }

  async #readAll({ header, stored }: Member): Promise<Bytes> {
    const bytes = this.#bytes!;
    const data = await bytes.readOwn(stored);
    if (data.length < stored) throw truncated(bytes.position, header.path);
    this.release(header);
    return header.sparse ? expand(data, header.size, header.sparse) : data;
  }

  async #readSome({ path }: TarHeader, max: number): Promise<Borrowed> {
    const data = await this.#bytes!.some(max);
    if (data.length === 0) throw truncated(this.#bytes!.position, path);
    return this.copiesRuns ? data.slice() : data;
  }

  /**
   * Marks the input as in use until `read` settles. If the read fails, the reader fails
   * too.
   */
  #use<T>(state: "busy" | "reading-whole", read: Promise<T>): Promise<T> {
    // The state may be "closed" already, if the source aborted the signal
    // synchronously when the read started. Do not overwrite that state.
    if (this.#state === "ready") this.#state = state;
    const result = read.then((value) => {
      if (this.#state === state) this.#state = "ready";
      return value;
    }, async (thrown: unknown) => {
      const isOpen = this.#state !== "closed";
      const error = isOpen ? await this.#input.explain(thrown) : thrown;
      await this.fail(error);
      throw this.signal?.aborted ? this.signal.reason : error;
    });
    this.#pending = result.then(ignore, ignore);
    return result;
  }

  /** Closes the reader with an error, which every later call throws. */
  fail(error: unknown): Promise<void> {
    if (this.#state !== "closed") this.#failure = { error };
    return this.cancel(error);
  }

  /** Reads the rest of the source, which throws if its digest is wrong. */
  async #closeAfterDigest(reason: unknown): Promise<void> {
    this.#state = "closing";
    this.#leaveEntry();
    await this.#pending;
    if (this.#failure) throw this.#failure.error;
    try {
      if (this.#state === "closing") await this.#input.drainSource();
    } finally {
      await this.cancel(reason);
    }
  }

  #enter(member: Member<StreamEntry>): StreamEntry {
    this.#member = member;
    this.#content = isEmpty(member) ? "released" : "unread";
    return member.header;
  }

  #leaveEntry(): void {
    if (this.#member) this.release(this.#member.header);
    this.#member = undefined;
  }

  /** Returns an entry's member. Throws if the entry is not the current one. */
  memberOf(entry: TarHeader): Member<StreamEntry> {
    if (this.#member?.header === entry) return this.#member;
    if (this.#failure) throw this.#failure.error;
    const advice = Object(this.#options).unread === "wait"
      ? "start reading it before you call with()"
      : 'read it before moving on, or give UntarStream unread: "wait"';
    throw stale(
      entry,
      `the reader has moved past it; ${advice}`,
    );
  }

  /**
   * Marks an entry's content as being read from the input. Throws if the entry
   * is stale, or if its content was already read or cancelled.
   */
  #claim(entry: TarHeader): Member<StreamEntry> {
    const member = this.memberOf(entry);
    if (!this.#isUnread) {
      throw stale(entry, "it has been read or cancelled already");
    }
    this.#content = "reading";
    // Copy the header block. It is a view of the source's buffer, which the
    // read may overwrite, and `variant()` may still need it.
    member.block = member.block.slice();
    return member;
  }
}

function stale({ path, offset }: TarHeader, why: string): TarError {
  return cannot("read", path, why, { code: "stale-entry", offset });
}

function isEmpty({ header, stored }: Member): boolean {
  return header.size === 0 && stored === 0;
}
