// Detects input that was already consumed. A consumed generator or stream looks
// empty, so without this check a retry with the same input would store nothing,
// and report success.

/** The generators and other one-time iterators that the library has consumed. */
const TAKEN = new WeakSet<object>();

/**
 * Records that the library is consuming `source`, if `source` is an iterator
 * and so can be iterated only once.
 */
export function noteTaken(source: object): void {
  if ("next" in source) TAKEN.add(source);
}

/** Watches one use of a user's sequence, and throws if an earlier use has drained it. */
export class UseGuard {
  readonly #source: object;
  readonly #makeError: () => Error;
  readonly #wasUsed: boolean;
  #hasGiven = false;

  /** Call this before the first read of the sequence. */
  constructor(source: object, makeError: () => Error) {
    this.#source = source;
    this.#makeError = makeError;
    this.#wasUsed = "getReader" in source
      ? isDisturbed(source as ReadableStream)
      : TAKEN.has(source);
    noteTaken(source);
  }

  /**
   * Call this with each result of the sequence. Throws if an earlier use had
   * consumed the sequence.
   */
  check({ done }: IteratorResult<unknown>): void {
    if (this.#hasGiven) return;
    // A user's own iterator may restart, so its reuse is an error only if it
    // yields nothing. A built-in iterator never restarts, so its reuse is
    // always an error.
    if (this.#wasUsed && (done || isBuiltInIterator(this.#source))) {
      throw this.#makeError();
    }
    // Allow an empty sequence to be used again, since no data is lost.
    if (done) TAKEN.delete(this.#source);
    this.#hasGiven = !done;
  }
}

function isBuiltInIterator(source: object): boolean {
  return /Generator|Iterator/.test(Reflect.get(source, Symbol.toStringTag));
}

/**
 * Whether a web stream has been read or cancelled. No property exposes this,
 * but the `Response` constructor throws for such a stream.
 */
function isDisturbed(stream: ReadableStream): boolean {
  if (!(stream instanceof ReadableStream)) return false;
  try {
    new Response(stream);
    return false;
  } catch {
    return true;
  }
}
