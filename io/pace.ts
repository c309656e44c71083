// Work that is always ready runs on microtasks alone, and would starve a
// server's timers and sockets. All such work shares one time slice.

const SLICE_MS = 15;

// Browsers have none, and their timers can be throttled to one a second.
const { setImmediate } = globalThis as {
  setImmediate?: (callback: () => void) => unknown;
};

let deadline = 0;
let resting: Promise<void> | undefined;

/** Whether it is time to {@link rest}. */
export function isTired(): boolean {
  return setImmediate !== undefined && performance.now() > deadline;
}

/** Gives the event loop a turn. */
export function rest(): Promise<void> {
  return resting ??= new Promise((resolve) =>
    setImmediate!(() => {
      resting = undefined;
      deadline = performance.now() + SLICE_MS;
      resolve();
    })
  );
}
