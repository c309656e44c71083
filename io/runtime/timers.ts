// The library uses timers for only three purposes: a documented idle timeout, a
// documented delay before a retry, and flushing the output when a body stalls.

import { abortable, ignore } from "./abort.ts";

/**
 * The idle timeout for a source that is no longer needed. If the source sends
 * nothing for this long, it is cancelled.
 */
export const SILENCE_LIMIT_MS = 2000;

// Saved now, before a test's fake clock can replace it.
const { timeout } = AbortSignal;

/** Calls `action` after a delay. Returns a function that cancels the call. */
export function after(ms: number, action: () => void): () => void {
  // Start two timers, and use the first that fires. A test may fake
  // `setTimeout`, and `AbortSignal.timeout` does not keep the process alive.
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

/** How many microtasks {@link settlesAtOnce} waits. A stream that has ended needs about 12. */
const PROMPT_MICROTASKS = 40;

/**
 * Whether work settles without waiting for IO. Such work needs no timeout, and
 * starting a timer costs a quarter as much as reading a small archive.
 */
export async function settlesAtOnce(work: Promise<unknown>): Promise<boolean> {
  let isSettled = false;
  const settle = (): void => {
    isSettled = true;
  };
  work.then(settle, settle);
  for (let i = 0; i < PROMPT_MICROTASKS && !isSettled; i++) await undefined;
  return isSettled;
}
