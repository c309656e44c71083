// A file on two origins, served by RFC 9110 but for the scenario's troubles. It
// only decides each reply; network.ts delivers it.

import { type Archive, archiveOf, type Version } from "./archives.ts";
import type { Scenario, Trouble } from "./scenario.ts";

/** Is in every credential of the user's. */
export const SECRET = "s3cret";
/** Is in the query of every address that a redirect gives. */
export const SIGNATURE = "s1gned";

export interface Reply {
  status: number;
  headers: Record<string, string>;
  body: Uint8Array;
  /** What goes wrong in delivering it. */
  trouble?: Trouble;
}

/** The troubles that can hit a redirect, and not only the file. */
const ANYWHERE = /^(reset|stall|status|redirect-loop|bad-location)$/;
const PAGE = new TextEncoder().encode("<h1>Not the archive</h1>");

const page = (status: number, headers: Reply["headers"] = {}): Reply => (
  { status, headers, body: PAGE }
);

export class Server {
  readonly home: URL;
  /** The troubles that have happened, once for each request that they hit. */
  readonly happened: Trouble[] = [];
  /** The versions of the file that have been there. */
  readonly versions: Archive[] = [];
  readonly leaks: string[] = [];
  requests = 0;
  readonly #scenario: Scenario;
  readonly #files: Map<Version | "gzipped", Archive>;
  #pending: Trouble[];
  /** By signed address that has been used, its status now. */
  readonly #signed = new Map<string, number>();

  static async start(host: string, scenario: Scenario): Promise<Server> {
    const files = new Map<Version | "gzipped", Archive>();
    for (const { kind } of [{ kind: "original" }, ...scenario.troubles]) {
      if (kind !== "original" && kind !== "rewrite" && kind !== "grow") {
        continue;
      }
      files.set(kind, await archiveOf(scenario, kind));
    }
    if (scenario.quirk === "gzip-static" && !scenario.compression) {
      const gzipped = { ...scenario, compression: "gzip" } as const;
      files.set("gzipped", await archiveOf(gzipped, "original"));
    }
    return new Server(host, scenario, files);
  }

