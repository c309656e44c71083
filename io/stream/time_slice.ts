// Work that is always ready runs on microtasks alone, and would starve a
// server's timers and sockets. All such work shares one time slice.

const SLICE_MS = 20;
const IDLE_MS = 50;

// While it has other work, Deno looks at its sockets only once in 32 messages.
const TURNS = "Deno" in globalThis ? 32 : 1;

let deadline = 0;
let yielding: Promise<void> | undefined;

/** Gives a new job a whole slice, unless it follows closely on other work. */
export function startSlice(): void {
  const now = performance.now();
  if (now > deadline + IDLE_MS) deadline = now + SLICE_MS;
}

/** Whether it is time to wait for the {@link nextSlice}. */
export function isSliceOver(): boolean {
  return performance.now() > deadline;
}

/** Lets the event loop serve its timers and sockets. */
export function nextSlice(): Promise<void> {
  return yielding ??= (async () => {
    for (let turn = 0; turn < TURNS; turn++) await nextTurn();
    yielding = undefined;
    deadline = performance.now() + SLICE_MS;
  })();
}

/** Waits by a message, since a test's fake clock would stop any timer. */
function nextTurn(): Promise<void> | undefined {
  // workerd has none, and never runs two requests' work in one slice.
  if (typeof MessageChannel === "undefined") return;
  const { port1, port2 } = new MessageChannel();
  return new Promise((resolve) => {
    port1.addEventListener("message", () => resolve(port1.close()));
    port1.start();
    port2.postMessage(0);
  });
}

/** Calls `action` after a delay, and returns a function that cancels that. */
export function after(ms: number, action: () => void): () => void {
  // Fake clocks leave the signal alone, and the timer keeps the process alive.
  const [signal, timer] = [AbortSignal.timeout(ms), setTimeout(fire, ms)];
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

/** Resolves after a delay. */
export function sleep(ms: number): Promise<void> {
  return new Promise((resolve) => after(ms, resolve));
}
