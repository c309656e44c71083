// Work that is always ready runs on microtasks alone, and would starve a
// server's timers and sockets. All such work shares one time slice.

const SLICE_MS = 15;
const IDLE_MS = 50;

// Browsers have none, and their timers can be throttled to one a second.
const { setImmediate } = globalThis as {
  setImmediate?: (callback: () => void) => unknown;
};

let deadline = 0;
let resting: Promise<void> | undefined;

/** Spares a new job its first rest, unless it follows hard on other work. */
export function startFresh(): void {
  const now = performance.now();
  if (now > deadline + IDLE_MS) deadline = now + SLICE_MS;
}

/** Whether it is time to {@link nextSlice}. */
export function isSliceOver(): boolean {
  return setImmediate !== undefined && performance.now() > deadline;
}

/** Lets the event loop serve its timers and sockets. */
export function nextSlice(): Promise<void> {
  return resting ??= poll().then(() => {
    resting = undefined;
    deadline = performance.now() + SLICE_MS;
  });
}

// While it has other work, Deno looks at its sockets only on every 61st turn.
// Those take far less time than any timer. Where they are slow (Deno 2.5, or a
// busy process) or never come (2.6.1), a sleep does the same.
const TURNS = 64;

function poll(): Promise<void> {
  return new Promise((resolve) => {
    let turns = 0;
    let isAsleep = false;
    const timer = setTimeout(() => {
      isAsleep = true;
      setTimeout(resolve);
    }, 1);
    const turn = (): void => {
      if (isAsleep) return;
      if (turns++ < TURNS) return void setImmediate!(turn);
      clearTimeout(timer);
      resolve();
    };
    turn();
  });
}

const BURST = { bytes: 2 ** 23, ms: 8 };

/**
 * Holds the making of new buffers to about 1 GB/s. Made any faster, as from a
 * run of zeros, they outrun the garbage collector and memory piles up.
 */
export class Throttle {
  #bytes = 0;
  #start = performance.now();

  /** Counts bytes, and gives something to wait for if they came too fast. */
  after(bytes: number): Promise<void> | undefined {
    if ((this.#bytes += bytes) < BURST.bytes) return;
    const now = performance.now();
    const early = Math.max(0, this.#start + BURST.ms - now);
    this.#bytes = 0;
    this.#start = now + early;
    if (early > 0) return new Promise((resolve) => setTimeout(resolve, early));
  }
}
