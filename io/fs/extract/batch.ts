// Small files on their way to the worker, in memory that both threads see.

import { ignore } from "../../runtime/abort.ts";
import { builtin, deno, type WebWorker } from "../../runtime/host.ts";
import { webWorker } from "../../runtime/worker.ts";
import type { Borrowed } from "../../stream/bytes.ts";
import { quietly, unlink } from "../system/calls.ts";
import { fileTime, type Handle } from "../system/native.ts";

import type * as NodeFs from "node:fs";
import type * as Os from "node:os";
import type * as Threads from "node:worker_threads";

/** A batch is full at so many files or bytes, and has room for one file more. */
const FULL = { files: 128, bytes: 2 ** 19 };
/** A body up to this size is gathered first, and written in one go. */
export const SMALL = 2 ** 16;

/** The words of a batch's state, which the worker's code knows by number. */
const [DONE, IS_BUSY, IS_CANCELLED] = [0, 1, 2];

/** What the worker is sent. */
interface Task {
  state: Int32Array;
  content: Uint8Array;
  paths: string[];
  /** For each file: where its content ends, its mode, and its time or -1. */
  numbers: (number | Date)[];
}

/** Creates new files, as far as the first that fails. It runs on the worker alone. */
export function createFiles({ state, content, paths, numbers }: Task): void {
  const host = globalThis as unknown as {
    Deno?: { openSync(path: string, options: object): Handle };
    process: { getBuiltinModule(name: string): typeof NodeFs };
  };
  const fs = host.Deno ? undefined : host.process.getBuiltinModule("node:fs");
  const now = Math.floor(Date.now() / 1000);
  try {
    for (let i = 0, at = 0; i < paths.length; i++) {
      const [end, mode, time] = numbers.slice(3 * i, 3 * i + 3) as number[];
      Atomics.store(state, 1, 1);
      let file: Handle | number | undefined;
      try {
        if (Atomics.load(state, 2)) return;
        file = fs?.openSync(paths[i], "wx", mode) ??
          host.Deno!.openSync(paths[i], { write: true, createNew: true, mode });
      } finally {
        if (file === undefined) Atomics.store(state, 1, 0);
      }
      try {
        while (at < end) {
          at += typeof file === "number"
            ? fs!.writeSync(file, content, at, end - at)
            : file.writeSync(content.subarray(at, end));
        }
        if (time !== -1 && typeof file === "number") {
          fs!.futimesSync(file, now, time);
        } else if (time !== -1) (file as Handle).utimeSync(now, time);
      } finally {
        if (typeof file === "number") fs!.closeSync(file);
        else file.close();
      }
      Atomics.store(state, 0, i + 1);
    }
  } catch {
    // The main thread tries that file again, and meets the error itself.
  }
}

/** Files that are gathered here, and created by {@link createFiles}. */
export class Batch {
  readonly task: Task = {
    state: new Int32Array(new SharedArrayBuffer(12)),
    content: new Uint8Array(new SharedArrayBuffer(FULL.bytes + SMALL)),
    paths: [],
    numbers: [],
  };

  /** How many files the worker has finished. */
  get done(): number {
    return Atomics.load(this.task.state, DONE);
  }

  get isWhole(): boolean {
    return this.done === this.task.paths.length;
  }

  /** Adds a file, and says whether there is room for another. */
  add(path: string, bytes: Borrowed, mode: number, seconds: number): boolean {
    const { content, paths, numbers } = this.task;
    const start = this.#endOf(paths.length - 1);
    content.set(bytes, start);
    numbers.push(
      start + bytes.length,
      mode,
      seconds < 0 ? -1 : fileTime(seconds),
    );
    return paths.push(path) < FULL.files && start + bytes.length < FULL.bytes;
  }

  contentOf(index: number): Borrowed {
    return this.task.content.slice(this.#endOf(index - 1), this.#endOf(index));
  }

  /** Makes the worker stop before its next file. */
  cancel(): void {
    Atomics.store(this.task.state, IS_CANCELLED, 1);
  }

  /**
   * Removes the file that the worker was in, and gives the number to go on from.
   * That is read once, since a worker that only seems dead may yet count the file.
   */
  takeBack(): number {
    const { state, paths } = this.task;
    this.cancel();
    const { done } = this;
    const wasBegun = Atomics.load(state, IS_BUSY) || this.done > done;
    if (wasBegun && done < paths.length) quietly(() => unlink(paths[done]));
    return done;
  }

  cleared(): this {
    this.task.state.fill(0);
    this.task.paths.length = this.task.numbers.length = 0;
    return this;
  }

  #endOf(index: number): number {
    return this.task.numbers[3 * index] as number ?? 0;
  }
}

/** Starts a worker in any runtime, if there is a core for one. */
export function spawn(code: string): WebWorker | undefined {
  if (deno) return webWorker(code);
  if (builtin<typeof Os>("os").availableParallelism() < 2) return undefined;
  const thread = new (builtin<typeof Threads>("worker_threads").Worker)(
    `const port = process.getBuiltinModule("node:worker_threads").parentPort;
    const postMessage = (...message) => port.postMessage(...message);
    let onmessage;
    port.on("message", (data) => onmessage({ data }));
    ${code}`,
    { eval: true, execArgv: [] },
  );
  const worker: WebWorker = {
    postMessage: (message) => thread.postMessage(message),
    terminate: () => void thread.removeAllListeners("message").terminate(),
    onmessage: null,
    onerror: null,
  };
  thread.on("message", (data) => worker.onmessage?.({ data }));
  thread.on(
    "error",
    ({ message }: Error) =>
      worker.onerror?.({ message, preventDefault: ignore }),
  );
  return worker;
}
