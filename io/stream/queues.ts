import { abortable } from "../runtime/abort.ts";

/** Runs the tasks that have the same key one after another. */
export class Queues<K> {
  readonly #last = new Map<K, Promise<unknown>>();

  /**
   * Queues a task. If the signal aborts before the task starts, the result
   * rejects and the task never runs. Later tasks still wait for the earlier
   * ones.
   */
  run<T>(key: K, task: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    const earlier = this.#last.get(key) ?? Promise.resolve();
    const result = abortable(earlier, signal).then(task);
    const done: Promise<unknown> = Promise.allSettled([earlier, result])
      .then(() => this.#last.get(key) === done && this.#last.delete(key));
    this.#last.set(key, done);
    return result;
  }
}
