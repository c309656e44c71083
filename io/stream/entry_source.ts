// What a writer or an extractor can learn about a reader, an open archive or a tree,
// when the user passes that object directly.

/** A reader or a tree. Most of its entries are ready at once, and need no promise. */
export abstract class EntrySource<T> implements AsyncIterableIterator<T> {
  /** Whether one of the library's calls is taking the entries. */
  #isClaimed = false;

  /** Whether the source has given entries and has ended. */
  protected abstract get isUsedUp(): boolean;

  /** The next entry, if that takes no waiting. Otherwise call `next`. */
  abstract poll(): T | undefined;
  abstract next(): Promise<IteratorResult<T>>;
  /** Ends the source at once, because its consumer has failed or finished. */
  abstract cancel(reason?: unknown): Promise<void>;

  [Symbol.asyncIterator](): this {
    // Throw, since a retry with the same source would replace an archive with an empty
    // one.
    if (this.isUsedUp || this.#isClaimed) {
      throw new TypeError(
        "Cannot use these entries twice: call readTar or readTree again",
      );
    }
    return this;
  }

  /** Reserves a source for one call, which would otherwise share the entries with another. */
  static claim(source: EntrySource<unknown>): void {
    source[Symbol.asyncIterator]();
    source.#isClaimed = true;
  }

  /** Cancels a source that was claimed. A tree that has not been started can be used again. */
  static async release(
    source: EntrySource<unknown>,
    reason: unknown,
  ): Promise<void> {
    await source.cancel(reason);
    source.#isClaimed = false;
  }
}

/** The library call that made a sequence of entries. */
export interface Origin {
  kind: "archive" | "tree";
  /** The options that the user gave to that call. */
  options: object;
  /** For an array: whether it still has the entries and the names that the call gave it. */
  isIntact?(): boolean;
}

const ORIGINS = new WeakMap<object, Origin>();

/** Records which call made a sequence of entries, and returns the sequence. */
export function withOrigin<T extends object>(
  entries: T,
  kind: Origin["kind"],
  options: object,
): T {
  ORIGINS.set(entries, { kind, options: snapshot(options) });
  return entries;
}

/** Like {@link withOrigin}, for an array, which the user may change afterwards. */
export function withListOrigin<T extends { path: string }>(
  entries: T[],
  options: object,
): T[] {
  const paths = entries.map(({ path }) => path);
  const isIntact = (): boolean =>
    entries.length === paths.length &&
    entries.every(({ path }, i) => path === paths[i]);
  ORIGINS.set(entries, {
    kind: "archive",
    options: snapshot(options),
    isIntact,
  });
  return entries;
}

/**
 * Copies the options. The user may change the object later, and the source would not
 * apply that change.
 */
function snapshot(options: object): object {
  const isPlain = Object.getPrototypeOf(options) === Object.prototype;
  return isPlain ? { ...options } : options;
}

/** The library call that made these entries, if there was one. */
export function originOf(entries: object): Origin | undefined {
  const origin = ORIGINS.get(entries);
  return origin?.isIntact?.() === false ? undefined : origin;
}
