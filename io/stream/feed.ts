// We own a stream from the moment that the user passes it to us. From then on
// we must not lose its data or its error, and we either read it to the end or
// cancel it. We pull only as fast as our own consumer reads.

import { ignore } from "../runtime/abort.ts";
import { after, SILENCE_LIMIT_MS } from "../runtime/timers.ts";
import { claimToRead } from "./node_stream.ts";

/** Any iterable or stream of values. */
export type Sequence<T> = Iterable<T> | AsyncIterable<T> | ReadableStream<T>;

/** A stream's reader or an iterator, behind one interface. */
interface Cursor<T> {
  readonly isSync: boolean;
  pull(): IteratorResult<T> | Promise<IteratorResult<T>>;
  cancel(reason: unknown): Promise<unknown> | undefined;
}

function streamCursor<T>(stream: ReadableStream<T>): Cursor<T> {
  const reader = stream.getReader();
  return {
    isSync: false,
    pull: () => reader.read() as Promise<IteratorResult<T>>,
    cancel(reason) {
      // This is not awaited, since cancelling one branch of a tee waits for the other
      // branch.
      reader.cancel(reason).catch(ignore);
      return undefined;
    },
  };
}

function iteratorCursor<T>(source: Iterable<T> | AsyncIterable<T>): Cursor<T> {
  const held = claimToRead(source);
  const isAsync = Symbol.asyncIterator in source;
  const iterator = isAsync
    ? source[Symbol.asyncIterator]()
    : source[Symbol.iterator]();
  return {
    isSync: !isAsync,
    pull() {
      if (held?.failure) throw held.failure.error;
      return iterator.next();
    },
    cancel(reason) {
      if (held?.cancel() === "left-open") return undefined;
      // Call `return` in a microtask. The generator's own code may have
      // triggered this cancel, and a generator cannot be closed while it is
      // running.
      return Promise.resolve().then(() => iterator.return?.(reason));
    },
  };
}

/** Pulls from any sequence. Closing the feed interrupts a pull that is waiting. */
export class Feed<T> {
  readonly #cursor: Cursor<T>;
  readonly #discard: (value: T, reason: unknown) => void;
  #interrupt: ((reason: unknown) => void) | undefined;
  #closed: { reason: unknown } | undefined;
  /** Whether the source has begun and not ended. Closing such a source may take time. */
  #isUnderWay = false;

  /**
   * `discard` releases the resources of a value that arrives after the feed is
   * closed.
   */
  constructor(
    source: Sequence<T>,
    discard: (value: T, reason: unknown) => void = ignore,
  ) {
    this.#discard = discard;
    this.#cursor = "getReader" in source
      ? streamCursor(source)
      : iteratorCursor(source);
  }

  /** Whether a pull is under way. */
  get isWaiting(): boolean {
    return this.#interrupt !== undefined;
  }

  /**
   * Returns the next result of a synchronous source, or `undefined` if the
   * source is asynchronous.
   */
  poll(): IteratorResult<T> | undefined {
    if (this.#closed) throw this.#closed.reason;
    if (!this.#cursor.isSync) return undefined;
    return this.#cursor.pull() as IteratorResult<T>;
  }

  next(): Promise<IteratorResult<T>> {
    return new Promise((resolve, reject) => {
      const ready = this.poll();
      if (ready) return resolve(ready);
      // Set `#interrupt` before pulling, since the source itself may abort the
      // job during the pull.
      this.#interrupt = reject;
      Promise.resolve(this.#cursor.pull()).then((result) => {
        this.#interrupt = undefined;
        this.#isUnderWay = !result.done;
        if (!this.#closed) resolve(result);
        else if (!result.done) this.#discard(result.value, this.#closed.reason);
      }).catch(reject);
    });
  }

  /**
   * Cancels the source. It never rejects, and waits at most
   * {@link SILENCE_LIMIT_MS} for the source's clean-up. If the source is the
   * library's own (`isOurs`), no timer is started: such a source needs none,
   * and Deno takes 10 ms to load its timers.
   */
  async close(reason?: unknown, isOurs = false): Promise<void> {
    if (this.#closed) return;
    this.#closed = { reason };
    this.#interrupt?.(reason);
    // Ignore a failure to cancel, so that it does not hide the reason for
    // closing.
    const cancelled = this.#cursor.cancel(reason)?.catch(ignore);
    if (!cancelled || this.isWaiting) return;
    let stopTimer = ignore;
    await new Promise((resolve) => {
      cancelled.then(resolve);
      if (this.#isUnderWay && !isOurs) {
        stopTimer = after(SILENCE_LIMIT_MS, () => resolve(undefined));
      }
    });
    stopTimer();
  }
}

/** Supplies the values of a stream that {@link toStream} creates. */
export interface Puller<T> {
  next(): Promise<IteratorResult<T>>;
  cancel(reason: unknown): unknown;
}

/** Creates a stream that pulls from `source` only when it is read. */
export function toStream<T>(source: Puller<T>): ReadableStream<T> {
  return new ReadableStream<T>({
    async pull(controller) {
      const { done, value } = await source.next();
      if (done) controller.close();
      else controller.enqueue(value);
    },
    async cancel(reason = new DOMException("Cancelled", "AbortError")) {
      await source.cancel(reason);
    },
  }, { highWaterMark: 0 });
}
