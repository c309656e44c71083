// Implements `Supply`, the source of an extraction's entries, for the bytes of
// an archive.

import { Budget } from "../../../codec/budget.ts";
import { overLimit } from "../../../codec/limits.ts";
import { withIntegrity } from "../../read/integrity.ts";
import type { ReadOptions } from "../../read/options.ts";
import { Reader, type ReaderRules } from "../../read/reader.ts";
import { closing } from "../../runtime/abort.ts";
import type { Input } from "../../source/input.ts";
import { sourceLimits } from "./policy.ts";
import { arrivalOfEntry, type Demand, type Supply } from "./supply.ts";

/** Supplies the entries of an archive. The caller closes the input. */
export async function supplyArchive(
  input: Input,
  given: ReadOptions,
  { policy, spool, isReadTwice }: Demand,
): Promise<Supply> {
  const options = { ...given, limits: sourceLimits(policy) };
  const rules = { lendsRuns: true, mayLackPadding: Boolean(policy.layer) };
  const verifiesFirst = options.integrity !== undefined && !policy.atomic;
  if ((verifiesFirst || isReadTwice) && !input.isStable) {
    input = spool.tee(input);
  }
  if (!verifiesFirst) return readArchive(input, options, rules);
  await verify(input, options);
  const verified = {
    ...input,
    bytes: await input.reopen!(),
    hasVerifiedEnd: true,
  };
  return readArchive(verified, { ...options, integrity: undefined }, rules);
}

/** Reads an input to its end, and throws if its digest is wrong. */
function verify(
  input: Input,
  { integrity, limits, signal }: ReadOptions,
): Promise<void> {
  const { bytes } = withIntegrity(input, integrity);
  const budget = new Budget(limits);
  return closing(bytes, signal, async () => {
    for await (const _ of bytes) {
      if (bytes.position > budget.maxSize) {
        throw overLimit(budget.limits, "totalSize");
      }
    }
  });
}

function readArchive(
  input: Input,
  options: ReadOptions,
  rules: ReaderRules,
): Supply {
  // Remove `release`, so that the reader does not close the file. We may need
  // to read the archive a second time.
  const reader = new Reader({ ...input, release: undefined }, options, rules);
  const { reopen } = input;
  const silent = { ...options, onWarning: undefined, onHeader: undefined };
  return {
    bytes: input.bytes,
    again: reopen &&
      (async () =>
        readArchive({ ...input, bytes: await reopen() }, silent, rules)),
    poll() {
      const entry = reader.poll();
      return entry && arrivalOfEntry(entry);
    },
    async next() {
      const { value } = await reader.next();
      return value && arrivalOfEntry(value);
    },
    close: (reason) =>
      reason === undefined ? reader.return() : reader.cancel(reason),
  };
}
