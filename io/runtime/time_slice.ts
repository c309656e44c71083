// Async work that never waits for IO runs only on microtasks, and would starve
// a server's timers and sockets. So all such work shares one time slice, and
// yields to the event loop when the slice is over.

import { deno, probe } from "./host.ts";

const SLICE_MS = 25;
/** The first slice is longer, so that a short script ends without the cost of a yield. */
const FIRST_SLICE_MS = 250;
/**
 * A new job gets a fresh slice if the last slice ended more than this long ago.
 */
const IDLE_MS = 50;

// How many turns of the event loop each yield lasts. While Deno has other work,
// it polls its sockets only on every 61st turn.
const TURNS = deno ? 64 : 1;

let deadline: number | undefined;
let yielding: Promise<void> | undefined;

/**
 * Starts a fresh slice for a new job, unless the last slice is still running or
 * ended within {@link IDLE_MS}.
 */
export function startSlice(): void {
  const now = performance.now();
  if (deadline === undefined) deadline = now + FIRST_SLICE_MS;
  else if (now > deadline + IDLE_MS) deadline = now + SLICE_MS;
}

/** Whether it is time to wait for the {@link nextSlice}. */
export function isSliceOver(): boolean {
  const now = performance.now();
  deadline ??= now + FIRST_SLICE_MS;
  return now > deadline;
}

/** Lets the event loop serve its timers and sockets. */
export function nextSlice(): Promise<void> {
  yielding ??= yieldTurns();
  return yielding;
}

async function yieldTurns(): Promise<void> {
  for (let turn = 0; turn < TURNS; turn++) await nextMessage();
  yielding = undefined;
  deadline = performance.now() + SLICE_MS;
}

/**
 * Resolves on the next turn of the event loop. A message is faster than a timer,
 * and a test's fake timers do not stop it. Each turn needs a new channel, since
 * Deno delivers all messages of one channel in the same turn.
 */
function nextMessage(): Promise<void> | undefined {
  // workerd (Cloudflare Workers) has no `MessageChannel`, so we do not yield
  // there. It never runs the work of two requests in one slice.
  const channel = probe(() => new MessageChannel());
  if (!channel) return undefined;
  const { port1, port2 } = channel;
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
