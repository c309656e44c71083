/** Anything that gives values one after another. */
export type Sequence<T> = Iterable<T> | AsyncIterable<T> | ReadableStream<T>;

/** For a rejection that is reported elsewhere, or that nobody needs. */
export function ignore(): void {}

/** Calls `action` on an abort, past or future. The result stops listening. */
export function onAbort(
  signal: AbortSignal | undefined,
  action: (reason: unknown) => unknown,
): () => void {
  const abort = (): unknown => action(signal!.reason);
  if (signal?.aborted) abort();
  else signal?.addEventListener("abort", abort);
  return () => signal?.removeEventListener("abort", abort);
}

/** Rejects with an abort's reason, without waiting for the work. */
export function abortable<T>(
  work: Promise<T>,
  signal?: AbortSignal,
): Promise<T> {
  if (!signal) return work;
  return new Promise((resolve, reject) => {
    work.then(resolve, reject).finally(onAbort(signal, reject));
  });
}

/** An iterator result, which is a promise only if the value is not ready. */
export type Step<T> = IteratorResult<T> | Promise<IteratorResult<T>>;

/** The method of an async iterator of ours that steps without a needless promise. */
export const STEP: unique symbol = Symbol("step");

/** Pulls from any sequence. Closing it interrupts a pull that is waiting. */
export class Feed<T> {
  readonly #pull: () => Step<T>;
  readonly #cancel: (reason: unknown) => Promise<unknown> | undefined;
  #interrupt: ((reason: unknown) => void) | undefined;
  #closed: { reason: unknown } | undefined;

  constructor(source: Sequence<T>) {
    if ("getReader" in source) {
      const reader = source.getReader();
      this.#pull = () => reader.read() as Step<T>;
      // Never awaited: cancelling one branch of a tee waits for the other.
      this.#cancel = (reason) => void reader.cancel(reason).catch(ignore);
      return;
    }
    const iterator = Symbol.asyncIterator in source
      ? source[Symbol.asyncIterator]()
      : source[Symbol.iterator]();
    const step = (iterator as { [STEP]?(): Step<T> })[STEP] ?? iterator.next;
    let hasBegun = false;
    this.#pull = () => (hasBegun = true, step.call(iterator));
    this.#cancel = (reason) => {
      // A Node stream's iterator closes it only between two steps.
      const stream = source as { pipe?: unknown; destroy?(): void };
      if (stream.pipe && (!hasBegun || this.isWaiting)) stream.destroy?.();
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
        resolve(result);
      }, reject);
    });
  }

  /** Cancels the source. It never rejects, nor waits for a source that is stuck. */
  async close(reason?: unknown): Promise<void> {
    if (this.#closed) return;
    this.#closed = { reason };
    this.#interrupt?.(reason);
    // The reason for closing matters more than a failure to close.
    const cancelled = this.#cancel(reason)?.catch(ignore);
    if (!this.isWaiting) await cancelled;
  }
}

/** Runs `start`, and closes the input if that throws. */
export function closingOnError<T>(
  input: { close(reason: unknown): unknown },
  start: () => T,
): T {
  try {
    return start();
  } catch (error) {
    input.close(error);
    throw error;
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
