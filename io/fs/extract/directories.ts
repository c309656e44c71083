import { quote } from "../../../codec/error.ts";
import type { TarMetadata } from "../../../codec/header.ts";
import { ancestors } from "../../../codec/path.ts";
import { isSliceOver, nextSlice } from "../../runtime/time_slice.ts";
import { syncDirectory } from "../system/file.ts";
import type { Stat } from "../system/native.ts";
import { temporaryName } from "../system/paths.ts";
import { type Job, keepsExisting } from "./job.ts";
import { atPath, stamp } from "./stamp.ts";
import * as system from "../system/calls.ts";

const OWNER = 0o700;
const SETGID = 0o2000;

/** Makes directories. Their modes and times go on last, once they are filled. */
export class Directories {
  readonly #job: Job;
  readonly #pending = new Map<string, { entry: TarMetadata; isNew: boolean }>();
  /** The directories whose lists of names changed, under `fsync`. */
  readonly #unsynced = new Set<string>([""]);
  /** The directories of lower layers that have been opened, as they were. */
  readonly #unlocked = new Map<string, Stat | undefined>();

  constructor(job: Job) {
    this.#job = job;
  }

  add(path: string, stored: TarMetadata): void {
    const job = this.#job;
    const { destination } = job;
    const { existing, preserveModes, keepsDirectoryMetadata } = job.policy;

    if (this.#isBehindLink(stored)) {
      const real = destination.pass(path);
      if (real && destination.isDirectory(real)) path = real;
    }
    // Some Windows tools store directories as 666.
    const searchable = preserveModes ? 0 : (stored.mode & 0o444) >> 2;
    // A copy, without what ties the entry to the reader's buffers.
    const entry = { ...stored, mode: stored.mode | searchable };
    const mode = (entry.mode & 0o777) | OWNER;
    let outcome = destination.makeDirectory(path, mode);
    if (outcome === "occupied" && !this.#keepsSymlink(path, entry)) {
      if (keepsExisting(job, path, entry)) return;
      this.#clear(path);
      outcome = destination.makeDirectory(path, mode);
    }
    const isKept = outcome === "occupied" ||
      (outcome === "found" && !destination.hasMade(path) &&
        (existing === "keep" || existing === "refuse" ||
          keepsDirectoryMetadata));
    if (!isKept) {
      this.#pending.set(path, { entry, isNew: outcome === "made" });
      if (outcome === "found") makeWritable(destination.full(path));
    }
    job.log.count("directories");
    job.log.emit("directory", stored);
  }

  /** As in GNU tar, "link/." is the directory that the link leads to. */
  #isBehindLink({ path }: TarMetadata): boolean {
    return this.#job.policy.followsFinalDot && path.endsWith("/.");
  }

  /** Whether a symlink that is in a directory's way may stand for it. */
  #keepsSymlink(path: string, entry: TarMetadata): boolean {
    const { destination, policy } = this.#job;
    if (!policy.keepsDirectorySymlinks && !this.#isBehindLink(entry)) {
      return false;
    }
    const real = destination.pass(path);
    // What leads outside stays too, and nothing is written through it.
    return real === undefined
      ? !policy.throughLinks
      : destination.isDirectory(real);
  }

  #clear(path: string): void {
    const { destination, policy, log } = this.#job;
    const type = system.fileType(system.lstat(destination.full(path)));
    destination.remove(path);
    if (type !== "symlink" || policy.layer) return;
    const statement = `Replacing the symlink ${quote(path)} with a directory`;
    const wayOut = {
      remedy: "keep-symlink",
      advice: "set throughLinks to keep it",
    } as const;
    log.warn("replaced", path, statement, policy.throughLinks ? {} : wayOut);
  }

  /** Lets a layer change the directories above a path, until the end. */
  unlockAbove(path: string): void {
    const { destination } = this.#job;
    if (this.#unlocked.has(destination.parentOf(path))) return;
    for (const directory of ["", ...ancestors(path)]) {
      if (this.#unlocked.has(directory)) continue;
      const full = this.#reach(directory);
      if (!full) return;
      const isLower = !destination.hasMade(directory);
      this.#unlocked.set(directory, isLower ? makeWritable(full) : undefined);
    }
  }

  /** Notes that the directories above a path must be synced at the end. */
  touch(path: string): void {
    for (const directory of ancestors(path)) this.#unsynced.add(directory);
  }

  async sync(): Promise<void> {
    for (const path of this.#unsynced) {
      this.#job.policy.signal?.throwIfAborted();
      const full = this.#reach(path);
      if (full) await syncDirectory(full);
    }
  }

  /** Applies modes, owners and times, deepest first. */
  async finish(): Promise<void> {
    const paths = new Set([...this.#pending.keys(), ...this.#unlocked.keys()]);
    for (const path of [...paths].sort((a, b) => b.length - a.length)) {
      const [pending, lower] = [
        this.#pending.get(path),
        this.#unlocked.get(path),
      ];
      this.#pending.delete(path);
      this.#unlocked.delete(path);
      this.#job.log.tolerate(() => {
        const full = this.#reach(path);
        if (!full) return;
        if (pending) {
          const mode = this.#modeOf(full, pending.entry, pending.isNew);
          stamp(this.#job, atPath(full, false), pending.entry, mode);
        } else if (lower && !this.#job.destination.hasMade(path)) {
          relock(full, lower);
        }
      });
      if (isSliceOver()) await nextSlice();
    }
  }

  /** A later entry may have put a link where the directory was. */
  #reach(path: string): string | undefined {
    const { destination } = this.#job;
    return destination.isDirectory(path) ? destination.full(path) : undefined;
  }

  /** The mode to set, unless making the directory has set it. */
  #modeOf(
    full: string,
    { mode }: TarMetadata,
    isNew: boolean,
  ): number | undefined {
    if (this.#job.policy.preserveModes) return mode & 0o7777;
    if (isNew && (mode & OWNER) === OWNER) return undefined;
    const current = system.lstat(full).mode & 0o7777;
    // A new one shows the umask already, and a default ACL stands in for that.
    const umask = isNew ? ~current : probeUmask(full);
    const wanted = (mode & 0o777 & ~umask) | (current & SETGID);
    return wanted === current ? undefined : wanted;
  }
}

/** Lets an earlier extraction's read-only directory be filled again. */
function makeWritable(full: string): Stat {
  const stat = system.stat(full);
  if ((stat.mode & OWNER) === OWNER) return stat;
  // chmod fails on another user's directory, which may still be writable.
  system.quietly(() => system.chmod(full, (stat.mode & 0o7777) | OWNER));
  return stat;
}

/** Gives a directory that a layer does not name its mode and time again. */
function relock(full: string, { mode, mtime }: Stat): void {
  const now = system.stat(full);
  if (now.mode !== mode) system.chmod(full, mode & 0o7777);
  if (+now.mtime === +mtime) return;
  system.quietly(() => system.setTime(full, +mtime / 1000, false));
}

/** Reading the umask takes a permission of its own; making a directory shows it. */
function probeUmask(parent: string): number {
  const probe = `${parent}/${temporaryName()}`;
  system.mkdir(probe, { mode: 0o777 });
  try {
    return ~system.lstat(probe).mode & 0o777;
  } finally {
    system.rmdir(probe);
  }
}
