// A timer has three uses here: a stated limit on silence, a stated wait before a
// retry, and the flush of a stalled body.

import { abortable, ignore } from "./abort.ts";

/** How long a source that is no longer needed may stay silent before it is cancelled. */
export const SILENCE_LIMIT_MS = 2000;

// Saved now, before a test's fake clock can replace it.
const { timeout } = AbortSignal;

/** Calls `action` after a delay. Returns a function that cancels the call. */
export function after(ms: number, action: () => void): () => void {
  // `setTimeout` may be faked, but only `setTimeout` keeps the process alive.
  const signal = timeout.call(AbortSignal, ms);
  const timer = setTimeout(fire, ms);
  signal.addEventListener("abort", fire);
  function cancel(): void {
    signal.removeEventListener("abort", fire);
    clearTimeout(timer);
  }
  function fire(): void {
    cancel();
    action();
  }
  return cancel;
}

/** Resolves after a delay, or rejects on an abort. */
export async function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  let cancel = ignore;
  const sleeping = new Promise<void>((resolve) => {
    cancel = after(ms, resolve);
  });
  try {
    await abortable(sleeping, signal);
  } finally {
    cancel();
  }
}
