import { TarError } from "../../codec/error.ts";
import { abortable, onAbort } from "../runtime/abort.ts";
import { isDenied, networkReason } from "../runtime/errors.ts";
import { TransientError } from "../source/response.ts";
import { ByteReader } from "../stream/byte_reader.ts";
import { Feed } from "../stream/feed.ts";

/**
 * One attempt at a request. It ends on an abort or a timeout, even if a user's `fetch`
 * ignores its signal.
 */
export class Exchange {
  /** The body of the latest response. Closing it ends the exchange. */
  readonly body: ByteReader;
  readonly #host: string;
  readonly #timeout: number;
  readonly #aborter = new AbortController();
  readonly #stopListening: () => void;
  #feed = new Feed<Uint8Array>([]);
  #hasSecret = false;

  constructor({ host }: URL, timeout = 300_000, signal?: AbortSignal) {
    this.#host = host;
    this.#timeout = Math.min(timeout, 2 ** 31 - 1);
    this.#stopListening = onAbort(signal, (why) => this.#aborter.abort(why));
    const next = (): Promise<IteratorResult<Uint8Array>> =>
      this.#watch(() => this.#feed.next());
    this.body = new ByteReader({ [Symbol.asyncIterator]: () => ({ next }) }, {
      close: (reason) => this.close(reason),
    });
  }

  fetch(
    fetch: (url: URL, init: RequestInit) => Promise<Response>,
    url: URL,
    init: RequestInit,
  ): Promise<Response> {
    const { signal } = this.#aborter;
    this.#hasSecret ||= Boolean(url.search || url.password);
    this.#feed.close();
    return this.#watch(async () => {
      const response = await fetch(new URL(url), { ...init, signal });
      this.#feed = new Feed<Uint8Array>(response.body ?? []);
      if (signal.aborted) this.#feed.close();
      return response;
    });
  }

  close(reason?: unknown): void {
    this.#stopListening();
    this.#feed.close(reason);
    this.#aborter.abort(reason);
  }

  async #watch<T>(start: () => T | Promise<T>): Promise<T> {
    const { signal } = this.#aborter;
    const from = `Cannot read the archive from ${this.#host}`;
    const timer = setTimeout(() => {
      const why = `it was silent for ${this.#timeout} ms`;
      this.close(
        new TransientError(
          "io",
          `${from}: ${why}; raise timeout if it is slow`,
        ),
      );
    }, this.#timeout);
    try {
      signal.throwIfAborted();
      return await abortable(Promise.resolve(start()), signal);
    } catch (cause) {
      signal.throwIfAborted();
      const { why, hadSecret } = networkReason(cause);
      const details = hadSecret || this.#hasSecret ? {} : { cause };
      const Kind = isDenied(cause) ? TarError : TransientError;
      throw new Kind("io", `${from}: ${why}`, details);
    } finally {
      clearTimeout(timer);
    }
  }
}
