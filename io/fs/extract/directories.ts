import type { TarMetadata } from "../../../codec/header.ts";
import { isSliceOver, nextSlice } from "../../stream/time_slice.ts";
import { ancestors } from "./destination.ts";
import type { Extraction } from "./job.ts";
import * as system from "../system.ts";

const OWNER = 0o700;
const SETGID = 0o2000;

/** Makes directories. Their modes and times go on last, once they are filled. */
export class Directories {
  readonly #job: Extraction;
  readonly #pending = new Map<string, { entry: TarMetadata; isNew: boolean }>();
  /** The directories whose lists of names changed, under `fsync`. */
  readonly #unsynced = new Set<string>([""]);
  #umask: number | undefined;

  constructor(job: Extraction) {
    this.#job = job;
  }

  add(path: string, entry: TarMetadata): void {
    const job = this.#job;
    const { destination } = job;
    const mode = (entry.mode & 0o777) | OWNER;
    let outcome = destination.makeDirectory(path, mode);
    if (outcome === "occupied") {
      if (!job.mayReplace(path)) return;
      destination.remove(path);
      outcome = destination.makeDirectory(path, mode);
    }
    const isKept = outcome === "found" && !destination.hasMade(path) &&
      (job.options.existing ?? "overwrite") !== "overwrite";
    if (!isKept) {
      // The entry is kept without what ties it to the reader's buffers.
      this.#pending.set(path, {
        entry: { ...entry },
        isNew: outcome === "made",
      });
      if (outcome === "found") this.#unlock(destination.full(path));
    }
    job.report.directories++;
    job.progress.emit("directory", entry);
  }

  /** Lets an earlier extraction's read-only directory be filled again. */
  #unlock(full: string): void {
    const { mode } = system.lstat(full);
    if ((mode & OWNER) !== OWNER) system.chmod(full, (mode & 0o7777) | OWNER);
  }

  /** Notes that the directories above a path must be synced at the end. */
  touch(path: string): void {
    for (const directory of ancestors(path)) this.#unsynced.add(directory);
  }

  async sync(): Promise<void> {
    for (const path of this.#unsynced) {
      const full = this.#reach(path);
      if (full) await system.syncDirectory(full);
    }
  }

  /** Applies modes, owners and times, deepest first. */
  async finish(): Promise<void> {
    const paths = [...this.#pending.keys()].sort((a, b) => b.length - a.length);
    for (const path of paths) {
      const { entry, isNew } = this.#pending.get(path)!;
      this.#pending.delete(path);
      try {
        const full = this.#reach(path);
        if (full) this.#apply(full, entry, isNew);
      } catch (error) {
        this.#job.fail(path, error);
      }
      if (isSliceOver()) await nextSlice();
    }
  }

  /** A later entry may have put a link where the directory was. */
  #reach(path: string): string | undefined {
    const { destination } = this.#job;
    return destination.isDirectory(path) ? destination.full(path) : undefined;
  }

  #apply(full: string, entry: TarMetadata, isNew: boolean): void {
    const { preserveModes } = this.#job.options;
    let mode: number | undefined;
    if (preserveModes) mode = entry.mode & 0o7777;
    else if (!isNew || (entry.mode & OWNER) !== OWNER) {
      const current = system.lstat(full).mode & 0o7777;
      const umask = this.#umask ??= probeUmask(full);
      mode = (entry.mode & 0o777 & ~umask) | (current & SETGID);
      if (mode === current) mode = undefined;
    }
    this.#job.stamp(full, entry);
    if (mode !== undefined) system.chmod(full, mode);
  }
}

/** Reading the umask takes a permission of its own; making a directory shows it. */
function probeUmask(parent: string): number {
  const probe = `${parent}/${system.temporaryName()}`;
  system.mkdir(probe, { mode: 0o777 });
  try {
    return ~system.lstat(probe).mode & 0o777;
  } finally {
    system.rmdir(probe);
  }
}
