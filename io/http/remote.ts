// All HTTP requests are sent from here, with redirects, retries and a timeout.
// The user's credentials are never sent to another origin. The user's `fetch`
// is not called for another origin either, since it may add credentials. No
// error message shows a URL's query.

import { cannotRead, TarError } from "../../codec/error.ts";
import { abortable } from "../runtime/abort.ts";
import { sleep } from "../runtime/timers.ts";
import { refusal, TransientError } from "../source/response.ts";
import type { ByteReader } from "../stream/byte_reader.ts";
import { Exchange } from "./exchange.ts";

/** Options for HTTP requests. */
export interface HttpOptions {
  /**
   * Headers to send with every request to the URL's own origin. After a redirect,
   * another origin gets only `Accept`, `Accept-Language`, `Cache-Control`, `Range` and
   * `User-Agent`.
   */
  headers?: Headers | Record<string, string> | undefined;
  /**
   * The function that makes requests to the URL's own origin. It may add
   * credentials, so a redirect to another origin is followed with the global
   * `fetch`. Forward all of `init`: without `init.redirect`, the runtime
   * follows redirects itself and sends your `headers` to any origin.
   */
  fetch?: ((url: URL, init: RequestInit) => Promise<Response>) | undefined;
  /**
   * How many milliseconds a server may be silent before the request is retried. 300,000
   * by default.
   */
  timeout?: number | undefined;
  /** Aborts opening the archive, and every later read. */
  signal?: AbortSignal | undefined;
}

/**
 * Asks for the file without a `Content-Encoding`, since ranges would refer to the
 * encoded bytes.
 */
export const PLAIN = { "accept-encoding": "identity" };

/** The delay before each retry, unless the server sends `Retry-After`. */
const BACKOFF_MS = [100, 300, 1000];
const MAX_WAIT_MS = 60_000;
const MAX_REQUESTS = 8;
const MAX_REDIRECTS = 20;
const REDIRECTS = [301, 302, 303, 307, 308];
/** The headers that may go to another origin. Any other header might be a credential. */
const HARMLESS =
  /^(accept(-language|-encoding)?|cache-control|range|user-agent)$/;

/**
 * A URL to request. `isHome` is true if every redirect that led to it stayed on
 * the original origin.
 */
interface Place {
  url: URL;
  isHome: boolean;
}

/**
 * A callback that handles a response. It must close the body, or return the
 * body for the caller to read.
 */
export type Use<T> = (response: Response, body: ByteReader) => Promise<T>;

/** A file on a server. */
export class Remote {
  readonly #url: URL;
  readonly #options: HttpOptions;
  readonly #headers: Headers;
  /**
   * The final URL of the last redirect chain, cached so that later requests can
   * skip the redirects.
   */
  #location: Place | undefined;
  #width = MAX_REQUESTS;
  #running = 0;
  readonly #waiting: (() => void)[] = [];
  /** No request starts before this time. */
  #notBefore = 0;

  constructor(url: URL, options: HttpOptions) {
    const { timeout = 1 } = options;
    if (!(timeout > 0)) {
      throw new TypeError(
        `Cannot set timeout to ${timeout}: give milliseconds`,
      );
    }
    this.#options = options;
    try {
      this.#headers = new Headers(options.headers);
    } catch {
      // The runtime's own error would show the header's value, which may be a secret.
      const why = "a name or a value has a line break, or is not valid";
      throw new TypeError(`Cannot use these headers: ${why}`);
    }
    this.#url = new URL(url);
    if (!url.username && !url.password) return;
    // Node refuses credentials in a URL, with an error that shows them.
    const basic = btoa(unescape(`${url.username}:${url.password}`));
    if (!this.header("authorization")) {
      this.#headers.set("authorization", `Basic ${basic}`);
    }
    this.#url.username = this.#url.password = "";
  }

