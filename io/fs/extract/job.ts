import { quote, type TarError } from "../../../codec/error.ts";
import { isSliceOver, nextSlice } from "../../runtime/time_slice.ts";
import { cannotExtract } from "../../select/cannot_extract.ts";
import type { Attributes } from "../system/attributes.ts";
import type { Aliases } from "./aliases.ts";
import type { Destination } from "./destination.ts";
import type { Log } from "./log.ts";
import type { SkipReason } from "./options.ts";
import type { Policy } from "./policy.ts";
import type { Quota } from "./quota.ts";
import type { JobRecord, Target } from "./record.ts";

/** The state of one extraction, which all its parts share. */
export interface Job {
  readonly policy: Policy;
  readonly destination: Destination;
  readonly record: JobRecord;
  readonly aliases: Aliases;
  readonly quota: Quota;
  readonly log: Log;
  attributes?: Attributes | undefined;
}

/** Skips an entry, and any hard link to it. */
export function omit(job: Job, target: Target, reason: SkipReason): void {
  job.record.omit(target, reason);
  job.log.skip(target.path, reason);
}

/** Hands the failure of one entry to `onError`, or else throws it. */
export function reportOrThrow(job: Job, target: Target, error: unknown): void {
  job.record.omit(target, "failed");
  job.log.fail(target.header.path, error);
}

/** Runs a step that was put off for an entry, and treats an error as that entry's failure. */
export async function attempt(
  job: Job,
  target: Target,
  step: () => Promise<void> | void,
): Promise<void> {
  if (isSliceOver()) await nextSlice();
  job.policy.signal?.throwIfAborted();
  try {
    await step();
  } catch (error) {
    reportOrThrow(job, target, error);
  }
}

/**
 * The error for a link whose target failed. The link is not made, since an older file
 * may be at the target's path.
 */
export function targetFailed({ path, header }: Target): TarError {
  const why = `its target ${quote(header.linkPath)} could not be extracted`;
  return cannotExtract(path, why, "io", { isArchiveFault: false });
}
