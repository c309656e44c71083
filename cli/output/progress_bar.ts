import { nodeProcess } from "../host.ts";
import { escape, humanSize, type Outlet } from "./terminal.ts";

/** The delay before the bar appears, so that a short command shows no bar. */
const DELAY_MS = 500;
const WIDTH = 24;

/** One line on a terminal, redrawn while long work goes on. */
export class ProgressBar {
  done = 0;
  total: number | undefined;
  name = "";
  /**
   * Called once, when the bar first appears. Use it to compute `total` if that
   * is expensive.
   */
  onShow: (() => void) | undefined;

  readonly #outlet: Outlet;
  readonly #start = performance.now();
  readonly #timer: ReturnType<typeof setInterval> | undefined;
  #isDrawn = false;
  #input: { position: number } | undefined;

  constructor(outlet: Outlet) {
    this.#outlet = outlet;
    if (outlet.isTerminal) this.#timer = setInterval(() => this.#draw(), 100);
  }

  /** From now on, the bar shows how far this input has been read. */
  follow(input: { position: number }): void {
    this.#input = input;
  }

  /** Erases the bar, so that other output can be written. */
  clear(): void {
    if (this.#isDrawn) this.#outlet.print("\r\x1b[K");
    this.#isDrawn = false;
  }

  stop(): void {
    // Call `clearInterval` only if there is a timer, since on Deno the first
    // use of a timer function takes about 10 ms.
    if (this.#timer) clearInterval(this.#timer);
    this.clear();
  }

  #draw(): void {
    const elapsed = performance.now() - this.#start;
    this.done = this.#input?.position ?? this.done;
    if (elapsed < DELAY_MS || this.done === 0) return;
    this.onShow?.();
    this.onShow = undefined;
    const line = render(this, elapsed, nodeProcess().stderr.columns || 80);
    // Turn off line wrapping while printing, so that a name with double-width
    // characters cannot spill onto a new line.
    this.#outlet.print(`\r\x1b[?7l${line}\x1b[K\x1b[?7h`);
    this.#isDrawn = true;
  }
}

function render(
  { done, total, name }: ProgressBar,
  elapsed: number,
  columns: number,
): string {
  const share = total ? Math.min(1, done / total) : undefined;
  const filled = Math.round((share ?? 0) * WIDTH);
  const bar = share === undefined ? [] : [
    "█".repeat(filled) + "░".repeat(WIDTH - filled),
    `${Math.floor(share * 100)}%`.padStart(4),
  ];
  const rate = `${humanSize(Math.round(done / elapsed * 1000))}/s`;
  const figures = [...bar, humanSize(done).padStart(9), rate.padStart(11)].join(
    " ",
  );
  // Room is left for the terminal to echo ^C without wrapping.
  const room = Math.max(1, columns - figures.length - 5);
  const text = [...escape(name)];
  const label = text.length > room
    ? ["…", ...text.slice(text.length - room + 1)]
    : text;
  return `${figures}  ${label.join("")}`;
}
