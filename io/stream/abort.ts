/** For a rejection that is reported elsewhere, or that nobody needs. */
export function ignore(): void {}

/** Calls `action` on an abort, past or future. The result stops listening. */
export function onAbort(
  signal: AbortSignal | undefined,
  action: (reason: unknown) => unknown,
): () => void {
  const abort = (): unknown => action(signal!.reason);
  if (signal?.aborted) abort();
  else signal?.addEventListener("abort", abort);
  return () => signal?.removeEventListener("abort", abort);
}

/** Rejects with an abort's reason, without waiting for the work. */
export function abortable<T>(
  work: Promise<T>,
  signal?: AbortSignal,
): Promise<T> {
  if (!signal) return work;
  return new Promise((resolve, reject) => {
    work.then(resolve, reject).finally(onAbort(signal, reject));
  });
}

/** A signal that aborts with our own, or with the user's. */
export function eitherSignal(
  own: AbortSignal,
  given?: AbortSignal,
): AbortSignal {
  // Node 20 would collect a signal of `AbortSignal.timeout` before it fires.
  return Object.assign(AbortSignal.any([own, given ?? []].flat()), { given });
}

interface Closable {
  close(reason?: unknown): unknown;
}

/** Runs `work`, and closes its input on an abort, on a failure or at the end. */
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
    throw reason = error;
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
