/** Anything that gives values one after another. */
export type Sequence<T> = Iterable<T> | AsyncIterable<T> | ReadableStream<T>;

/** For a rejection that is reported elsewhere, or that nobody needs. */
export function ignore(): void {}

/** Rejects with an abort's reason, without waiting for the work. */
export function abortable<T>(
  work: Promise<T>,
  signal?: AbortSignal,
): Promise<T> {
  if (!signal) return work;
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason);
    if (signal.aborted) abort();
    signal.addEventListener("abort", abort);
    work.then(resolve, reject).finally(() =>
      signal.removeEventListener("abort", abort)
    );
  });
}

/** Pulls from any sequence. Closing it interrupts a pull that is waiting. */
export class Feed<T> {
  readonly #pull: () => Promise<IteratorResult<T>> | IteratorResult<T>;
  readonly #cancel: (reason: unknown) => Promise<unknown> | undefined;
  #interrupt: ((reason: unknown) => void) | undefined;
  #closed: { reason: unknown } | undefined;

  constructor(source: Sequence<T>) {
    if ("getReader" in source) {
      const reader = source.getReader();
      this.#pull = () => reader.read() as Promise<IteratorResult<T>>;
      // Never awaited: cancelling one branch of a tee waits for the other.
      this.#cancel = (reason) => void reader.cancel(reason).catch(ignore);
    } else {
      const iterator = Symbol.asyncIterator in source
        ? source[Symbol.asyncIterator]()
        : source[Symbol.iterator]();
      this.#pull = () => iterator.next();
      // Deferred, since a generator cannot be closed from inside its own step.
      this.#cancel = (reason) =>
        Promise.resolve().then(() => iterator.return?.(reason));
    }
  }

  next(): Promise<IteratorResult<T>> | IteratorResult<T> {
    if (this.#closed) throw this.#closed.reason;
    const pulled = this.#pull();
    if (!("then" in pulled)) return pulled;
    return new Promise((resolve, reject) => {
      this.#interrupt = reject;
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
    const isPulling = this.#interrupt !== undefined;
    this.#interrupt?.(reason);
    // The reason for closing matters more than a failure to close.
    const cancelled = this.#cancel(reason)?.catch(ignore);
    if (!isPulling) await cancelled;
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
