/**
 * The number of entries that are read at once, for each request that the source allows
 * at once.
 */
const READS_PER_REQUEST = 2 ** 10;

/** A read that has not begun. It takes a tenth of the memory of a running read. */
interface Waiting<Entry, Result> {
  entry: Entry;
  resolve(result: Promise<Result>): void;
}

/**
 * Bounds the memory of a `Promise.all` over the entries of a large archive. Reads
 * wait here, and begin in the archive's order, so that the source is read only once.
 */
export class ReadQueue<Entry extends { offset: number }, Result> {
  readonly #read: (entry: Entry) => Promise<Result>;
  readonly #maxRunning: number;
  #running = 0;
  #isDue = false;
  /** The reads that begin next, in reverse order. */
  #sorted: Waiting<Entry, Result>[] = [];
  #incoming: Waiting<Entry, Result>[] = [];

  /** `width` is how many requests the source takes at once. */
  constructor(read: (entry: Entry) => Promise<Result>, width: number) {
    this.#read = read;
    this.#maxRunning = READS_PER_REQUEST * Math.min(width, 16);
  }

  read(entry: Entry): Promise<Result> {
    if (!this.#isDue) {
      // The other reads of a `Promise.all` arrive before this runs.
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
