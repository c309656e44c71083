/**
 * How many entries may be read concurrently, per concurrent request that the
 * source allows.
 */
const READS_PER_REQUEST = 2 ** 10;

/** A queued read. It uses a tenth of the memory of a read in progress. */
interface Waiting<Entry, Result> {
  entry: Entry;
  resolve(result: Promise<Result>): void;
}

/**
 * Limits the memory used by a `Promise.all` over the entries of a large
 * archive. Reads are queued here and started in archive order, so that the
 * source is read only once.
 */
export class ReadQueue<Entry extends { offset: number }, Result> {
  readonly #read: (entry: Entry) => Promise<Result>;
  readonly #maxRunning: number;
  #running = 0;
  #isDue = false;
  /** The reads to start next, sorted by descending offset for `pop`. */
  #sorted: Waiting<Entry, Result>[] = [];
  #incoming: Waiting<Entry, Result>[] = [];

  /** `width` is the maximum number of concurrent requests to the source. */
  constructor(read: (entry: Entry) => Promise<Result>, width: number) {
    this.#read = read;
    this.#maxRunning = READS_PER_REQUEST * Math.min(width, 16);
  }

  read(entry: Entry): Promise<Result> {
    if (!this.#isDue) {
      // Start the queued reads in a microtask, so that the other reads of a
      // `Promise.all` are queued first.
      this.#isDue = true;
      Promise.resolve().then(this.#beginWaiting);
    }
    if (this.#running === 0) return this.#begin(entry);
    return new Promise((resolve) => this.#incoming.push({ entry, resolve }));
  }

  #begin(entry: Entry): Promise<Result> {
    this.#running++;
    const reading = this.#read(entry);
    reading.then(this.#onEnd, this.#onEnd);
    return reading;
  }

  readonly #onEnd = (): void => {
    this.#running--;
    this.#beginWaiting();
  };

  readonly #beginWaiting = (): void => {
    this.#isDue = false;
    while (this.#running < this.#maxRunning) {
      if (this.#sorted.length === 0) {
        if (this.#incoming.length === 0) return;
        this.#sorted = this.#incoming.sort((a, b) =>
          b.entry.offset - a.entry.offset
        );
        this.#incoming = [];
      }
      const { entry, resolve } = this.#sorted.pop()!;
      resolve(this.#begin(entry));
    }
  };
}
