import { abortable } from "../runtime/abort.ts";

/** Runs the tasks that have the same key one after another. */
export class Queues<K> {
  readonly #last = new Map<K, Promise<unknown>>();

  /** An abort rejects a task that has not started, and the next one still waits. */
  run<T>(key: K, task: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    const earlier = this.#last.get(key) ?? Promise.resolve();
    const result = abortable(earlier, signal).then(task);
    const done: Promise<unknown> = Promise.allSettled([earlier, result])
      .then(() => this.#last.get(key) === done && this.#last.delete(key));
    this.#last.set(key, done);
    return result;
  }
}
