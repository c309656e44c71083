// A case, as plain data. A key that is absent means "nothing unusual", so a case
// shrinks by losing keys.

import type { Random } from "../random.ts";

export const RETRYABLE_STATUSES = [408, 429, 500, 502, 503, 504];

/** Each of these costs the client one try. */
export const BREAKS = [
  "reset", // The connection closes before the headers.
  "stall", // The headers never come.
  "cut", // The connection closes within the body.
  "freeze", // The rest of the body never comes.
  "short", // The body ends early, and only Content-Range shows it.
  "expire", // Every signed address in use starts to answer with `status`.
] as const;

/** After one of these the client may reject. */
const MISSTATEMENTS = [
  "ignore-range",
  "other-range",
  "half-range",
  "wrong-total",
  "unknown-total",
  "no-content-range",
  "too-long",
  "redirect-loop",
  "bad-location",
] as const;

const TROUBLES = [
  ...BREAKS,
  ...BREAKS,
  ...MISSTATEMENTS,
  "status",
  "status",
  "status",
  "status",
  "drip", // The body takes longer than `timeout`, but is never silent so long.
  "rewrite", // The file changes, and keeps its size.
  "rewrite",
  "grow",
] as const;

const QUIRKS = [
  "range-as-200", // As rclone does.
  "caps-ranges",
  "strict-416", // It refuses a range that passes the end.
  "cuts-every-body",
  "gzip-static", // It sends the gzipped file to a client that accepts gzip.
  "labels-gzip", // It sends a .tar.gz with Content-Encoding: gzip, as S3 may.
] as const;

export interface Trouble {
  kind: typeof TROUBLES[number];
  /** How many requests come before it. */
  after?: number;
  /** How many further requests it hits. */
  repeats?: number;
  status?: number;
  retryAfter?: number;
  /** How much of the body is sent first. */
  percent?: number;
}

export interface Scenario {
  size?: "tiny" | "large";
  compression?: "gzip" | "zstd";
  /** A strong ETag by default. A weak one stays the same when the file and its date change. */
  validator?: "weak" | "date" | "none";
  redirect?: "same-origin" | "other-origin" | "both";
  quirk?: typeof QUIRKS[number];
  /** No response has a Content-Length. */
  chunked?: true;
  troubles: Trouble[];
  /** Whose `fetch` is modelled. Deno 2.9's by default. */
  runtime?: "deno-2.5" | "node";
  /** `openTar` by default. */
  call?: "extract";
  index?: "fresh" | "stale";
  /** In turn by default. */
  together?: true;
  order?: "backwards" | "scattered" | "few";
  read?: "slices" | "streams" | "cancels";
  /** First, a read gets no answer, and the user cancels it. */
  abandons?: true;
  /** The archive starts within the file, and `headers` has the Range for it. */
  embedded?: true;
  headers?: true;
  /** Both add a token. A deaf one drops the signal. */
  ownFetch?: "signing" | "deaf";
  query?: true;
  userinfo?: true;
  /** The server falls silent after so many requests, and the user gives up. */
  abortAfter?: number;
  closeAfter?: number;
}

export function generate(random: Random, hasZstd: boolean): Scenario {
  const pick = <const T>(all: readonly T[]): T => all[random(all.length)];
  const oneIn = <const T>(odds: number, ...all: T[]): T | undefined =>
    random(odds) === 0 ? pick(all) : undefined;
  const trouble = (): Trouble => {
    const kind = pick(TROUBLES);
    const when = { kind, after: random(pick([2, 5, 12])) || undefined };
    const repeats = oneIn(4, 1, 2, 3);
    if (kind === "expire") {
      return { ...when, status: pick([400, 401, 403, 404, 410, 498, 503]) };
    }
    if (kind === "status") {
      const status = oneIn(4, 304, 403, 404, 501) ?? pick(RETRYABLE_STATUSES);
      const retryAfter = pick([0, 0, 0, 0, 1, 3600, undefined, undefined]);
      return { ...when, repeats, status, retryAfter };
    }
    return /cut|freeze|short/.test(kind)
      ? { ...when, repeats, percent: oneIn(1, 0, 1, 50, 99, random(100)) }
      : { ...when, repeats };
  };
  const scenario: Scenario = {
    size: oneIn(150, "large") ?? oneIn(8, "tiny"),
    compression: oneIn(2, "gzip", hasZstd ? "zstd" : "gzip"),
    validator: oneIn(2, "weak", "date", "none"),
    redirect: oneIn(2, "same-origin", "other-origin", "other-origin", "both"),
    quirk: oneIn(3, ...QUIRKS),
    troubles: Array.from({ length: pick([0, 1, 1, 1, 2, 2, 3]) }, trouble),
    runtime: oneIn(3, "deno-2.5", "node"),
    call: oneIn(4, "extract"),
    index: oneIn(2, "fresh", "fresh", "stale"),
    together: oneIn(2, true),
    order: oneIn(2, "backwards", "scattered", "few"),
    read: oneIn(2, "slices", "streams", "cancels"),
    abandons: oneIn(8, true),
    headers: oneIn(3, true),
    ownFetch: oneIn(3, "signing", "signing", "deaf"),
    query: oneIn(2, true),
    userinfo: oneIn(8, true),
    abortAfter: oneIn(16, random(8)),
    closeAfter: oneIn(12, random(12)),
    chunked: oneIn(4, true),
  };
  if (scenario.call && !scenario.quirk) scenario.embedded = oneIn(6, true);
  return JSON.parse(JSON.stringify(withinLimits(scenario)));
}

/** Leaves out what would be slow. */
function withinLimits(scenario: Scenario): Scenario {
  if (scenario.size !== "large") return scenario;
  return {
    ...scenario,
    call: undefined,
    quirk: undefined,
    embedded: undefined,
    together: true,
    read: scenario.order === "few" ? scenario.read : undefined,
    index: scenario.index && "fresh",
    troubles: scenario.troubles.filter(({ kind }) =>
      kind !== "rewrite" && kind !== "grow"
    ),
  };
}

/** The cases that have one thing less. */
export function simpler(scenario: Scenario): Scenario[] {
  const { troubles } = scenario;
  const lessTrouble = troubles.flatMap((trouble, i) => [
    troubles.toSpliced(i, 1),
    ...lacking(trouble, ["kind", "status"]).map((it) => troubles.with(i, it)),
  ]);
  return [
    ...lessTrouble.map((troubles) => ({ ...scenario, troubles })),
    ...lacking(scenario, ["troubles"]).filter((it) => it.call || !it.embedded),
  ];
}

/** For each key but those kept, a copy without it. */
function lacking<T extends object>(whole: T, kept: (keyof T)[]): T[] {
  const keys = Object.keys(whole) as (keyof T)[];
  return keys.filter((key) => !kept.includes(key)).map((key) => {
    const copy = { ...whole };
    delete copy[key];
    return copy;
  });
}
