import { quote, TarError } from "../../../codec/error.ts";
import type { TarMetadata } from "../../../codec/header.ts";
import { localRecords } from "../../../codec/overrides.ts";
import { exactTime, nanosecondsAt } from "../../../codec/time.ts";
import { IS_WINDOWS } from "../../runtime/host.ts";
import { ACLS } from "../system/acl.ts";
import type { DiskFile } from "../system/file.ts";
import type { Job } from "./job.ts";
import * as system from "../system/calls.ts";

const SETUID = 0o4000;
const SETGID = 0o2000;

/** An open file or a path, with the calls that set its metadata. */
type Stampable = Pick<
  DiskFile,
  "path" | "stat" | "chown" | "chmod" | "setTime"
>;

/**
 * Wraps the path of a directory, a symlink or a special file for `stamp`. For a
 * symlink, pass `isSymlink` and set no mode, so that the link is never
 * followed.
 */
export function atPath(path: string, isSymlink: boolean): Stampable {
  return {
    path,
    stat: () => system.lstat(path),
    chown: (uid, gid) => system.lchown(path, uid, gid),
    chmod: (mode) => system.chmod(path, mode),
    setTime: (seconds) => system.setTime(path, seconds, isSymlink),
  };
}

/**
 * Applies an entry's owner, time and attributes as the options require, and
 * sets `mode` if it is given. If a step fails, the file is kept and the error
 * is reported later.
 */
export function stamp(
  job: Job,
  target: Stampable,
  entry: TarMetadata,
  mode?: number,
): void {
  const { policy, log, attributes } = job;
  // Set the owner before the mode, since chown clears the setuid bit.
  if (policy.preserveOwners) {
    log.tolerate(() => target.chown(entry.uid, entry.gid));
  }
  if (policy.preserveTimes !== false) {
    log.tolerate(() => applyMtime(job, target, entry));
  }
  if (mode !== undefined) {
    log.tolerate(() => target.chmod(safeMode(target, entry, mode)));
  }
  if (attributes) log.tolerate(() => attributes.apply(target.path, entry));
  if (entry.xattrs?.size && !policy.xattrs) log.unapplied(entry, "xattrs");
  if (!policy.acls && hasAcl(entry)) log.unapplied(entry, "acls");
}

/**
 * Clears setuid if the file's owner on disk is not the entry's uid, and setgid
 * if its group is not the entry's gid.
 */
function safeMode(target: Stampable, entry: TarMetadata, mode: number): number {
  // On a directory, these bits grant nothing.
  if (entry.type === "directory" || !(mode & (SETUID | SETGID))) return mode;
  const { uid, gid } = target.stat();
  return mode & ~(uid === entry.uid ? 0 : SETUID) &
    ~(gid === entry.gid ? 0 : SETGID);
}

/**
 * Returns the mode to set on a new file, or `undefined` if the mode passed to
 * `open` was enough.
 */
export function fileMode(
  { policy }: Job,
  { mode }: TarMetadata,
): number | undefined {
  if (policy.preserveModes) return mode & 0o7777;
  // On Windows, Deno ignores the mode that is given to `open`.
  return IS_WINDOWS && !(mode & 0o200) ? mode & 0o777 : undefined;
}

function hasAcl(entry: TarMetadata): boolean | undefined {
  const records = localRecords(entry);
  return records?.has(ACLS.access.keyword) ||
    records?.has(ACLS.default.keyword);
}

/**
 * Whether the worker thread can set all of a file's metadata: it has no xattrs,
 * ACLs or special mode bits, and its time and ids are in the ordinary range.
 */
export function isPlain(entry: TarMetadata): boolean {
  if (entry.xattrs?.size || hasAcl(entry) || entry.mode > 0o777) return false;
  const seconds = +entry.mtime / 1000;
  return seconds >= 0 && seconds < 2 ** 33 && entry.uid < 2 ** 31 &&
    entry.gid < 2 ** 31;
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
    // Some runtimes cannot set a time before 1970. That is only a warning.
    if (!(seconds < 0 && error instanceof TarError)) throw error;
    const { path } = entry;
    const statement = `Skipping the time of ${quote(path)}: it is before 1970`;
    job.log.warn("skipped", path, statement, { reason: "time" });
  }
}

/**
 * Returns an entry's mtime in seconds, truncated to microseconds. With
 * nanoseconds, the double could round up to the next second.
 */
export function secondsOf({ mtime, mtimeNs }: TarMetadata): number {
  const seconds = mtime.valueOf() / 1000;
  if (Number.isNaN(seconds)) return seconds;
  const isWhole = Number.isInteger(seconds) && seconds >= 0 &&
    mtimeNs === nanosecondsAt(seconds);
  return isWhole ? seconds : Number(exactTime(mtime, mtimeNs) / 1000n) / 1e6;
}
