import type { TarMetadata } from "../../../codec/header.ts";
import { type AllLimits, overLimit } from "../../../codec/limits.ts";

/**
 * Applies the limits to what an extraction creates. That can be more than the source
 * holds, since a path implies directories and a link may become a copy.
 */
export class Quota {
  readonly #limits: AllLimits;
  #entries = 0;
  #bytes = 0;
  /** The directories that were made for other entries, and have had no entry of their own. */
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

  /** Throws unless a file may come to `size` bytes, of which `more` are still to be written. */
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
   * Checks the size of the xattrs. An entry from the user has not passed our reader's
   * limits.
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
