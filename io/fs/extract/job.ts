import { quote } from "../../../codec/error.ts";
import type { TarMetadata } from "../../../codec/header.ts";
import { errno } from "../../runtime/errors.ts";
import { isSliceOver, nextSlice } from "../../runtime/time_slice.ts";
import { cannotExtract } from "../../select/cannot_extract.ts";
import type { Attributes } from "../system/attributes.ts";
import { fileType, lstat, quietly, unlink } from "../system/calls.ts";
import { blameOn } from "../system/paths.ts";
import type { Destination } from "./destination.ts";
import type { Log } from "./log.ts";
import type { SkipReason } from "./options.ts";
import type { Policy } from "./policy.ts";

/** One extraction: what is decided, where it goes, and what is reported. */
export interface Job {
  readonly policy: Policy;
  readonly destination: Destination;
  readonly log: Log;
  /** Why things that a hard link might name were not made. */
  readonly omitted: Map<string, SkipReason>;
  attributes?: Attributes;
}

/** Skips an entry, and any hard link to it. */
export function omit(job: Job, path: string, reason: SkipReason): void {
  job.omitted.set(path, reason);
  job.log.skip(path, reason);
}

/** Refuses a link to an entry that failed: an older file may be in its place. */
export function checkTarget(job: Job, path: string, target: string): void {
  if (job.omitted.get(target) !== "failed") return;
  const why = `its target ${quote(target)} could not be extracted`;
  throw cannotExtract(path, why, "io");
}

/** Runs a step that had to wait for the archive's end, and concerns one path. */
export async function attempt(
  { policy, log }: Job,
  path: string,
  step: () => Promise<void> | void,
): Promise<void> {
  if (isSliceOver()) await nextSlice();
  policy.signal?.throwIfAborted();
  try {
    await step();
  } catch (error) {
    log.fail(path, error);
  }
}

/** Whether what is at a path stays, in place of the entry. It may throw instead. */
export function keepsExisting(
  { policy: { existing = "overwrite" }, destination, log }: Job,
  path: string,
  entry: TarMetadata,
): boolean {
  if (existing === "overwrite") return false;
  if (existing === "refuse") {
    const advice = 'leave out existing: "refuse" to replace it';
    throw cannotExtract(path, "it exists already", "io", {
      remedy: "overwrite",
      advice,
    });
  }
  if (existing === "keep-newer") {
    // As in GNU tar, a file of the same age stays too, and no directory does.
    const stat = lstat(destination.full(path));
    const isOlder = +stat.mtime < +entry.mtime;
    if (isOlder || fileType(stat) === "directory") return false;
  }
  log.skip(path, "existing");
  return true;
}

/** Makes a link or a special file in place of what is there, unless that stays. */
export function create(
  job: Job,
  path: string,
  entry: TarMetadata,
  make: (at: string) => void,
): boolean {
  const full = job.destination.full(path);
  try {
    make(full);
  } catch (error) {
    if (errno(error) !== "EEXIST") throw error;
    if (keepsExisting(job, path, entry)) return false;
    const successor = job.destination.beside(path);
    try {
      make(successor);
      job.destination.replace(path, successor);
    } catch (error) {
      throw blameOn(full, successor, error);
    } finally {
      // Renaming one link of a file onto another leaves both.
      quietly(() => unlink(successor));
    }
  }
  return true;
}
