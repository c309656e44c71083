import { quote, TarError } from "../../../codec/error.ts";
import type { TarMetadata } from "../../../codec/header.ts";
import { exactTime, nanosecondsAt } from "../../../codec/time.ts";
import type { File } from "../file.ts";
import * as system from "../system.ts";
import type { Job } from "./job.ts";

/** Something on disk whose metadata can be set. */
type Target = Pick<File, "path" | "chown" | "chmod" | "setTime">;

/** A directory or a symlink as a target. A symlink is never followed. */
export function atPath(path: string, isSymlink: boolean): Target {
  return {
    path,
    chown: (uid, gid) => system.lchown(path, uid, gid),
    chmod: (mode) => system.chmod(path, mode),
    setTime: (seconds) => system.setTime(path, seconds, isSymlink),
  };
}

/** Sets an owner, a time and, if given, a mode. No failure here costs content. */
export function stamp(
  job: Job,
  target: Target,
  entry: TarMetadata,
  mode?: number,
): void {
  // The owner comes first, since changing it clears setuid.
  const isOwned = !job.options.preserveOwners ||
    job.tolerate(() => target.chown(entry.uid, entry.gid));
  if (!job.gnu.skipTimes) job.tolerate(() => setTime(job, target, entry));
  if (mode === undefined) return;
  const isRisky = !isOwned && entry.type === "file";
  job.tolerate(() => target.chmod(isRisky ? mode & 0o777 : mode));
}

function setTime(job: Job, target: Target, entry: TarMetadata): void {
  const seconds = secondsOf(entry);
  try {
    target.setTime(seconds);
  } catch (error) {
    // Not every runtime can set such a time, so that is no fault of the disk.
    if (!(seconds < 0 && error instanceof TarError)) throw error;
    const { path } = entry;
    const message = `Skipping the time of ${quote(path)}: it is before 1970`;
    job.options.onWarning?.({ code: "skipped", message, path });
  }
}

/** An entry's time, to the microsecond: a double could round nanoseconds up a second. */
function secondsOf({ mtime, mtimeNs }: TarMetadata): number {
  const seconds = +mtime / 1000;
  if (Number.isNaN(seconds)) return seconds;
  const isWhole = Number.isInteger(seconds) && seconds >= 0 &&
    mtimeNs === nanosecondsAt(seconds);
  return isWhole ? seconds : Number(exactTime(mtime, mtimeNs) / 1000n) / 1e6;
}
