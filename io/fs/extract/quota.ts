import type { TarMetadata } from "../../../codec/header.ts";
import { type AllLimits, overLimit } from "../../../codec/limits.ts";

/**
 * Enforces the limits on the files that an extraction creates. These can exceed
 * what the source contains, since missing parent directories are created too,
 * and a link may be extracted as a copy.
 */
export class Quota {
  readonly #limits: AllLimits;
  #entries = 0;
  #bytes = 0;
  /**
   * The directories that were created as parents of other entries, and have not
   * had an entry of their own so far.
   */
  readonly #implied = new Set<string>();

  constructor(limits: AllLimits) {
    this.#limits = limits;
  }

  addEntry(path: string): void {
    if (this.#implied.size > 0) this.#implied.delete(path);
    this.#entries++;
    this.#checkEntries(path);
  }

  addImpliedDirectory(path: string): void {
    if (this.#limits.entries === Infinity) return;
    this.#implied.add(path);
    this.#checkEntries(path);
  }

  /**
   * Throws if a file of `size` bytes would exceed `entrySize`, or if writing
   * `more` further bytes would exceed `totalSize`.
   */
  checkRoom(path: string, size: number, more: number): void {
    const limits = this.#limits;
    if (size > limits.entrySize) throw overLimit(limits, "entrySize", { path });
    if (this.#bytes + more > limits.totalSize) {
      throw overLimit(limits, "totalSize", { path });
    }
  }

  /** Counts the bytes that are to be written at `offset` of a file. */
  addRun(path: string, offset: number, length: number): void {
    this.checkRoom(path, offset + length, length);
    this.#bytes += length;
  }

  /**
   * Throws if the xattrs exceed `metadataSize`. Our reader checks this limit
   * too, but an entry from the user does not go through the reader.
   */
  checkXattrs(header: TarMetadata): void {
    let size = 0;
    for (const value of header.xattrs?.values() ?? []) size += value.length;
    if (size > this.#limits.metadataSize) {
      throw overLimit(this.#limits, "metadataSize", header);
    }
  }

  #checkEntries(path: string): void {
    if (this.#entries + this.#implied.size <= this.#limits.entries) return;
    throw overLimit(this.#limits, "entries", { path });
  }
}
