import { isA } from "../stream/bytes.ts";
import { EntrySource, type Origin, originOf } from "../stream/entry_source.ts";
import { Feed } from "../stream/feed.ts";
import { claim } from "../stream/node_stream.ts";
import type { Lineage, TarInput, TarInputs } from "../stream/tar_input.ts";
import { UseGuard } from "../stream/used_up.ts";
import { cancelContent, contentOf, type Item } from "./item.ts";

/** The fields that {@link Entries} needs in each converted entry. */
interface Named {
  header: { path: string };
  sourcePath: string;
}

/**
 * Iterates over a user's entries, and is responsible for cancelling them. It
 * converts each entry to a `T`, which is an {@link Item} by default.
 */
export class Entries<T extends Named = Item> {
  /**
   * The library call that produced the entries. It is set only if the user
   * passed a reader, an open archive or a tree directly, without wrapping it.
   */
  readonly origin: Origin | undefined;
  /**
   * Whether the entries are an array or a `Set`. They then all exist already,
   * so no producer can be blocked waiting for us to read.
   */
  readonly isList: boolean;
  readonly #source: EntrySource<TarInput> | Feed<TarInput>;
  readonly #guard: UseGuard | undefined;
  readonly #convert: (input: TarInput) => T;
  /** Whether the end of the entries has been reached. */
  isDone = false;
  #closing: Promise<void> | undefined;
  /**
   * The previous input or, if `with` created that input, the entry that `with`
   * was called on.
   */
  #lastOriginal: object | undefined;

  constructor(entries: TarInputs, convert: (input: TarInput) => T) {
    this.#convert = convert;
    const keys = [Symbol.iterator, Symbol.asyncIterator, "getReader"];
    if (
      typeof entries !== "object" || !keys.some((key) => key in Object(entries))
    ) {
      throw new TypeError(
        "Cannot write these entries: give an array or an iterable; for paths, use readTree",
      );
    }
    this.origin = originOf(entries);
    this.isList = Array.isArray(entries) || isA(entries, "Set");
    if (entries instanceof EntrySource) {
      EntrySource.claim(entries);
      this.#source = entries;
    } else if (this.isList) {
      this.#source = new Feed(claimList(entries as Iterable<TarInput>));
    } else {
      this.#guard = new UseGuard(entries, usedUp);
      this.#source = new Feed(entries, cancelInput);
    }
  }

  /**
   * Returns the next item if it is available synchronously. If the result is
   * `undefined`, call {@link next}.
   */
  poll(): T | undefined {
    if (this.isDone) return undefined;
    const source = this.#source;
    if (source instanceof Feed) {
      const step = source.poll();
      return step && this.#take(step);
    }
    const entry = source.poll();
    return entry && this.#toItem(entry);
  }

  /** The next item, or `undefined` at the end. */
  async next(): Promise<T | undefined> {
    return this.isDone ? undefined : this.#take(await this.#source.next());
  }

  /**
   * Yields all the items synchronously. Throws if an item would have to be
   * awaited.
   */
  *allNow(): Generator<T> {
    for (let item = this.poll(); item; item = this.poll()) yield item;
    if (this.isDone) return;
    throw new TypeError(
      "Cannot wait for entries in a synchronous call; use writeTar",
    );
  }

  /** Cancels the entries that are left, and their bodies. It never rejects. */
  close(reason?: unknown): Promise<void> {
    const source = this.#source;
    this.#closing ??= source instanceof Feed
      ? source.close(reason)
      : EntrySource.release(source, reason);
    return this.#closing;
  }

  #take(step: IteratorResult<TarInput>): T | undefined {
    this.#guard?.check(step);
    this.isDone = step.done === true;
    return step.done ? undefined : this.#toItem(step.value);
  }

  #toItem(input: TarInput & Lineage): T {
    const item = this.#convert(input);
    const original = input.original ?? input;
    // If the same entry appears twice in a row, for example to add a compressed
    // copy, treat the second as a new file. The source's hard links keep
    // referring to the first.
    if (original === this.#lastOriginal) item.sourcePath = item.header.path;
    this.#lastOriginal = original;
    return item;
  }
}

function usedUp(): TypeError {
  return new TypeError(
    "Cannot use these entries twice: the generator or stream is used up; make a new one",
  );
}

/**
 * Claims the Node streams in a list of entries. Returns an iterable that
 * cancels the bodies of the remaining entries when it is closed, since their
 * streams are already open.
 */
function claimList(list: Iterable<TarInput>): Iterable<TarInput> {
  for (const input of list) claimInput(input);
  const left = list[Symbol.iterator]() as IterableIterator<TarInput>;
  const iterator: Iterator<TarInput> = {
    next: () => left.next(),
    return(reason: unknown) {
      for (const input of left) cancelInput(input, reason);
      return left.next();
    },
  };
  return { [Symbol.iterator]: () => iterator };
}

/**
 * If an input's content is a Node stream, calls {@link claim} to preserve its
 * data and its error until the input is written. It never calls a getter, since
 * a getter may open a stream.
 */
export function claimInput(input: TarInput): void {
  const own = (key: string): unknown =>
    Object.getOwnPropertyDescriptor(input ?? 0, key)?.value;
  claim(own("body") ?? own("readable"));
}

/** Cancels the content of an input that will not be written. */
export function cancelInput(input: TarInput, reason?: unknown): void {
  try {
    cancelContent(contentOf(input), reason);
  } catch {
    // The input is not an object, or its getter threw, so nothing is open.
  }
}
