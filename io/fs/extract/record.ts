// The one record of what an extraction has written, and under which stored name.
// Collisions, hard links and `existing` are all decided from it.

import type { TarMetadata } from "../../../codec/header.ts";
import { LinkModel } from "../../links/link_model.ts";
import { NameIndex } from "../../links/names.ts";
import { Placements } from "../../links/placements.ts";
import { withRoom } from "../../stream/bytes.ts";
import type { SkipReason } from "./options.ts";

/** An entry, and where it goes. */
export interface Target {
  /** The path within the destination. */
  readonly path: string;
  /** The header after `strip` and `map`. */
  readonly header: TarMetadata;
  /** The entry's number in the {@link LinkModel}. */
  readonly entry: number;
}

/** What an extraction has done with each entry. A million entries take about 100 MB. */
export class JobRecord {
  /** Every entry of the source, by its stored name. */
  readonly model = new LinkModel();
  /** The entries that were written, by their paths. */
  readonly written = new Placements(this.model);
  readonly #similar = new NameIndex(this.written, foldName);
  /** For each file of the model, 1 if it was written as a regular file. */
  #isRegular = new Uint8Array(16);
  /** For each entry under `keep-newer`, the time of the old file that it replaced. */
  #replacedTimes = new Float64Array();
  readonly #omissions = new Map<number, SkipReason>();
  readonly #failedPaths = new Set<string>();
  /** The entries that are to be written later, by their paths. */
  readonly #reserved = new Map<string, number>();

  /** Records that an entry is now at its path. */
  place({ path, entry }: Target, kind: "regular" | "other"): void {
    this.written.place(path, entry);
    if (this.#failedPaths.size > 0) this.#failedPaths.delete(path);
    if (kind === "other") return;
    const file = this.model.fileOf(entry) ?? entry;
    this.#isRegular = withRoom(this.#isRegular, file + 1);
    this.#isRegular[file] = 1;
  }

  isRegular(file: number): boolean {
    return this.#isRegular[file] === 1;
  }

  /** Records why an entry that was chosen is not on the disk. */
  omit({ path, entry }: Target, reason: SkipReason): void {
    this.#omissions.set(entry, reason);
    if (reason === "failed") this.#failedPaths.add(path);
  }

  omissionOf(entry: number): SkipReason | undefined {
    return this.#omissions.get(entry);
  }

  /** Whether the last entry for a path has failed. */
  hasFailedAt(path: string): boolean {
    return this.#failedPaths.has(path);
  }

  /** Keeps a path for an entry that must wait. A later entry for the path cancels that. */
  reserve({ path, entry }: Target): void {
    this.#reserved.set(path, entry);
  }

  /** The entry that is waiting to be written at a path. */
  reservedFor(path: string): number | undefined {
    return this.#reserved.size > 0 ? this.#reserved.get(path) : undefined;
  }

  /** Ends an entry's wait. Returns `false` if a later entry has taken its path. */
  release({ path, entry }: Target): boolean {
    const isCurrent = this.#reserved.get(path) === entry;
    if (isCurrent) this.#reserved.delete(path);
    return isCurrent;
  }

  /** Whether the job has written a path that some disk would treat as equal to this one. */
  hasSimilar(path: string): boolean {
    return this.#similar.latest(path) !== undefined;
  }

  /**
   * The written paths that some disk would treat as equal to this one, the latest
   * first.
   */
  *similarPaths(path: string): Generator<string> {
    for (const placement of this.#similar.all(path)) {
      yield this.written.at(placement);
    }
  }

  setReplacedTime(entry: number, time: number): void {
    this.#replacedTimes = withRoom(this.#replacedTimes, entry + 1);
    // The array is filled with 0, which stands for no time.
    this.#replacedTimes[entry] = time || Number.MIN_VALUE;
  }

  /** The time of the file that was at an entry's path before the job. */
  replacedTime(entry: number): number | undefined {
    const time = this.#replacedTimes[entry];
    return time ? Math.trunc(time) : undefined;
  }
}

/** A key that is equal for paths that differ only in case, in Unicode form or in final dots. */
export function foldName(path: string): string {
  if (!/[^ -~]|[. ](\/|$)/.test(path)) return path.toLowerCase();
  return path.normalize("NFKD").toLowerCase().toUpperCase().toLowerCase()
    .replace(/\p{Default_Ignorable_Code_Point}/gu, "")
    .split("/").map(withoutFinalDots).join("/");
}

function withoutFinalDots(name: string): string {
  let end = name.length;
  while (name[end - 1] === "." || name[end - 1] === " ") end--;
  return name.slice(0, end);
}
