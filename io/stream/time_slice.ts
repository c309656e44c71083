// Work that is always ready runs on microtasks alone, and would starve a
// server's timers and sockets. All such work shares one time slice.

import { abortable } from "./abort.ts";

const SLICE_MS = 25;
const NEW_JOB_GAP_MS = 50;

// While it has other work, Deno looks at its sockets only on every 61st turn.
const TURNS = "Deno" in globalThis ? 64 : 1;

/** For so long, a process may be a small job that is nearly done. */
const YOUNG_MS = 500;

let deadline = -Infinity;
let yielding: Promise<void> | undefined;

/** Gives a new job a whole slice, unless it follows closely on other work. */
export function startSlice(): void {
  const now = performance.now();
  if (now > deadline + NEW_JOB_GAP_MS) deadline = now + SLICE_MS;
}

/** Whether it is time to wait for the {@link nextSlice}. */
export function isSliceOver(): boolean {
  return performance.now() > deadline;
}

/** Lets the event loop serve its timers and sockets. */
export function nextSlice(): Promise<void> {
  return yielding ??= poll().then(() => {
    yielding = undefined;
    deadline = performance.now() + SLICE_MS;
  });
}

// Lets the event loop run TURNS times. `setImmediate` is cheapest, but fake
// timers stop it, so this waits on `MessageChannel` messages until one
// immediate has really fired.
async function poll(): Promise<void> {
  // Deno takes 10 ms to load its timers or its channels. While another core
  // hashes, it has no work, and so looks at its sockets at once.
  const isYoung = TURNS > 1 && performance.now() < YOUNG_MS;
  if (isYoung && navigator.hardwareConcurrency > 1) {
    return void await crypto.subtle.digest("SHA-1", new Uint8Array(2 ** 16));
  }
  const { setImmediate, clearImmediate } = globalThis as {
    setImmediate?(action: () => void): unknown;
    clearImmediate?(immediate: unknown): void;
  };
  let turns = 0;
  let finish: (() => void) | undefined;
  const turn = (): void => {
    if (++turns < TURNS) immediate = setImmediate!(turn);
    else finish?.();
  };
  let immediate = setImmediate?.(turn);
  for (let i = 0; i <= TURNS && turns === 0; i++) await nextMessage();
  if (turns > 0 && turns < TURNS) {
    await new Promise<void>((resolve) => {
      // Immediates are slow on Deno 2.5, so stop after 2 ms: a sleep polls the
      // sockets too.
      const cancel = after(2, finish = () => resolve(cancel()));
    });
  }
  // Cancel the pending immediate, which a test runner would report as a leak.
  turns = TURNS;
  clearImmediate?.(immediate);
}

function nextMessage(): Promise<void> | undefined {
  // workerd has none, and never runs two requests' work in one slice.
  if (typeof MessageChannel === "undefined") return;
  const { port1, port2 } = new MessageChannel();
  return new Promise((resolve) => {
    port1.addEventListener("message", () => {
      port1.close();
      port2.close();
      resolve();
    });
    port1.start();
    port2.postMessage(0);
  });
}

// Taken now, before a test's fake clock can replace it.
const { timeout } = AbortSignal;

/** Calls `action` after a delay, and returns a function that cancels that. */
export function after(ms: number, action: () => void): () => void {
  // `setTimeout` may be faked, but only it keeps the process alive.
  const [signal, timer] = [timeout.call(AbortSignal, ms), setTimeout(fire, ms)];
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
export function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  let cancel: () => void;
  const sleeping = new Promise<void>((resolve) => cancel = after(ms, resolve));
  return abortable(sleeping, signal).finally(() => cancel());
}
