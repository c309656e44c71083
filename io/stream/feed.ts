// A stream is ours once it is handed over, and not once we first pull it. From
// then on its data and its error are kept, and it is either read to the end or
// cancelled. We pull only as fast as the consumer takes.

import { TarError } from "../../codec/error.ts";
import { ignore } from "../runtime/abort.ts";
import { after, SILENCE_LIMIT_MS } from "../runtime/timers.ts";

/** Anything that gives values one after another. */
export type Sequence<T> = Iterable<T> | AsyncIterable<T> | ReadableStream<T>;

/** An iterator result, which is a promise only if the value is not ready. */
export type Step<T> = IteratorResult<T> | Promise<IteratorResult<T>>;

/** The method of an async iterator of ours that steps without a needless promise. */
export const STEP: unique symbol = Symbol("step");

/** Set on an iterator of ours that is over, and would pass for one that is empty. */
export const IS_OVER: unique symbol = Symbol("is over");

/** The part of Node's `Readable` that Tartan uses. */
interface NodeStream {
  readonly pipe?: unknown;
  readonly destroyed?: boolean;
  readonly errored?: unknown;
  readonly readableDidRead?: boolean;
  readonly readableEnded?: boolean;
  readonly readableFlowing?: boolean | null;
  readonly readableLength?: number;
  /** A server's request has both. */
  readonly httpVersion?: string;
  readonly method?: string;
  on(event: string, listener: (error: unknown) => void): unknown;
  off(event: string, listener: () => void): unknown;
  removeAllListeners(event: string): unknown;
  resume(): unknown;
  destroy?(): unknown;
}

/** A Node stream that is ours, until it is read or cancelled. */
interface Claim {
  failure?: { error: unknown };
  isTaken?: boolean;
  /** Cancels the stream, and says whether it was left open, to drain. */
  cancel(): boolean;
}

const CLAIMS = new WeakMap<object, Claim>();

function spent(): TarError {
  return new TarError(
    "io",
    "Cannot read a stream that was drained or destroyed, or is in use",
  );
}

/**
 * Takes hold of a value, if it is a Node stream. Unlike a web stream, one throws
 * its error at the process, and spills its data when someone resumes it, as Node
 * does to the output of a child that exits.
 */
export function claim(value: unknown): Claim | undefined {
  const stream = value as NodeStream;
  if (!stream?.pipe || !stream.on) return undefined;
  const known = CLAIMS.get(stream);
  // One that was read to its end is judged afresh: if it was empty, it still is.
  if (known && !(known.isTaken && stream.readableEnded)) return known;
  // This listener stops the flow. It also starts a read, so it is added late.
  const hold = (): unknown => stream.on("readable", ignore);
  const held: Claim = {
    cancel() {
      stream.off("resume", hold);
      // Destroying a request would close the socket that must answer it.
      if (!stream.httpVersion || !stream.method) {
        return stream.destroy?.(), false;
      }
      stream.removeAllListeners("readable");
      return stream.resume(), true;
    },
  };
  // With bytes in its buffer, it was peeked at, and is handed over from there on.
  const isSpent = stream.readableEnded || stream.readableFlowing
    ? stream.readableDidRead && !stream.readableLength
    : stream.destroyed;
  if (isSpent) held.failure = { error: stream.errored ?? spent() };
  stream.on("error", (error) => held.failure ??= { error });
  if (stream.readableFlowing) hold();
  else stream.on("resume", hold);
  CLAIMS.set(stream, held);
  return held;
}

/** Pulls from any sequence. Closing it interrupts a pull that is waiting. */
export class Feed<T> {
  readonly #pull: () => Step<T>;
  readonly #cancel: (reason: unknown) => Promise<unknown> | void;
  readonly #discard: (value: T, reason: unknown) => void;
  #interrupt: ((reason: unknown) => void) | undefined;
  #closed: { reason: unknown } | undefined;
  /** Whether the source has answered a pull late, and may have more. */
  #isLive = false;

  /** `discard` ends whatever a value holds, should it arrive after closing. */
  constructor(
    source: Sequence<T>,
    discard: (value: T, reason: unknown) => void = ignore,
  ) {
    this.#discard = discard;
    if ("getReader" in source) {
      const reader = source.getReader();
      this.#pull = () => reader.read() as Step<T>;
      // Never awaited: cancelling one branch of a tee waits for the other.
      this.#cancel = (reason) => void reader.cancel(reason).catch(ignore);
      return;
    }
    const held = claim(source);
    // Anyone else who is given it must neither share its bytes nor end it.
    if (held) {
      CLAIMS.set(source, {
        failure: { error: spent() },
        isTaken: true,
        cancel: () => true,
      });
    }
    const iterator = Symbol.asyncIterator in source
      ? source[Symbol.asyncIterator]()
      : source[Symbol.iterator]();
    const step = (iterator as { [STEP]?(): Step<T> })[STEP] ?? iterator.next;
    this.#pull = () => {
      if (held?.failure) throw held.failure.error;
      return step.call(iterator);
    };
    this.#cancel = (reason) => {
      if (held?.cancel()) return;
      // Deferred, since a generator cannot be closed from inside its own step.
      return Promise.resolve().then(() => iterator.return?.(reason));
    };
  }

  /** Whether a pull is under way. */
  get isWaiting(): boolean {
    return this.#interrupt !== undefined;
  }

  next(): Step<T> {
    if (this.#closed) throw this.#closed.reason;
    const pulled = this.#pull();
    if (!("then" in pulled)) return pulled;
    return new Promise((resolve, reject) => {
      this.#interrupt = reject;
      // The source itself may have aborted the job, during the pull.
      if (this.#closed) reject(this.#closed.reason);
      pulled.then((result) => {
        this.#interrupt = undefined;
        this.#isLive = !result.done;
        if (!this.#closed) resolve(result);
        else if (!result.done) this.#discard(result.value, this.#closed.reason);
      }).catch(reject);
    });
  }

  /**
   * Cancels the source. It never rejects, nor waits for a source that is stuck.
   * One that `isPrompt` is spared a timer, which takes Deno 10 ms to load.
   */
  async close(reason?: unknown, isPrompt?: unknown): Promise<void> {
    if (this.#closed) return;
    this.#closed = { reason };
    this.#interrupt?.(reason);
    // The reason for closing matters more than a failure to close.
    const cancelled = this.#cancel(reason)?.catch(ignore);
    if (!cancelled || this.isWaiting) return;
    await new Promise<void>((resolve) => {
      const stopTimer = this.#isLive && !isPrompt
        ? after(SILENCE_LIMIT_MS, resolve)
        : ignore;
      cancelled.then(() => resolve(stopTimer()));
    });
  }
}

/** A stream that pulls only when it is read. */
export function toStream<T>(
  source: AsyncIterable<T>,
  onCancel: (reason: unknown) => unknown = ignore,
): ReadableStream<T> {
  const feed = new Feed(source);
  return new ReadableStream<T>({
    async pull(controller) {
      const { done, value } = await feed.next();
      if (done) controller.close();
      else controller.enqueue(value);
    },
    async cancel(reason = new DOMException("Cancelled", "AbortError")) {
      await Promise.all([onCancel(reason), feed.close(reason)]);
    },
  }, { highWaterMark: 0 });
}
