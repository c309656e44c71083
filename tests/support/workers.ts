// Watches the library's workers through the global that it starts them with.

/** Runs `body`, and gives how many tasks workers answered. Each has started before the library goes on. */
export async function countingTasks(body: () => Promise<unknown>) {
  const Thread = globalThis.Worker;
  let answered = 0;
  globalThis.Worker = class extends Thread {
    constructor(...args: ConstructorParameters<typeof Thread>) {
      super(...args);
      this.addEventListener("message", () => answered++);
    }

    override postMessage(message: unknown, transfer?: unknown) {
      super.postMessage(message, transfer as Transferable[]);
      // The first message is a counter, which the worker raises once it runs.
      while (message instanceof Int32Array && Atomics.load(message, 0) === 0) {
        Atomics.wait(message, 0, 0, 1);
      }
    }
  };
  try {
    await body();
  } finally {
    globalThis.Worker = Thread;
  }
  return answered;
}

/** Whether the library has a second core to start a worker on. */
export const HAS_CORES = navigator.hardwareConcurrency > 1;
