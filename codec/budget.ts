import type { TarHeader } from "./header.ts";
import { type Limits, overLimit, resolveLimits } from "./limits.ts";
import { noteApplied } from "./options.ts";

/** What even the smallest `totalSize` allows for headers and padding. */
const SLACK = 2 ** 20;

/** Counts what an archive has cost so far, and throws at a limit. */
export class Budget {
  readonly limits: Required<Limits>;
  #entries = 0;
  #content = 0;
  #stored = 0;
  /** Bytes of metadata for the next entry, and of all global records. */
  readonly #metadata = { local: 0, global: 0 };

  constructor(limits?: Limits) {
    this.limits = resolveLimits(limits);
    noteApplied(limits);
  }

  /** The most bytes that an archive within `totalSize` can have. */
  get maxSize(): number {
    return 2 * this.limits.totalSize + SLACK;
  }

  /** Counts metadata that is about to be read. */
  addMetadata(scope: "local" | "global", size: number, offset: number): void {
    if ((this.#metadata[scope] += size) <= this.limits.metadataSize) return;
    throw overLimit(this.limits, "metadataSize", { offset });
  }

  /** Counts an entry, which has `stored` bytes of data in the archive. */
  addEntry(header: TarHeader, stored: number): void {
    const { limits } = this;
    this.#metadata.local = 0;
    this.#stored += stored;
    this.#content += header.size;
    if (++this.#entries > limits.entries) {
      throw overLimit(limits, "entries", header);
    }
    if (header.size > limits.entrySize) {
      throw overLimit(limits, "entrySize", header);
    }
    if (this.#content > limits.totalSize) {
      throw overLimit(limits, "totalSize", header);
    }
  }

  /** Refuses input that goes on and on with bytes that are not content. */
  reach(position: number): void {
    if (position - this.#stored <= this.limits.totalSize + SLACK) return;
    throw overLimit(this.limits, "totalSize", { offset: position });
  }
}
