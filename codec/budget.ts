import type { TarHeader } from "./header.ts";
import {
  type AllLimits,
  type Limits,
  overLimit,
  resolveLimits,
} from "./limits.ts";
import { isDeeperThan } from "./path.ts";
import { isLongerThan } from "./text.ts";

/**
 * Headers and padding may use this many bytes more than `totalSize`, so that a
 * small `totalSize` still leaves room for them.
 */
const SLACK = 2 ** 20;

/** The fields of an entry that limits apply to. */
type Counted = Pick<TarHeader, "path" | "linkPath" | "size"> & {
  offset?: number;
};

/**
 * Counts an archive's entries and bytes so far, and throws when a limit is
 * exceeded.
 */
export class Budget {
  readonly limits: AllLimits;
  /**
   * The user's `pathDepth`, or `Infinity`. The default `pathDepth` is not used
   * here: it applies only to extraction, which has its own check.
   */
  readonly #maxDepth: number;
  #entries = 0;
  #content = 0;
  #stored = 0;
  /** Bytes of metadata for the next entry, and of all global records. */
  readonly #metadata = { local: 0, global: 0 };

  constructor(limits?: Limits) {
    this.limits = resolveLimits(limits);
    this.#maxDepth = limits?.pathDepth ?? Infinity;
  }

  /**
   * The maximum size in bytes of an archive that obeys `totalSize`: its
   * content, plus its headers and padding.
   */
  get maxSize(): number {
    return 2 * this.limits.totalSize + SLACK;
  }

  /** Counts metadata that is about to be read. */
  addMetadata(scope: "local" | "global", size: number, offset: number): void {
    this.#metadata[scope] += size;
    if (this.#metadata[scope] <= this.limits.metadataSize) return;
    throw overLimit(this.limits, "metadataSize", { offset });
  }

  /** Counts an entry, which has `stored` bytes of data in the archive. */
  addEntry(header: Counted, stored: number): void {
    const { limits } = this;
    this.#metadata.local = 0;
    this.#stored += stored;
    this.#content += header.size;
    this.#entries++;
    this.#checkNames(header);
    if (this.#entries > limits.entries) {
      throw overLimit(limits, "entries", header);
    }
    if (header.size > limits.entrySize) {
      throw overLimit(limits, "entrySize", header);
    }
    if (this.#content > limits.totalSize) {
      throw overLimit(limits, "totalSize", header);
    }
  }

  #checkNames(header: Counted): void {
    const { path, linkPath } = header;
    const { nameSize } = this.limits;
    if (isLongerThan(path, nameSize) || isLongerThan(linkPath, nameSize)) {
      throw overLimit(this.limits, "nameSize", header);
    }
    if (isDeeperThan(path, this.#maxDepth)) {
      throw overLimit(this.limits, "pathDepth", header);
    }
  }

  /** Throws if the headers and padding up to `position` exceed what `totalSize` allows. */
  reach(position: number): void {
    if (position - this.#stored <= this.limits.totalSize + SLACK) return;
    throw overLimit(this.limits, "totalSize", { offset: position });
  }
}
