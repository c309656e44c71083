// Decides what happens when something exists at an entry's path.
//
// - If the job wrote it under the same stored name, the later entry wins.
// - If the job wrote it under another name, the later entry fails.
// - If it was there before the job, `existing` decides.

import { quote, type TarError } from "../../../codec/error.ts";
import { isSameName } from "../../../codec/path.ts";
import { errno } from "../../runtime/errors.ts";
import { cannotExtract } from "../../select/cannot_extract.ts";
import { fileType, quietly } from "../system/calls.ts";
import type { Stat } from "../system/native.ts";
import { blameOn } from "../system/paths.ts";
import type { Job } from "./job.ts";
import type { Target } from "./record.ts";
import * as system from "../system/calls.ts";

/**
 * Whether an entry may replace `old`, the existing file at its path. Throws on
 * a name collision, and if `existing: "refuse"` applies.
 */
export function mayReplace(job: Job, target: Target, old: Stat): boolean {
  const { record, destination, policy } = job;
  const earlier = earlierEntry(job, target);
  if (earlier === "same-file") return false;
  const isOwn = fileType(old) === "directory"
    ? destination.hasMade(target.path)
    : earlier !== undefined;
  if (!isOwn || policy.keepsOwnFiles) {
    return mayReplaceExisting(job, target, old);
  }
  const oldTime = earlier === undefined
    ? undefined
    : record.replacedTime(earlier);
  return oldTime === undefined || isNewerThan(job, target, oldTime);
}

/**
 * Returns the number of the earlier entry that the job wrote at the target's
 * path, if any, or "same-file" if both entries are hard links to one file.
 * Throws if the earlier entry has a different name in the archive.
 */
function earlierEntry(
  job: Job,
  target: Target,
): number | "same-file" | undefined {
  const { model, written } = job.record;
  const path = job.aliases.writtenPath(target.path);
  const earlier = path === undefined ? undefined : written.entryAt(path);
  if (earlier === undefined || earlier === target.entry) return undefined;
  if (model.fileOf(earlier) === model.fileOf(target.entry)) return "same-file";
  if (path !== target.path) {
    throw collision(
      job,
      target,
      earlier,
      "this disk treats the two names as equal",
    );
  }
  checkSameName(job, target, earlier);
  return earlier;
}

/** Throws unless an earlier entry for the same path has the same stored name. */
export function checkSameName(job: Job, target: Target, earlier: number): void {
  const { model } = job.record;
  if (job.policy.mergesRenamed) return;
  const [first, second] = [model.nameOf(earlier), model.nameOf(target.entry)];
  // Also compare the leading slash: `/etc/a` and `etc/a` were different files
  // when they were archived.
  if (
    isSameName(first, second) &&
    first.startsWith("/") === second.startsWith("/")
  ) return;
  throw collision(job, target, earlier, `both become ${quote(target.path)}`);
}

function collision(
  { record }: Job,
  target: Target,
  earlier: number,
  how: string,
): TarError {
  const why = `it would replace ${
    quote(record.model.nameOf(earlier))
  }, since ${how}`;
  return cannotExtract(record.model.nameOf(target.entry), why, "io", {
    advice: "leave one of them out, or rename it",
  });
}

function mayReplaceExisting(job: Job, target: Target, old: Stat): boolean {
  switch (job.policy.existing) {
    case "refuse":
      throw cannotExtract(target.path, "it exists already", "io", {
        remedy: "overwrite",
        advice: 'leave out existing: "refuse" to replace it',
        isArchiveFault: false,
      });
    case "keep":
      job.log.skip(target.path, "existing");
      return false;
    case "keep-newer":
      // As in GNU tar, a directory never counts as newer.
      return fileType(old) === "directory" ||
        isNewerThan(job, target, +old.mtime);
    default:
      return true;
  }
}

/**
 * For `keep-newer`: whether an entry is newer than the file that existed before
 * the job. If it is older or has the same time, it is reported as skipped.
 */
function isNewerThan(
  job: Job,
  { path, header, entry }: Target,
  oldTime: number,
): boolean {
  const isNewer = +header.mtime > oldTime;
  if (isNewer) job.record.setReplacedTime(entry, oldTime);
  else job.log.skip(path, "existing");
  return isNewer;
}

/**
 * Creates a link or a special file by calling `make`, and replaces any existing
 * file if the options allow that. Returns `false` if the existing file is kept.
 */
export function create(
  job: Job,
  target: Target,
  make: (full: string) => void,
): boolean {
  const { destination } = job;
  const full = destination.full(target.path);
  try {
    make(full);
    return true;
  } catch (error) {
    if (errno(error) !== "EEXIST") throw error;
  }
  const old = system.lstat(full);
  if (!mayReplace(job, target, old)) return false;
  const successor = destination.beside(target.path);
  try {
    make(successor);
    destination.replace(target.path, successor, old);
  } catch (error) {
    throw blameOn(full, successor, error);
  } finally {
    // If both names are links to one file, the rename does nothing, and the temporary
    // name remains.
    quietly(() => system.unlink(successor));
  }
  return true;
}
