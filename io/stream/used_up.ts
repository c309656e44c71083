// A generator or a stream that has been read looks like an empty one. A retry
// with the same input would then store nothing, and report success.

/** The generators and other one-time iterators that the library has consumed. */
const TAKEN = new WeakSet<object>();

/** Remembers that the library consumes a sequence, if that can be iterated only once. */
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

  /** Checks each result of the sequence. */
  check({ done }: IteratorResult<unknown>): void {
    if (this.#hasGiven) return;
    // A user's own iterator may start again, but a built-in one never does.
    if (this.#wasUsed && (done || isBuiltInIterator(this.#source))) {
      throw this.#makeError();
    }
    // An empty sequence loses nothing by being used twice.
    if (done) TAKEN.delete(this.#source);
    this.#hasGiven = !done;
  }
}

function isBuiltInIterator(source: object): boolean {
  return /Generator|Iterator/.test(Reflect.get(source, Symbol.toStringTag));
}

/** Whether a web stream has been read or cancelled. No property says so, but `Response` refuses such a stream. */
function isDisturbed(stream: ReadableStream): boolean {
  if (!(stream instanceof ReadableStream)) return false;
  try {
    new Response(stream);
    return false;
  } catch {
    return true;
  }
}
