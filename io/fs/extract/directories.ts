import { quote, type TarError } from "../../../codec/error.ts";
import type { TarMetadata } from "../../../codec/header.ts";
import { copyHeader } from "../../../codec/overrides.ts";
import { ancestors, parentOf } from "../../../codec/path.ts";
import { isSliceOver, nextSlice } from "../../runtime/time_slice.ts";
import { cannotExtract } from "../../select/cannot_extract.ts";
import { fileType, find } from "../system/calls.ts";
import { syncDirectory } from "../system/file.ts";
import type { Stat } from "../system/native.ts";
import { temporaryName } from "../system/paths.ts";
import { unlessRefused } from "../system/replace.ts";
import {
  makeWritable,
  OWNER_BITS,
  restoreDirectory,
} from "../system/writable.ts";
import type { Job } from "./job.ts";
import type { Target } from "./record.ts";
import { mayReplace } from "./replacing.ts";
import { atPath, stamp } from "./stamp.ts";
import * as system from "../system/calls.ts";

const SETGID = 0o2000;

/**
 * Creates the directories of one extraction. Their modes and times are set at
 * the end, after their contents have been written.
 */
export class Directories {
  readonly #job: Job;
  readonly #pending = new Map<
    string,
    { header: TarMetadata; isNew: boolean }
  >();
  /** Under `fsync`: the directories that have new or changed names, and must be synced. */
  readonly #unsynced = new Set<string>([""]);
  /**
   * The directories that we have made writable, each with its original `stat`
   * if it existed before the job. Their modes and times are restored at the
   * end.
   */
  readonly #unlocked = new Map<string, Stat | undefined>();

  /**
   * The modes for directories whose own entries were not selected and are not
   * readable by all users. Used if such a directory is created as the parent of
   * another entry.
   */
  readonly #impliedModes = new Map<string, number>();

  constructor(job: Job) {
    this.#job = job;
  }

  /**
   * Creates the missing parent directories of a path. Throws if one of the
   * parents is a symlink or a file.
   */
  makeParents(path: string): void {
    const { destination, quota, policy } = this.#job;
    for (const directory of destination.unknownAbove(path)) {
      const outcome = destination.makeDirectory(
        directory,
        this.#impliedModes.get(directory) ?? 0o777,
      );
      if (outcome === "made") quota.addImpliedDirectory(directory);
      if (outcome === "occupied") throw this.#blocked(path, directory);
    }
    if (policy.fsync) this.touch(path);
  }

