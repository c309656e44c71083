/** Handler for a rejection that is reported elsewhere, or that does not matter. */
export function ignore(): void {}

/**
 * Calls `action` when the signal aborts, or at once if it has aborted already. Returns
 * a function that stops listening.
 */
export function onAbort(
  signal: AbortSignal | undefined,
  action: (reason: unknown) => unknown,
): () => void {
  const abort = (): unknown => action(signal!.reason);
  if (signal?.aborted) abort();
  else signal?.addEventListener("abort", abort);
  return () => signal?.removeEventListener("abort", abort);
}

/**
 * Settles as `work` does, but rejects with the signal's reason as soon as the
 * signal aborts. It does not stop the work.
 */
export function abortable<T>(
  work: Promise<T>,
  signal?: AbortSignal,
): Promise<T> {
  if (!signal) return work;
  return new Promise((resolve, reject) => {
    work.then(resolve, reject).finally(onAbort(signal, reject));
  });
}

/** A signal that aborts when our own signal or the user's does. */
export function eitherSignal(
  own: AbortSignal,
  given?: AbortSignal,
): AbortSignal {
  // Keep a reference to `given` on the result. Otherwise Node 20 may
  // garbage-collect an `AbortSignal.timeout` signal before it fires.
  return Object.assign(AbortSignal.any([own, given ?? []].flat()), { given });
}

interface Closable {
  close(reason?: unknown): unknown;
}

/**
 * Runs `work`, and closes `input` when the signal aborts, or when `work` fails
 * or finishes.
 */
export async function closing<T>(
  input: Closable,
  signal: AbortSignal | undefined,
  work: () => Promise<T>,
): Promise<T> {
  const stopListening = onAbort(signal, (reason) => input.close(reason));
  let reason: unknown;
  try {
    return await work();
  } catch (error) {
    reason = error;
    throw error;
  } finally {
    stopListening();
    await input.close(reason);
  }
}

/** Runs `start`, and closes the input if that throws. */
export function closingOnError<T>(input: Closable, start: () => T): T {
  try {
    return start();
  } catch (error) {
    input.close(error);
    throw error;
  }
}
