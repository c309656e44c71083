// What a writer or an extractor can learn about a reader, an open archive or a tree,
// when the user passes that object directly.

/**
 * The base class of a reader and of a tree. Most of their entries are available
 * synchronously, so `poll` can return them without a promise.
 */
export abstract class EntrySource<T> implements AsyncIterableIterator<T> {
  /** Whether a library call is consuming the entries. */
  #isClaimed = false;

  /** Whether the source has yielded entries and has ended. */
  protected abstract get isUsedUp(): boolean;

  /**
   * Returns the next entry if it is available synchronously. If the result is
   * `undefined`, call `next`.
   */
  abstract poll(): T | undefined;
  abstract next(): Promise<IteratorResult<T>>;
  /** Ends the source at once, because its consumer has failed or finished. */
  abstract cancel(reason?: unknown): Promise<void>;

  [Symbol.asyncIterator](): this {
    // Throw if the source is consumed or in use. It would look empty, so a
    // retry with the same source would replace an archive with an empty one.
    if (this.isUsedUp || this.#isClaimed) {
      throw new TypeError(
        "Cannot use these entries twice: call readTar or readTree again",
      );
    }
    return this;
  }

  /**
   * Reserves a source for one call, so that two calls cannot each get a part of
   * its entries. Throws if the source is already reserved or consumed.
   */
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

/** The library call that produced a sequence of entries. */
export interface Origin {
  kind: "archive" | "tree";
  /** The options that the user gave to that call. */
  options: object;
  /**
   * Only for an array: returns whether its length and its entries' paths are
   * unchanged since the call returned it.
   */
  isIntact?(): boolean;
}

const ORIGINS = new WeakMap<object, Origin>();

/**
 * Records which call produced a sequence of entries, and returns the sequence.
 */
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
 * Copies the options if they are a plain object. The user may change the object
 * later, but we need the values that the source actually applied.
 */
function snapshot(options: object): object {
  const isPlain = Object.getPrototypeOf(options) === Object.prototype;
  return isPlain ? { ...options } : options;
}

/**
 * Returns the library call that produced these entries. Returns `undefined` if
 * there was none, or if the user has since changed the array.
 */
export function originOf(entries: object): Origin | undefined {
  const origin = ORIGINS.get(entries);
  return origin?.isIntact?.() === false ? undefined : origin;
}