  private constructor(
    host: string,
    scenario: Scenario,
    files: Map<Version | "gzipped", Archive>,
  ) {
    this.home = new URL(`http://${host}/a.tar`);
    this.versions.push(files.get("original")!);
    this.#scenario = scenario;
    this.#files = files;
    this.#pending = scenario.troubles.flatMap((trouble) =>
      Array.from({ length: 1 + (trouble.repeats ?? 0) }, () => trouble)
    );
  }

  /** Drops the troubles that are still to come. */
  recover(): void {
    this.#pending = [];
  }

  answer(url: URL, headers: Headers): Reply {
    const isHome = url.origin === this.home.origin;
    const sent = `${url} ${JSON.stringify([...headers])}`;
    if (!isHome && (sent.includes(SECRET) || headers.has("authorization"))) {
      this.leaks.push(sent);
    }
    const location = this.#redirect(url);
    const expiry = this.#signed.get(url.href) ?? 200;
    const trouble = this.#nextTrouble(!location && expiry === 200);
    if (url.pathname === "/loop") return page(302, { location: url.href });
    switch (trouble?.kind) {
      case "reset":
      case "stall":
        return { ...page(200), trouble };
      case "status":
        return page(
          trouble.status!,
          trouble.retryAfter === undefined
            ? {}
            : { "retry-after": `${trouble.retryAfter}` },
        );
      case "redirect-loop":
        return page(302, { location: `/loop?sig=${SIGNATURE}` });
      case "bad-location":
        return page(302, { location: `http://[/?sig=${SIGNATURE}` });
      case "expire":
        for (const href of this.#signed.keys()) {
          this.#signed.set(href, trouble.status!);
        }
        break;
      case "rewrite":
      case "grow":
        this.versions.push(this.#files.get(trouble.kind)!);
    }
    if (isHome && !this.#isAuthorized(url, headers)) return page(401);
    if (location) return page(this.requests % 2 ? 302 : 307, { location });
    if (url.pathname === "/signed") {
      // An address is good at least once.
      const status = this.#signed.get(url.href) ?? 200;
      this.#signed.set(url.href, status);
      if (status !== 200) return page(status);
    }
    return this.#file(headers, trouble);
  }

  #nextTrouble(isFile: boolean): Trouble | undefined {
    const before = this.requests++;
    const i = this.#pending.findIndex(({ kind, after = 0 }) =>
      after <= before && (isFile || ANYWHERE.test(kind)) &&
      (kind !== "rewrite" || this.#canRewrite())
    );
    if (i < 0) return;
    this.happened.push(this.#pending[i]);
    return this.#pending.splice(i, 1)[0];
  }

  /** With no validator, ranges cannot show a change that keeps the size. */
  #canRewrite(): boolean {
    const { validator, call } = this.#scenario;
    return validator !== "none" || call === "extract";
  }

  #redirect({ pathname }: URL): string | undefined {
    const { redirect } = this.#scenario;
    if (!redirect || pathname === "/signed") return;
    if (redirect === "both" && pathname === "/a.tar") return "/moved";
    const port = redirect === "same-origin" ? "" : ":81";
    const query = `name=a(${this.requests}).tar&sig=${SIGNATURE}`;
    return `http://${this.home.host}${port}/signed?${query}`;
  }

  #isAuthorized(url: URL, sent: Headers): boolean {
    const { headers, ownFetch, query, userinfo } = this.#scenario;
    const isFirst = url.pathname === "/a.tar";
    return (!headers || sent.has("x-api-key")) &&
      (!ownFetch || sent.has("x-token")) &&
      (!isFirst || !query || url.search.includes(SECRET)) &&
      (!isFirst || !userinfo || sent.has("authorization"));
  }

  #file(request: Headers, trouble?: Trouble): Reply {
    const { quirk, compression } = this.#scenario;
    const sibling = request.get("accept-encoding")!.includes("gzip") &&
      this.versions.length === 1 && this.#files.get("gzipped");
    const { bytes } = sibling || this.versions.at(-1)!;
    const headers = this.#validators(sibling ? "gzip" : "");
    if (sibling || quirk === "labels-gzip" && compression === "gzip") {
      headers["content-encoding"] = "gzip";
    }
    const holds = (name: string): boolean => {
      const value = request.get(name);
      return value === null || value === headers["last-modified"] ||
        value === headers.etag && !value.startsWith("W/");
    };
    if (!holds("if-match") || !holds("if-unmodified-since")) return page(412);
    const isRanged = holds("if-range") && trouble?.kind !== "ignore-range";
    const range = isRanged ? request.get("range") : null;
    const reply = range || trouble?.kind === "half-range"
      ? this.#range(bytes, range ?? "bytes=0-", trouble)
      : { status: 200, headers: {}, body: bytes };
    if (reply.status === 416) return reply;
    Object.assign(reply.headers, headers);
    const percent = Math.ceil(25 * bytes.length / reply.body.length);
    if (trouble && /cut|freeze|short|drip/.test(trouble.kind)) {
      reply.trouble = trouble;
    } else if (quirk === "cuts-every-body" && percent < 100) {
      reply.trouble = { kind: "cut", percent };
    }
    return reply;
  }

  #validators(variant: string): Reply["headers"] {
    const { validator } = this.#scenario;
    const { length } = this.versions;
    if (validator === "none") return {};
    const date = { "last-modified": new Date(1e9 * length).toUTCString() };
    if (validator === "date") return date;
    return { ...date, etag: validator ? 'W/"0"' : `"${length}${variant}"` };
  }

  #range(bytes: Uint8Array, range: string, trouble?: Trouble): Reply {
    const { quirk } = this.#scenario;
    const kind = trouble?.kind;
    const size = bytes.length;
    const [, first, last] = /^bytes=(\d*)-(\d*)$/.exec(range)!;
    let start = first ? +first : Math.max(0, size - +last);
    let end = first && last ? +last + 1 : size;
    if (start >= size || quirk === "strict-416" && end > size) {
      return page(416, { "content-range": `bytes */${size}` });
    }
    end = Math.min(end, size);
    if (quirk === "caps-ranges") end = Math.min(end, start + 15_000);
    if (kind === "half-range") end = Math.ceil((start + end) / 2);
    if (kind === "other-range") start = start > 0 ? start >> 1 : 1;
    const total = kind === "unknown-total"
      ? "*"
      : size + (kind === "wrong-total" ? 512 : 0);
    const isStated = kind !== "no-content-range";
    return {
      status: quirk === "range-as-200" && isStated ? 200 : 206,
      headers: isStated
        ? { "content-range": `bytes ${start}-${end - 1}/${total}` }
        : {},
      body: bytes.subarray(start, kind === "too-long" ? end + 100 : end),
    };
  }
}
