import { quote, TarError } from "./error.ts";

/** Ceilings on what an archive may cost. A value at a limit is accepted. */
export interface Limits {
  /**
   * Bytes of one entry's PAX records, long names and sparse map together, and
   * of all global records together. 16 MiB by default.
   */
  metadataSize?: number;
  /** Bytes held in memory for one result. 1 GiB by default. */
  bufferSize?: number;
  /** Components in an extracted path. 1024 by default. */
  pathDepth?: number;
  /** Entries in the archive. */
  entries?: number;
  /** Bytes of one entry's content, holes included. */
  entrySize?: number;
  /**
   * Bytes of all content, holes included, whether it is read or skipped. What
   * is not content (headers, padding) may take as much again, plus 1 MiB.
   */
  totalSize?: number;
}

/** Each limit, where none is given. */
export const DEFAULT_LIMITS: Required<Limits> = {
  metadataSize: 16 * 2 ** 20,
  bufferSize: 2 ** 30,
  pathDepth: 1024,
  entries: Infinity,
  entrySize: Infinity,
  totalSize: Infinity,
};

/** Fills in the defaults. */
export function resolveLimits(given: Limits = {}): Required<Limits> {
  if (Object(given) !== given) {
    throw new TypeError(`Cannot set limits to ${given}: give an object`);
  }
  const limits = { ...DEFAULT_LIMITS };
  for (const name of Object.keys(given) as (keyof Limits)[]) {
    const value = given[name] ?? limits[name];
    // A misspelt name or a NaN would otherwise switch a defence off.
    if (!(name in limits && value >= 0)) {
      throw new TypeError(`Cannot set limits.${name} to ${value}`);
    }
    limits[name] = value;
  }
  return limits;
}

/** The error for going over a limit. */
export function overLimit(
  limits: Required<Limits>,
  name: keyof Limits,
  { path, offset }: { path?: string; offset?: number } = {},
  advice = "raise that if you trust the input",
): TarError {
  const what = path === undefined ? "the archive" : quote(path);
  const why = `it goes over limits.${name}, which is ${limits[name]}`;
  const message = `Cannot take ${what}: ${why}; ${advice}`;
  return new TarError("limit", message, { path, offset });
}
