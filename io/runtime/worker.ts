// Lets a large job use a second core. The worker's code is a string, since a worker
// that is loaded from a file needs permission to read that file.

import { failedWith } from "./errors.ts";
import { deno, host, isGranted, type WebWorker } from "./host.ts";
import { after } from "./timers.ts";

/** Deno needs about this many file descriptors to start a worker. */
const WORKER_DESCRIPTORS = 16;

/**
 * Whether there are enough free file descriptors to start a worker. Without
 * them, Deno panics and ends the process. The check opens `directory` several
 * times. If we lack permission to read `directory`, it returns `false`.
 */
function hasSpareDescriptors(directory = "."): boolean {
  const files = deno as
    | { openSync(path: string): { close(): void } }
    | undefined;
  if (!files) return true;
  if (!isGranted("read", directory)) return false;
  const opened: { close(): void }[] = [];
  try {
    while (opened.length < WORKER_DESCRIPTORS) {
      opened.push(files.openSync(directory));
    }
    return true;
  } catch (error) {
    return !failedWith(error, "EMFILE", "ENFILE");
  } finally {
    for (const file of opened) file.close();
  }
}

/**
 * Starts a web worker. Returns `undefined` if the runtime has no web workers,
 * the machine has only one core, or too few file descriptors are free.
 */
export function webWorker(
  code: string,
  directory?: string,
): WebWorker | undefined {
  const cores = host.navigator?.hardwareConcurrency ?? 1;
  if (!host.Worker || cores < 2 || !hasSpareDescriptors(directory)) {
    return undefined;
  }
  const url = `data:text/javascript,${encodeURIComponent(code)}`;
  return new host.Worker(url, { type: "module" });
}

type Spawn = (code: string) => WebWorker | undefined;

/** A process has at most this many workers. Further jobs run on the main thread alone. */
const MAX_WORKERS = 2;
let workers = 0;

/**
 * A worker ends after it has been idle this long. Otherwise an abandoned job would keep
 * the process alive.
 */
const IDLE_MS = 500;

/**
 * Runs one function on a worker. If there is no worker, or the worker is busy,
 * the caller runs the same function itself. So the results are the same with or
 * without a worker.
 */
export class TaskWorker<In extends object, Out = In> {
  readonly #task: (input: In) => Out;
  readonly #spawn: Spawn;
  #worker: WebWorker | undefined;
  /**
   * How many tasks the worker has finished. Its startup counts as the first
   * task.
   */
  #done: Int32Array = new Int32Array(1);
  #sent = 0;
  readonly #waiting: { resolve(out: Out): void; reject(why: Error): void }[] =
    [];
  #cancelWatch: (() => void) | undefined;
  #hasFailed = false;

  /**
   * `task` is sent to the worker as source text, so it must not use any variable from
   * outside itself.
   */
  constructor(task: (input: In) => Out, spawn: Spawn = webWorker) {
    this.#spawn = spawn;
    this.#task = task;
  }

  /**
   * Whether the worker has started, and has fewer than `max` unfinished tasks.
   */
  hasRoom(max: number): boolean {
    const done = this.#worker ? Atomics.load(this.#done, 0) : 0;
    return done > 0 && this.#sent - done < max;
  }

  /**
   * Sends a task to the worker. Check {@link hasRoom} first. The task's `bytes` are
   * transferred to the worker and back.
   */
  run(input: In & { bytes?: Uint8Array<ArrayBuffer> }): Promise<Out> {
    this.#sent++;
    return new Promise((resolve, reject) => {
      this.#worker!.postMessage(input, input.bytes ? [input.bytes.buffer] : []);
      this.#waiting.push({ resolve, reject });
    });
  }

  /**
   * Starts the worker, unless it is running, it has failed before, or the
   * process already has {@link MAX_WORKERS} workers.
   */
  start(): void {
    if (this.#worker || this.#hasFailed || workers === MAX_WORKERS) return;
    const code = `const task = ${this.#task};
      onmessage = ({ data: done }) => {
        onmessage = ({ data }) => {
          const result = task(data);
          Atomics.add(done, 0, 1);
          postMessage(result, result ? [result.bytes.buffer] : []);
        };
        Atomics.add(done, 0, 1);
      };`;
    try {
      this.#done = new Int32Array(new SharedArrayBuffer(4));
      this.#worker = this.#spawn(code);
    } catch {
      // The process lacks a permission or memory, or the runtime has only a stub.
    }
    if (!this.#worker) {
      this.#hasFailed = true;
      return;
    }
    workers++;
    this.#sent = 1;
    this.#worker.postMessage(this.#done, []);
    this.#worker.onmessage = ({ data }) =>
      this.#waiting.shift()?.resolve(data as Out);
    this.#worker.onerror = (event) => {
      event.preventDefault();
      this.#hasFailed = true;
      this.stop();
      for (const task of this.#waiting.splice(0)) {
        task.reject(new Error(event.message));
      }
    };
    this.#startTimeout();
  }

  /** Ends the worker. Tasks that it has not finished never settle. */
  stop(): void {
    this.#cancelWatch?.();
    if (this.#worker) workers--;
    this.#worker?.terminate();
    this.#worker = undefined;
  }

  #startTimeout(): void {
    const sent = this.#sent;
    this.#cancelWatch = after(IDLE_MS, () => {
      if (sent === this.#sent && this.#waiting.length === 0) this.stop();
      else this.#startTimeout();
    });
  }
}