  #blocked(path: string, blocker: string): TarError {
    const { destination, aliases, policy } = this.#job;
    const isArchiveFault = aliases.writtenPath(blocker) !== undefined;
    if (fileType(find(destination.full(blocker))) !== "symlink") {
      return cannotExtract(path, `${quote(blocker)} is not a directory`, "io", {
        isArchiveFault,
      });
    }
    const why = policy.passage === "never"
      ? "a symlink, and nothing is written through one; set throughLinks"
      : "a symlink that loops or leads outside the destination";
    return cannotExtract(path, `${quote(blocker)} is ${why}`, "unsafe-path", {
      remedy: "follow-any",
      isArchiveFault,
    });
  }

  /**
   * If the job created the destination, clears the destination's group and
   * other permission bits that the archive's top directory does not have.
   */
  restrictRoot({ mode }: TarMetadata): void {
    const root = this.#job.destination.newRoot;
    if (root !== undefined) restrict(root, searchable(mode) | OWNER_BITS);
  }

  /**
   * Handles a directory entry that was not selected. If its mode is private
   * (not readable by all users), that mode still applies when the directory is
   * created as the parent of other entries.
   */
  restrictImplied(path: string, { mode }: TarMetadata): void {
    const allowed = searchable(mode) & 0o777 | OWNER_BITS;
    if ((allowed & 0o055) === 0o055) return;
    this.#impliedModes.set(path, allowed);
    // Some programs store a directory after its contents, so we may have
    // created it already. In that case, restrict its mode now.
    const isImplied = this.#job.destination.hasMade(path) &&
      !this.#pending.has(path);
    const full = isImplied && this.#reach(path);
    if (full) restrict(full, allowed);
  }

  add(given: Target): void {
    const job = this.#job;
    const { destination, policy } = job;
    const header = copyHeader(given.header);
    if (!policy.preserveModes) header.mode = searchable(header.mode);
    const target = { ...given, path: this.#pathOf(given) };
    const mode = (header.mode & 0o777) | OWNER_BITS;
    let outcome = destination.makeDirectory(target.path, mode);
    if (outcome === "occupied" && !this.#keepsSymlink(target)) {
      if (!this.#clear(target)) return;
      outcome = destination.makeDirectory(target.path, mode);
    }
    if (outcome !== "occupied") this.#note({ ...target, header }, outcome);
    job.log.count("directories");
    job.log.emit("directory", given.header);
  }

  /**
   * Records a directory, and which metadata `finish` must set or restore on it.
   */
  #note(target: Target, outcome: "made" | "found"): void {
    const { destination, policy, record, attributes } = this.#job;
    const { path, header } = target;
    const full = destination.full(path);
    record.place(target, "other");
    const isOld = outcome === "found" && !destination.hasMade(path);
    if (isOld && (policy.existing === "keep" || policy.existing === "refuse")) {
      return;
    }
    const before = outcome === "found" ? makeWritable(full) : undefined;
    if (isOld && policy.keepsDirectoryMetadata) {
      if ((before!.mode & OWNER_BITS) !== OWNER_BITS) {
        this.#unlocked.set(path, before);
      }
      return;
    }
    if (isOld && policy.layer) {
      this.#job.log.tolerate(() => attributes?.clear(full));
    }
    this.#pending.set(path, { header, isNew: outcome === "made" });
  }

  /**
   * Whether the entry is named like `link/.` and so, as in GNU tar, applies to
   * the symlink's target directory and not to the symlink.
   */
  #isBehindLink({ header }: Target): boolean {
    return this.#job.policy.followsFinalDot === true &&
      header.path.endsWith("/.");
  }

  #pathOf(target: Target): string {
    const { destination } = this.#job;
    const real = this.#isBehindLink(target) && destination.pass(target.path);
    return real && destination.isDirectory(real) ? real : target.path;
  }

  /** Whether a symlink at a directory entry's path is kept, and used as that directory. */
  #keepsSymlink(target: Target): boolean {
    const { destination, policy } = this.#job;
    if (!policy.keepsDirectorySymlinks && !this.#isBehindLink(target)) {
      return false;
    }
    const real = destination.pass(target.path);
    // `real` is undefined if the symlink loops or points outside. Without
    // `throughLinks` we keep such a symlink too, and write nothing through it.
    return real === undefined
      ? !policy.throughLinks
      : destination.isDirectory(real);
  }

  /**
   * Removes the file or link at the path where a directory must be created.
   * Returns `false` if it may not be replaced.
   */
  #clear(target: Target): boolean {
    const { destination, policy, log } = this.#job;
    const full = destination.full(target.path);
    const old = system.lstat(full);
    if (!mayReplace(this.#job, target, old)) return false;
    system.unlink(full);
    if (fileType(old) === "symlink" && !policy.layer) {
      const statement = `Replacing the symlink ${
        quote(target.path)
      } with a directory`;
      const wayOut = {
        remedy: "keep-symlink",
        advice: "set throughLinks to keep it",
      };
      log.warn(
        "replaced",
        target.path,
        statement,
        policy.throughLinks ? {} : wayOut,
      );
    }
    return true;
  }

  /**
   * For `layer`: makes the parent directories of a path writable. `finish`
   * restores their modes.
   */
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

  /** Marks the parent directories of a path to be synced at the end. */
  touch(path: string): void {
    for (let at = parentOf(path); !this.#unsynced.has(at); at = parentOf(at)) {
      this.#unsynced.add(at);
    }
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
      this.#job.log.tolerate(() => this.#finishOne(path));
      this.#pending.delete(path);
      this.#unlocked.delete(path);
      if (isSliceOver()) await nextSlice();
    }
  }

  #finishOne(path: string): void {
    const full = this.#reach(path);
    if (!full) return;
    const pending = this.#pending.get(path);
    const before = this.#unlocked.get(path);
    if (pending) {
      const mode = this.#modeOf(full, pending.header, pending.isNew);
      stamp(this.#job, atPath(full, false), pending.header, mode);
    } else if (before && !this.#job.destination.hasMade(path)) {
      restoreDirectory(full, before);
    }
  }

  /**
   * Returns the full path if `path` is still a real directory, or else
   * `undefined`. A later entry may have replaced the directory with a link.
   */
  #reach(path: string): string | undefined {
    const { destination } = this.#job;
    return destination.isDirectory(path) ? destination.full(path) : undefined;
  }

  /**
   * Returns the mode to set on a directory, or `undefined` if it already has
   * the right mode.
   */
  #modeOf(
    full: string,
    { mode }: TarMetadata,
    isNew: boolean,
  ): number | undefined {
    if (this.#job.policy.preserveModes) return mode & 0o7777;
    if (isNew && (mode & OWNER_BITS) === OWNER_BITS) return undefined;
    const current = system.lstat(full).mode & 0o7777;
    // The umask, or a default ACL, was applied when a new directory was
    // created, so its current mode shows which bits are allowed.
    const umask = isNew ? ~current : probeUmask(full);
    const wanted = (mode & 0o777 & ~umask) | (current & SETGID);
    return wanted === current ? undefined : wanted;
  }
}

/** Removes from a directory's mode the permissions that are not `allowed`. */
function restrict(full: string, allowed: number): void {
  const current = system.stat(full).mode & 0o7777;
  const wanted = current & (allowed | SETGID);
  // Ignore a refused chmod, since some file systems do not support modes.
  if (wanted !== current) unlessRefused(() => system.chmod(full, wanted));
}

/**
 * Adds an execute (search) bit for each read bit, since some Windows tools
 * store directories with mode 666.
 */
function searchable(mode: number): number {
  return mode | (mode & 0o444) >> 2;
}

/**
 * Finds the umask by creating a temporary directory in `parent` and reading its
 * mode. Asking the runtime for the umask would need an extra permission.
 */
function probeUmask(parent: string): number {
  const probe = `${parent}/${temporaryName()}`;
  system.mkdir(probe, { mode: 0o777 });
  try {
    return ~system.lstat(probe).mode & 0o777;
  } finally {
    system.rmdir(probe);
  }
}
