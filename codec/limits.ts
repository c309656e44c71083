import { quote, TarError } from "./error.ts";
import { keysOf } from "./keys.ts";

/**
 * Upper limits on the size of an archive and its parts. A value equal to a limit is
 * accepted.
 */
export interface Limits {
  /**
   * The maximum total size in bytes of one entry's PAX records, long names and
   * sparse map. The total size of all global records has the same limit. 16 MiB
   * by default.
   */
  metadataSize?: number | undefined;
  /**
   * The maximum length in bytes of a path or a link target. 64 KiB by default.
   */
  nameSize?: number | undefined;
  /**
   * The maximum number of bytes buffered in memory for one result. 1 GiB by
   * default.
   */
  bufferSize?: number | undefined;
  /**
   * The maximum number of components in a path. By default, extraction allows
   * 1024 and reading has no limit.
   */
  pathDepth?: number | undefined;
  /**
   * The maximum number of entries in the archive. Extraction also counts each
   * parent directory that it has to create.
   */
  entries?: number | undefined;
  /** The maximum size in bytes of one entry's content, including holes. */
  entrySize?: number | undefined;
  /**
   * The maximum total size in bytes of all entries' content, including holes
   * and skipped entries. Headers and padding are counted separately, and are
   * limited to this value plus 1 MiB.
   */
  totalSize?: number | undefined;
}

/** A value for every limit. */
export type AllLimits = Record<keyof Limits, number>;

/** The default of each limit. */
export const DEFAULT_LIMITS: AllLimits = {
  metadataSize: 16 * 2 ** 20,
  nameSize: 2 ** 16,
  bufferSize: 2 ** 30,
  pathDepth: 1024,
  entries: Infinity,
  entrySize: Infinity,
  totalSize: Infinity,
};

/** Fills in the defaults. */
export function resolveLimits(given: Limits = {}): AllLimits {
  if (Object(given) !== given) {
    throw new TypeError(`Cannot set limits to ${given}: give an object`);
  }
  const limits = { ...DEFAULT_LIMITS };
  const names = keysOf(given, () => Object.keys(limits));
  for (const name of names as Iterable<keyof Limits>) {
    const value = given[name] ?? limits[name];
    // Reject a misspelt name or a NaN, which would silently disable a limit.
    if (!(name in limits && value >= 0)) {
      const why = name in limits
        ? "give a number from 0 up"
        : "there is no such limit";
      throw new TypeError(`Cannot set limits.${name} to ${value}: ${why}`);
    }
    limits[name] = value;
  }
  return limits;
}

/** The error for going over a limit. */
export function overLimit(
  limits: AllLimits,
  name: keyof Limits,
  { path, offset }: { path?: string | undefined; offset?: number | undefined } =
    {},
  advice = "raise that if you trust the input",
): TarError {
  const what = path === undefined ? "the archive" : quote(path);
  const why = `it exceeds limits.${name}, which is ${limits[name]}`;
  const message = `Cannot accept ${what}: ${why}; ${advice}`;
  return new TarError("limit", message, { path, offset });
}
