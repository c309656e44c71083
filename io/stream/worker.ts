// A second core, for large jobs. The worker is made from a string, since one
// made from a file would need permission to read that file.

interface WorkerLike {
  postMessage(message: unknown, transfer: ArrayBuffer[]): void;
  terminate(): void;
  onmessage: ((event: { data: unknown }) => void) | null;
  onerror:
    | ((event: { preventDefault(): void; message: string }) => void)
    | null;
}

const { Worker, navigator } = globalThis as unknown as {
  Worker?: new (url: string, options: { type: "module" }) => WorkerLike;
  navigator?: { hardwareConcurrency: number };
};

const CORES = navigator?.hardwareConcurrency ?? 1;
/** How many more may run in this process. Jobs beyond that do without. */
let vacancies = Worker && CORES > 1 ? 2 : 0;

/** A worker would keep the process alive, should its job be abandoned. */
const IDLE_MS = 200;

/**
 * Runs one function on a worker, while there is one and it has time. The caller
 * does the same work itself otherwise, so results never depend on it.
 */
export class Helper<In, Out> {
  readonly #source: string;
  #worker: WorkerLike | undefined;
  /** How many tasks the worker has done, counting its own start as one. */
  #done: Int32Array = new Int32Array(1);
  #sent = 0;
  readonly #waiting: { resolve(out: Out): void; reject(why: Error): void }[] =
    [];
  #timer: ReturnType<typeof setTimeout> | undefined;
  #isClosed = false;

  /** `source` is a function. Its result's `bytes` are moved, not copied. */
  constructor(source: string) {
    this.#source = source;
  }

  /** Whether the worker runs, with fewer than `max` tasks. Asking starts it. */
  hasRoom(max: number): boolean {
    if (!this.#worker) {
      // Starting holds the event loop, so it gets a turn of its own.
      if (vacancies > 0 && !this.#isClosed) {
        this.#timer ??= setTimeout(() => this.#start());
      }
      return false;
    }
    const done = Atomics.load(this.#done, 0);
    return done > 0 && this.#sent - done < max;
  }

  /** Gives a task to a worker that has room. */
  run(input: In, transfer: ArrayBuffer[] = []): Promise<Out> {
    this.#sent++;
    this.#worker!.postMessage(input, transfer);
    return new Promise((resolve, reject) =>
      this.#waiting.push({ resolve, reject })
    );
  }

  /** Ends the worker for good. Tasks that it has not finished never settle. */
  close(): void {
    this.#isClosed = true;
    this.#stop();
  }

  #start(): void {
    this.#timer = undefined;
    if (vacancies === 0) return;
    const code = `const task = ${this.#source};
      onmessage = ({ data: done }) => {
        onmessage = ({ data }) => {
          const result = task(data);
          Atomics.add(done, 0, 1);
          postMessage(result, result.bytes ? [result.bytes.buffer] : []);
        };
        Atomics.add(done, 0, 1);
      };`;
    try {
      this.#done = new Int32Array(new SharedArrayBuffer(4));
      const url = `data:text/javascript,${encodeURIComponent(code)}`;
      this.#worker = new Worker!(url, { type: "module" });
    } catch {
      return this.close();
    }
    vacancies--;
    this.#sent = 1;
    this.#worker.postMessage(this.#done, []);
    this.#worker.onmessage = ({ data }) =>
      this.#waiting.shift()?.resolve(data as Out);
    this.#worker.onerror = (event) => {
      event.preventDefault();
      this.close();
      for (const task of this.#waiting.splice(0)) {
        task.reject(new Error(event.message));
      }
    };
    this.#watch();
  }

  #watch(): void {
    const sent = this.#sent;
    this.#timer = setTimeout(() => {
      if (sent === this.#sent && this.#waiting.length === 0) this.#stop();
      else this.#watch();
    }, sent === 1 ? 5 * IDLE_MS : IDLE_MS);
  }

  #stop(): void {
    clearTimeout(this.#timer);
    if (this.#worker) vacancies++;
    this.#worker?.terminate();
    this.#timer = this.#worker = undefined;
  }
}
