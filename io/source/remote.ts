// HTTP requests with retries and redirects. Credentials never reach another
// origin or an error message.

import { TarError } from "../../codec/error.ts";
import { abortable, ignore } from "../stream/abort.ts";
import { isDenied, networkReason } from "../stream/runtime_error.ts";
import { sleep } from "../stream/time_slice.ts";
import { refusal } from "./source.ts";

/** How requests are made. */
export interface HttpOptions {
  /** Sent with every request to the URL's own origin. */
  headers?: Headers | Record<string, string>;
  /** Used in place of the global `fetch`. */
  fetch?: (url: URL, init: RequestInit) => Promise<Response>;
  /** Stops the opening and every later read. */
  signal?: AbortSignal;
}

/** The waits before each further try, unless the server names one. */
const BACKOFF_MS = [100, 300, 1000];
const MAX_WAIT_MS = 60_000;
const MAX_REDIRECTS = 20;
const REDIRECTS = [301, 302, 303, 307, 308];
const RETRYABLE_STATUSES = [408, 429, 500, 502, 503, 504];

/** Any other header might be a credential. */
const HARMLESS = /^(accept|accept-language|cache-control|user-agent)$/;

/** A network failure, which is worth a retry. */
export class Broken extends TarError {}

/** A file on a server. */
export class Remote {
  readonly #url: URL;
  readonly #options: HttpOptions;
  /** Where the URL last led. */
  #location: URL | undefined;

  constructor(url: URL, options: HttpOptions) {
    this.#url = url;
    this.#options = options;
  }

  /**
   * Fetches, and calls `use` with the response. Retries after a transient
   * status or a broken connection.
   */
  async request<T>(
    range: string | undefined,
    use: (response: Response) => Promise<T> | T,
  ): Promise<T> {
    const { signal } = this.#options;
    for (let tries = 0;; tries++) {
      let wait = BACKOFF_MS[tries];
      try {
        // A user's fetch may take no notice of the signal.
        const response = await abortable(this.#fetch(range), signal);
        if (!RETRYABLE_STATUSES.includes(response.status)) {
          return await abortable(Promise.resolve(use(response)), signal);
        }
        const error = refusal(response);
        wait &&= retryAfter(response) ?? wait;
        if (!(wait <= MAX_WAIT_MS)) throw error;
      } catch (error) {
        if (!(error instanceof Broken) || !wait) throw error;
        this.#location = undefined;
      }
      await sleep(wait, signal);
    }
  }

  /** Throws the error for what `fetch` or a body threw. It never shows a query. */
  readonly fail = (cause: unknown): never => {
    this.#options.signal?.throwIfAborted();
    const { why, isWhole } = networkReason(cause);
    throw new (isDenied(cause) ? TarError : Broken)(
      "io",
      `Cannot read the archive from ${this.#url.host}: ${why}`,
      isWhole ? { cause } : {},
    );
  };

  async #fetch(range: string | undefined): Promise<Response> {
    if (this.#location) {
      const response = await this.#follow(this.#location, range);
      if (response.status < 400 || response.status > 410) return response;
      // A signed address has expired, and the URL will give a new one.
      response.body?.cancel().catch(ignore);
      this.#location = undefined;
    }
    return this.#follow(this.#url, range);
  }

  async #follow(url: URL, range: string | undefined): Promise<Response> {
    const { fetch = globalThis.fetch, signal } = this.#options;
    const given = [...new Headers(this.#options.headers)];
    const harmless = given.filter(([name]) => HARMLESS.test(name));
    // A user's fetch that holds the credentials must see no other origin, so
    // it is left to follow redirects, and the runtime strips them.
    const isSigning = this.#options.fetch && harmless.length === given.length;
    let redirect: "follow" | "manual" = isSigning ? "follow" : "manual";
    for (let hops = 0; hops <= MAX_REDIRECTS; hops++) {
      signal?.throwIfAborted();
      const isHome = url.origin === this.#url.origin;
      const headers = new Headers(isHome ? given : harmless);
      if (range) headers.set("range", range);
      const response = await Promise.resolve(
        fetch(url, { headers, signal, redirect }),
      ).catch(this.fail);
      const location = response.headers.get("location");
      if (response.type === "opaqueredirect") redirect = "follow";
      else if (REDIRECTS.includes(response.status) && location) {
        response.body?.cancel().catch(ignore);
        if (!URL.canParse(location, url)) break;
        url = new URL(location, url);
        if (!/^https?:$/.test(url.protocol)) break;
      } else {
        if (response.redirected) url = new URL(response.url);
        const isSafe = !isSigning || url.origin === this.#url.origin;
        if (response.ok && isSafe && url !== this.#url) this.#location = url;
        return response;
      }
    }
    const why = "its redirects make a loop, or lead to no web address";
    const message = `Cannot read the archive from ${this.#url.host}: ${why}`;
    throw new TarError("io", message);
  }
}

/** How many milliseconds the server asks us to wait, if it does. */
function retryAfter({ headers }: Response): number | undefined {
  const text = headers.get("retry-after") ?? "";
  const ms = /^\d+$/.test(text) ? 1000 * +text : Date.parse(text) - Date.now();
  return Number.isNaN(ms) ? undefined : Math.max(0, ms);
}
