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

/**
 * Records and reports that an entry is skipped. Hard links to it will then be
 * skipped too.
 */
export function omit(job: Job, target: Target, reason: SkipReason): void {
  job.record.omit(target, reason);
  job.log.skip(target.path, reason);
}

/**
 * Marks an entry as failed, and passes the error to `onError`. Throws the error
 * if there is no `onError`, or if the error must end the job.
 */
export function reportOrThrow(job: Job, target: Target, error: unknown): void {
  job.record.omit(target, "failed");
  job.log.fail(target.header.path, error);
}

/**
 * Runs a deferred step for an entry. If the step throws, the error is handled
 * as a failure of that entry.
 */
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
 * The error for a link whose target failed to extract. We do not create such a
 * link, since it might point to an older file at the target's path.
 */
export function targetFailed({ path, header }: Target): TarError {
  const why = `its target ${quote(header.linkPath)} could not be extracted`;
  return cannotExtract(path, why, "io", { isArchiveFault: false });
}
