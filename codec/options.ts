// No option is ignored where that could hurt. It is a TypeError to give a key
// that is one slip of the keyboard from ours, another library's name for one of
// ours, or `integrity`, a limit, `exclude` or `filter` where it would not apply.
// Any other key is the user's own business, so calls can share one object.

import { DEFAULT_LIMITS, type Limits } from "./limits.ts";

// The options of each kind of call. After a slash come other libraries' names.
export const PARSING =
  "encoding/filenameEncoding ignoreZeros requireEndMarker limits onWarning/onwarn onHeader";
export const READING = "plugins signal";
export const REQUESTING = "headers fetch timeout signal";
export const WRITING =
  "format compression/gzip/z/zstd/brotli/compress level seekable reproducible/portable mtime allowUnsafePaths/preservePaths limits signal";
export const JOB =
  "exclude filter/ignore map xattrs acls hardLinks onProgress/onentry/onReadEntry/onWriteEntry onWarning/onwarn onError signal";
export const WALKING =
  "cwd/C prefix recursive/noDirRecurse followSymlinks/follow/dereference ignoreFiles sparse reproducible/portable allowUnsafePaths/preservePaths limits";
export const EXTRACTING =
  "strip/stripComponents/strip-components members existing/keep/keepExisting/newer/keepNewer throughLinks outsideLinks symlinks preserveModes preserveOwners preserveTimes/noMtime/utimes specialFiles fsync layer limits/maxDepth";
/** What a writer passes over, if its entries come from a call that applied them. */
export const CHOOSING = "exclude filter/ignore ignoreFiles";

const GUARDS = ["integrity", "limits", "exclude", "filter", "ignoreFiles"];

function namesIn(lists: string[]): string[][] {
  return lists.join(" ").match(/\S+/g)!.map((each) => each.split("/"));
}

/** Refuses an option that a call with these lists of options would ignore. */
export function checkKeys(options: object, ...lists: string[]): void {
  const known = namesIn(lists);
  // A class keeps its getters out of the keys.
  for (const key of [...Object.keys(options), ...GUARDS]) {
    const value = Object(options)[key];
    if ((value ?? "") === "" || known.some(([ours]) => ours === key)) continue;
    const meant = Object.hasOwn(DEFAULT_LIMITS, key)
      ? `limits.${key}`
      : known.find((names) => names.includes(key))?.[0] ??
        [...known.map(([ours]) => ours), ...GUARDS].find(isSlipOf(key));
    // Only two options are on by default, so that `false` asks for something.
    const asks = value !== false ||
      /^(recursive|preserveTimes),(?!no)/.test(`${meant},${key}`);
    if (!meant || !asks) continue;
    throw ignored(key, meant === key ? undefined : `use ${meant}`);
  }
}

function ignored(key: string, why = "this call would ignore it"): TypeError {
  return new TypeError(`Cannot use the option ${key}: ${why}`);
}

/** Tests for a change of case, and one letter added, dropped, swapped or changed. */
function isSlipOf(key: string): (ours: string) => boolean {
  return (ours) => {
    const [a, b] = [key.toLowerCase(), ours.toLowerCase()];
    let i = 0;
    while (i < a.length && a[i] === b[i]) i++;
    const meet = (m: number, n: number): boolean =>
      a.slice(i + m) === b.slice(i + n);
    // With a letter changed, a short name is another word: "max", "cmd".
    return meet(1, 0) || meet(0, 1) ||
      (b.length > 4 && meet(1, 1)) ||
      (a[i] === b[i + 1] && a[i + 1] === b[i] && meet(2, 2));
  };
}

/** Refuses what is none of an option's choices, since it could switch a defence off. */
export function checkChoice(name: string, value: unknown, all: string[]): void {
  if (all.includes((value ?? all[0]) as string)) return;
  const wanted = all.map((choice) => `"${choice}"`).join(", ");
  throw new TypeError(`Cannot set ${name} to ${value}: use ${wanted}`);
}

/** A plain copy of options, which may be an object with getters and methods. */
export function copyOptions<T extends object>(
  options: T,
  ...lists: string[]
): T {
  const copy = { ...options };
  for (const key of namesIn(lists).map(([ours]) => ours as keyof T)) {
    if (key in copy || !(key in options)) continue;
    const value = options[key];
    copy[key] = typeof value === "function" ? value.bind(options) : value;
  }
  return copy;
}

/** The patterns, filters and limits that a walk or a reader has been given. */
const APPLIED = new WeakSet<object>();

export function noteApplied(...values: (object | undefined)[]): void {
  for (const value of values) if (Object(value) === value) APPLIED.add(value!);
}

/** The options that a writer cannot apply, and so must share with its entries' origin. */
export class SharedOptions {
  readonly #choices: [key: string, value: object][];
  readonly #unmet: Map<string, object>;

  constructor(options: { limits?: Limits }) {
    this.#choices = namesIn([CHOOSING])
      .map(([key]): [string, object] => [key, Object(options)[key]])
      .filter(([, value]) => value && String(value));
    this.#unmet = new Map(this.#choices);
    for (const key of readingLimits(options)) {
      this.#unmet.set(key, options.limits!);
    }
  }

  get hasChoices(): boolean {
    return this.#choices.length > 0;
  }

  /** Sees the options of the walk, or the reader, that an entry came from. */
  see(origin: object): void {
    for (const [key, value] of this.#choices) {
      const theirs = Object(origin)[key];
      if (theirs !== value && `${theirs}` !== `${value}`) throw unshared(key);
      this.#unmet.delete(key);
    }
  }

  /**
   * Call this once all entries have been seen. `mayHide` says that they may have
   * come from a walk and not show it, as when a generator changes every body.
   */
  end(mayHide = true): void {
    for (const [key, value] of this.#unmet) {
      const isMet = APPLIED.has(value) && (mayHide || key.includes("."));
      if (!isMet) throw unshared(key);
    }
  }
}

/** The limits that are set, and that only a reader applies. */
export function readingLimits({ limits }: { limits?: Limits }): string[] {
  return Object.entries(limits ?? {})
    .filter(([name, value]) => name !== "bufferSize" && value < Infinity)
    .map(([name]) => `limits.${name}`);
}

export function unshared(key: string): TypeError {
  const call = key.includes(".") ? "readTar" : "readTree";
  return ignored(key, `give it to ${call}`);
}
