// A stand-in for the global fetch. It follows redirects, decodes bodies and words
// its errors as Deno 2.9, Deno 2.5 and Node 20 do, and counts what is under way.

import { gunzipSync } from "node:zlib";
import type { Scenario } from "./scenario.ts";
import type { Reply, Server } from "./server.ts";

const CHUNK = 2 ** 16;
const MAX_REDIRECTS = 20;
/** More than any case needs. Later ones get no answer, which ends a loop. */
export const MAX_REQUESTS = 3000;

/** By host name. */
export const NETWORKS: Map<string, Network> = new Map();

export function standIn(
  input: URL | Request | string,
  init: RequestInit = {},
): Promise<Response> {
  const url = new URL(input instanceof Request ? input.url : input);
  return NETWORKS.get(url.hostname)?.fetch(url, init) ??
    Promise.resolve(new Response(null, { status: 410 }));
}

export const sleep = (ms: number): Promise<void> =>
  new Promise((resolve) => setTimeout(resolve, ms));

const never = (): Promise<never> => new Promise(() => {});

/** What lies between one case's client and its server. */
export class Network {
  calls = 0;
  open = 0;
  peak = 0;
  received = 0;
  /** How many calls came while a Retry-After was in force. */
  early = 0;
  /** Is called before each request. If it returns true, no answer comes. */
  isSilent: () => boolean = () => false;
  readonly #server: Server;
  readonly #runtime: Scenario["runtime"];
  readonly #isChunked: boolean;
  readonly #timeout: number;
  #quietUntil = 0;

  constructor(server: Server, { runtime, chunked }: Scenario, timeout: number) {
    this.#server = server;
    this.#runtime = runtime;
    this.#isChunked = chunked ?? false;
    this.#timeout = timeout;
  }

  async fetch(url: URL, init: RequestInit): Promise<Response> {
    const { signal } = init;
    signal?.throwIfAborted();
    if (++this.calls > MAX_REQUESTS) await never();
    if (performance.now() < this.#quietUntil) this.early++;
    this.peak = Math.max(this.peak, ++this.open);
    const aborted = Promise.withResolvers<never>();
    let body: ReadableStreamDefaultController | undefined;
    let isOpen = true;
    const end = (): void => {
      if (isOpen) this.open--;
      isOpen = false;
      signal?.removeEventListener("abort", abort);
    };
    const abort = (): void => {
      end();
      if (body) body.error(signal!.reason);
      else aborted.reject(signal!.reason);
    };
    signal?.addEventListener("abort", abort);
    try {
      const [last, reply] = await Promise.race([
        this.#follow(url, init),
        aborted.promise,
      ]);
      signal?.throwIfAborted();
      const chunks = this.#chunks(reply);
      const stream = new ReadableStream({
        start: (controller) => void (body = controller),
        async pull(controller): Promise<void> {
          const { done, value } = await chunks.next().catch((error) => {
            end();
            throw error;
          });
          if (!isOpen) return;
          if (!done) return controller.enqueue(value);
          end();
          controller.close();
        },
        cancel: end,
      }, { highWaterMark: 0 });
      if (reply.status === 304) end();
      const response = new Response(isOpen ? stream : null, reply);
      return Object.defineProperties(response, {
        url: { value: last.href },
        redirected: { value: last !== url },
      });
    } catch (error) {
      end();
      throw error;
    }
  }

  async #follow(url: URL, init: RequestInit): Promise<[URL, Reply]> {
    const headers = new Headers(init.headers);
    if (!headers.has("accept-encoding")) {
      headers.set(
        "accept-encoding",
        headers.has("range") ? "identity" : "gzip",
      );
    }
    for (let hops = 0; hops <= MAX_REDIRECTS; hops++) {
      const reply = await this.#send(url, new Headers(headers), init.signal);
      const { location } = reply.headers;
      if (!location || init.redirect === "manual") return [url, reply];
      if (init.redirect === "error") break;
      const next = new URL(location, url);
      if (next.origin !== url.origin) {
        headers.delete("authorization");
        headers.delete("cookie");
      }
      url = next;
    }
    throw new TypeError("Fetch failed: Maximum number of redirects reached");
  }

  async #send(
    url: URL,
    headers: Headers,
    signal?: AbortSignal | null,
  ): Promise<Reply> {
    if (url.username) {
      headers.set("authorization", `Basic ${btoa(url.password)}`);
    }
    await sleep(1);
    signal?.throwIfAborted();
    if (this.isSilent()) await never();
    const reply = this.#server.answer(url, headers);
    if (reply.trouble?.kind === "stall") await never();
    if (reply.trouble?.kind === "reset") {
      const message = `error sending request for ${url}: connection closed`;
      throw this.#runtime === "deno-2.5"
        ? new TypeError(message)
        : new TypeError("fetch failed", { cause: new Error(message) });
    }
    if (reply.headers["retry-after"] === "1") {
      // The client is given a turn of the event loop to hear of it.
      const until = performance.now() + 900;
      setTimeout(() => this.#quietUntil = until, 1);
    }
    const isShort = reply.trouble?.kind === "short";
    if (!this.#isChunked && !(isShort && reply.headers["content-range"])) {
      reply.headers["content-length"] = `${reply.body.length}`;
    }
    const isDecoded = reply.headers["content-encoding"] &&
      (this.#runtime || headers.get("accept-encoding") !== "identity");
    return isDecoded ? this.#decode(reply) : reply;
  }

  #decode(reply: Reply): Reply {
    if (this.#runtime === "deno-2.5") {
      delete reply.headers["content-encoding"];
      delete reply.headers["content-length"];
    }
    // Only the runtime's decoder can tell that this body ends early.
    if (reply.trouble?.kind === "short") {
      reply.trouble = { ...reply.trouble, kind: "cut" };
    }
    try {
      return { ...reply, body: gunzipSync(reply.body) };
    } catch {
      return { ...reply, trouble: { kind: "cut" } };
    }
  }

  async *#chunks(reply: Reply): AsyncGenerator<Uint8Array, undefined> {
    const { body, headers, trouble: { kind, percent = 0 } = {} } = reply;
    const isWhole = kind === undefined || kind === "drip";
    const end = Math.floor(body.length * (isWhole ? 1 : percent / 100));
    const step = kind === "drip" ? Math.ceil(end / 6) : CHUNK;
    for (let at = 0; at < end; at += step) {
      if (kind === "drip") await sleep(this.#timeout / 4);
      const chunk = new Uint8Array(body.subarray(at, Math.min(at + step, end)));
      this.received += chunk.length;
      yield chunk;
    }
    if (kind === "freeze") await never();
    if (kind === "cut" || kind === "short" && !headers["content-range"]) {
      throw new TypeError("error reading a body from connection");
    }
  }
}
