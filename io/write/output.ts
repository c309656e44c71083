import { isSliceOver, nextSlice } from "../runtime/time_slice.ts";
import { after } from "../runtime/timers.ts";
import type { Bytes } from "../stream/bytes.ts";
import { Chunker } from "./chunker.ts";
import type { Sink } from "./sink.ts";

/**
 * Sends a writer's bytes to a sink in large chunks. If the writer's input
 * stalls, it sends the buffered bytes without waiting for a full chunk.
 */
export class Output {
  /** Holds the bytes that have not been sent yet. */
  readonly chunker = new Chunker();
  readonly #sink: Sink;
  readonly #signal: AbortSignal;
  readonly #onError: (error: unknown) => unknown;
  #sentSize = 0;
  #sending: Promise<void> = Promise.resolve();
  /**
   * Rejects the pending {@link waitFor} call. It is set only during such a
   * call.
   */
  #interrupt: ((reason: unknown) => void) | undefined;
  #cancelFlush: (() => void) | undefined;

  /** `onError` is called if the sink fails while the writer waits for its input. */
  constructor(
    sink: Sink,
    signal: AbortSignal,
    onError: (error: unknown) => unknown,
  ) {
    this.#sink = sink;
    this.#signal = signal;
    this.#onError = onError;
    signal.addEventListener("abort", () => this.#interrupt?.(signal.reason));
  }

  /** How many bytes have been written, whether or not they have been sent. */
  get size(): number {
    return this.#sentSize + this.chunker.length;
  }

  get canSplice(): boolean {
    return this.#sink.splice !== undefined;
  }

  /**
   * Waits for the writer's input, or for an abort. If the input stalls, the buffered
   * bytes are sent.
   */
  waitFor<T>(input: T | Promise<T>): Promise<T> {
    if (this.chunker.length > 0) {
      this.#cancelFlush ??= after(
        0,
        () => this.#flushIfStalled().catch(this.#onError),
      );
    }
    return new Promise((resolve, reject) => {
      this.#interrupt = reject;
      if (this.#signal.aborted) reject(this.#signal.reason);
      Promise.resolve(input).then((value) => {
        this.#interrupt = undefined;
        resolve(value);
      }, reject);
    });
  }

  async #flushIfStalled(): Promise<void> {
    // Wait for the previous write first. Otherwise chunks would pile up in
    // memory when the sink is slow.
    await this.#sending;
    this.#cancelFlush = undefined;
    if (this.#interrupt) await this.#flush();
  }

  /**
   * Sends the current chunk if it is full, and yields to the event loop if the
   * time slice is over. Throws if the signal has aborted.
   */
  async pause(): Promise<void> {
    if (this.chunker.isFull) await this.#flush();
    if (isSliceOver()) await nextSlice();
    this.#signal.throwIfAborted();
  }

  /**
   * Replaces `length` bytes at offset `start` with `bytes`, which may be
   * longer.
   */
  async splice(start: number, length: number, bytes: Bytes): Promise<void> {
    await this.#flush();
    await this.#sink.splice!(this.#sentSize - start, length, bytes);
    this.#sentSize += bytes.length - length;
  }

  /** Sends the rest, and ends the sink. */
  async end(): Promise<void> {
    await this.#flush();
    await this.#sink.end?.();
  }

  /** Stops the timer. Call this last, also after a failure. */
  close(): void {
    this.#cancelFlush?.();
  }

  #flush(): Promise<void> {
    const chunk = this.chunker.take();
    this.#sentSize += chunk.length;
    this.#sending = this.#sending.then(() => this.#send(chunk));
    return this.#sending;
  }

  async #send(chunk: Bytes): Promise<void> {
    this.#signal.throwIfAborted();
    if (chunk.length === 0) return;
    if (this.#sink.give) return await this.#sink.give(chunk);
    await this.#sink.write(chunk);
    this.chunker.recycle(chunk);
  }
}