  /**
   * The current limit on concurrent requests. It drops if the server responds
   * with 429 or 503, and recovers slowly after successes.
   */
  get width(): number {
    return Math.floor(this.#width);
  }

  /** One of the user's headers. */
  header(name: string): string | null {
    return this.#headers.get(name);
  }

  /**
   * Sends a request with the extra headers in `more`, and passes the response
   * to `use`. Retries transient failures of either step a limited number of
   * times.
   */
  async request<T>(
    more: Record<string, string>,
    use: Use<T>,
    signal = this.#options.signal,
  ): Promise<T> {
    for (let tries = 0, isFirst = true;; isFirst = false) {
      await this.#takeTurn(signal);
      const known = isFirst ? this.#location : undefined;
      const exchange = new Exchange(this.#url, this.#options.timeout, signal);
      let response: Response | undefined;
      try {
        const home = { url: this.#url, isHome: true };
        response = await this.#follow(known ?? home, more, exchange);
        // `use` gets a 416 response too, since it reports the file's size.
        if (!response.ok && response.status !== 416) {
          throw refusal(
            response,
            isTransient(response) ? TransientError : TarError,
          );
        }
        const result = await use(response, exchange.body);
        this.#width = Math.min(MAX_REQUESTS, this.#width + 1 / 32);
        return result;
      } catch (error) {
        exchange.close(error);
        signal?.throwIfAborted();
        // The cached redirect target may be a signed URL that has expired.
        // Forget it, so that the retry gets a new one from the original URL.
        if (known === this.#location) this.#location = undefined;
        if (!(error instanceof TransientError)) {
          if (known) continue;
          throw error;
        }
        // A 429 or 503 while we have other requests running may be caused by
        // our own load. So we lower the concurrency, and do not count a failed
        // attempt.
        const isCrowded = this.#running > 1 &&
          (error.status === 429 || error.status === 503);
        if (isCrowded) this.#width = Math.min(this.#width, this.#running - 1);
        const backoff = BACKOFF_MS[isCrowded ? 0 : tries];
        if (!isCrowded) tries++;
        const wait = backoff && (retryAfter(response) ?? backoff);
        if (!(wait <= MAX_WAIT_MS)) throw error;
        this.#notBefore = Math.max(this.#notBefore, performance.now() + wait);
      } finally {
        this.#running--;
        for (const wake of this.#waiting.splice(0)) wake();
      }
    }
  }

  async #takeTurn(signal: AbortSignal | undefined): Promise<void> {
    for (let waitedFor = 0;;) {
      signal?.throwIfAborted();
      const wait = this.#notBefore - performance.now();
      if (wait > 0 && waitedFor !== this.#notBefore) {
        waitedFor = this.#notBefore;
        await sleep(Math.ceil(wait), signal);
      } else if (this.#running < this.width) {
        this.#running++;
        return;
      } else {
        const freed = new Promise<void>((wake) => this.#waiting.push(wake));
        await abortable(freed, signal);
      }
    }
  }

  async #follow(
    { url, isHome }: Place,
    more: Record<string, string>,
    exchange: Exchange,
  ): Promise<Response> {
    let redirect: "follow" | "manual" = "manual";
    for (let hops = 0; hops <= MAX_REDIRECTS; hops++) {
      const headers = new Headers(
        [...this.#headers].filter(([name]) => isHome || HARMLESS.test(name)),
      );
      for (const name in more) headers.set(name, more[name]);
      const fetch = isHome && this.#options.fetch || globalThis.fetch;
      const response = await exchange.fetch(fetch, url, { headers, redirect });
      // A browser hides a redirect's target, so repeat the request and let the
      // browser follow the redirect.
      if (response.type === "opaqueredirect") redirect = "follow";
      else {
        const location = REDIRECTS.includes(response.status) &&
          response.headers.get("location")?.replace(/[\x80-\xff]/g, escape);
        if (location && !URL.canParse(location, url)) break;
        if (location || response.redirected) {
          url = location ? new URL(location, url) : new URL(response.url);
          isHome &&= url.origin === this.#url.origin;
        }
        if (location && !/^https?:$/.test(url.protocol)) break;
        if (location) continue;
        if (response.ok && url !== this.#url) this.#location = { url, isHome };
        return response;
      }
    }
    const why = "its redirects make a loop, or lead to no web address";
    throw cannotRead("io", `${why} (${this.#url.host})`);
  }
}

/**
 * Whether an error status is worth a retry. GitHub sends 403 with `Retry-After`
 * for a rate limit.
 */
function isTransient({ status, headers }: Response): boolean {
  return status === 408 || status === 429 ||
    (status >= 500 && status !== 501) ||
    (status === 403 && headers.has("retry-after"));
}

/** How many milliseconds the server asks us to wait, if it does. */
function retryAfter(response: Response | undefined): number | undefined {
  if (!response || response.ok) return undefined;
  const text = response.headers.get("retry-after") ?? "";
  // The server's clock may differ from ours, so measure from its `Date` header.
  const now = Date.parse(response.headers.get("date") ?? "") || Date.now();
  const ms = /^\d+$/.test(text) ? 1000 * Number(text) : Date.parse(text) - now;
  return Number.isNaN(ms) ? undefined : Math.max(0, ms);
}
