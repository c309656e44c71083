// The single record of which entries an extraction has written, with their
// names in the archive. It is used to detect name collisions, to resolve hard
// links, and to apply the `existing` option.

import type { TarMetadata } from "../../../codec/header.ts";
import { LinkModel } from "../../links/link_model.ts";
import { NameIndex } from "../../links/names.ts";
import { Placements } from "../../links/placements.ts";
import { withRoom } from "../../stream/bytes.ts";
import type { SkipReason } from "./options.ts";

/** An entry, and the path that it is extracted to. */
export interface Target {
  /** The path within the destination. */
  readonly path: string;
  /** The header after `strip` and `map`. */
  readonly header: TarMetadata;
  /** The entry's number in the {@link LinkModel}. */
  readonly entry: number;
}

/**
 * Tracks the outcome of each entry of an extraction. A million entries use
 * about 100 MB of memory.
 */
export class JobRecord {
  /** Every entry of the source, by its stored name. */
  readonly model = new LinkModel();
  /** The entries that were written, by their paths. */
  readonly written = new Placements(this.model);
  readonly #similar = new NameIndex(this.written, foldName);
  /**
   * Indexed by a file's entry number: 1 if it was written as a regular file.
   */
  #isRegular = new Uint8Array(16);
  /** For each entry under `keep-newer`, the time of the old file that it replaced. */
  #replacedTimes = new Float64Array();
  readonly #omissions = new Map<number, SkipReason>();
  readonly #failedPaths = new Set<string>();
  /** Maps the path of each deferred entry to its entry number. */
  readonly #reserved = new Map<string, number>();

  /** Records that an entry has been written at its path. */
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

  /** Records why a selected entry was not written. */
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

  /**
   * Reserves a path for a deferred entry. A later entry with the same path
   * cancels the reservation.
   */
  reserve({ path, entry }: Target): void {
    this.#reserved.set(path, entry);
  }

  /** The entry that is waiting to be written at a path. */
  reservedFor(path: string): number | undefined {
    return this.#reserved.size > 0 ? this.#reserved.get(path) : undefined;
  }

  /**
   * Removes a deferred entry's reservation. Returns `false` if a later entry
   * with the same path has superseded it.
   */
  release({ path, entry }: Target): boolean {
    const isCurrent = this.#reserved.get(path) === entry;
    if (isCurrent) this.#reserved.delete(path);
    return isCurrent;
  }

  /**
   * Whether the job has written this path, or one that some file systems treat
   * as the same path (see `foldName`).
   */
  hasSimilar(path: string): boolean {
    return this.#similar.latest(path) !== undefined;
  }

  /**
   * Yields the written paths that some file systems treat as the same as
   * `path`, most recent first.
   */
  *similarPaths(path: string): Generator<string> {
    for (const placement of this.#similar.all(path)) {
      yield this.written.at(placement);
    }
  }

  setReplacedTime(entry: number, time: number): void {
    this.#replacedTimes = withRoom(this.#replacedTimes, entry + 1);
    // In this array 0 means "not set", so a time of 0 is stored as the smallest
    // positive number.
    this.#replacedTimes[entry] = time || Number.MIN_VALUE;
  }

  /** The time of the file that was at an entry's path before the job. */
  replacedTime(entry: number): number | undefined {
    const time = this.#replacedTimes[entry];
    return time ? Math.trunc(time) : undefined;
  }
}

/**
 * Normalizes a path so that paths which differ only in case, Unicode form, or
 * trailing dots and spaces give the same key.
 */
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
