import { quote, TarError } from "../../../codec/error.ts";
import type { TarMetadata } from "../../../codec/header.ts";
import { localRecords } from "../../../codec/overrides.ts";
import { exactTime, nanosecondsAt } from "../../../codec/time.ts";
import { ACLS } from "../system/acl.ts";
import type { DiskFile } from "../system/file.ts";
import type { Job } from "./job.ts";
import * as system from "../system/calls.ts";

/** Something on disk whose metadata can be set. */
type Stampable = Pick<DiskFile, "path" | "chown" | "chmod" | "setTime">;

/** A directory or a symlink as a target. A symlink is never followed. */
export function atPath(path: string, isSymlink: boolean): Stampable {
  return {
    path,
    chown: (uid, gid) => system.lchown(path, uid, gid),
    chmod: (mode) => system.chmod(path, mode),
    setTime: (seconds) => system.setTime(path, seconds, isSymlink),
  };
}

/** Sets the owner, the time, a mode if given, and attributes. No failure here costs content. */
export function stamp(
  job: Job,
  target: Stampable,
  entry: TarMetadata,
  mode?: number,
): void {
  // The owner comes first, since changing it clears setuid.
  const isOwned = !job.policy.preserveOwners ||
    job.log.tolerate(() => target.chown(entry.uid, entry.gid));
  if (job.policy.preserveTimes !== false) {
    job.log.tolerate(() => applyMtime(job, target, entry));
  }
  if (mode !== undefined) {
    const isRisky = !isOwned && entry.type === "file";
    job.log.tolerate(() => target.chmod(isRisky ? mode & 0o777 : mode));
  }
  const { attributes } = job;
  if (attributes) job.log.tolerate(() => attributes.apply(target.path, entry));
  if (entry.xattrs?.size && !job.policy.xattrs) {
    job.log.unapplied(entry, "xattrs");
  }
  if (!job.policy.acls && hasAcl(entry)) job.log.unapplied(entry, "acls");
}

function hasAcl(entry: TarMetadata): boolean | undefined {
  const records = localRecords(entry);
  return records?.has(ACLS.access.keyword) ||
    records?.has(ACLS.default.keyword);
}

/**
 * The time to set, or -1 for none, if that is all that {@link stamp} would do
 * to a file under the default options.
 */
export function onlyTime(
  { policy }: Job,
  entry: TarMetadata,
): number | undefined {
  if (entry.xattrs?.size || hasAcl(entry)) return undefined;
  if (policy.preserveTimes === false) return -1;
  const seconds = secondsOf(entry);
  return seconds >= 0 && seconds < 2 ** 33 ? seconds : undefined;
}

function applyMtime(
  job: Job,
  target: Stampable,
  entry: TarMetadata,
): void {
  const seconds = secondsOf(entry);
  try {
    target.setTime(seconds);
  } catch (error) {
    // Not every runtime can set such a time, so that is no fault of the disk.
    if (!(seconds < 0 && error instanceof TarError)) throw error;
    const { path } = entry;
    const statement = `Skipping the time of ${quote(path)}: it is before 1970`;
    job.log.warn("skipped", path, statement, { reason: "time" });
  }
}

/** An entry's time, to the microsecond: a double could round nanoseconds up a second. */
function secondsOf({ mtime, mtimeNs }: TarMetadata): number {
  const seconds = mtime.valueOf() / 1000;
  if (Number.isNaN(seconds)) return seconds;
  const isWhole = Number.isInteger(seconds) && seconds >= 0 &&
    mtimeNs === nanosecondsAt(seconds);
  return isWhole ? seconds : Number(exactTime(mtime, mtimeNs) / 1000n) / 1e6;
}
