// Generated extractions and edits, checked against a model in memory. It needs
// Linux, and a process of its own: it changes the user and the directory.

import type { Case } from "./disk/cases.ts";
import { checkEdit } from "./disk/edit.ts";
import { checkExtract } from "./disk/extract.ts";
import { CaseMaker } from "./disk/generate.ts";
import { inSandbox } from "./disk/sandbox.ts";
import { shrink } from "./disk/shrink.ts";
import { OTHER, SELF, type User } from "./disk/users.ts";
import { Violation } from "./disk/violation.ts";

export interface DiskOptions {
  /** Set to `false` to generate no `hardLinks: "copy"`, and no disk without links. */
  copies?: boolean;
  /** How many kinds of fault to find before stopping. */
  maxFaults?: number;
  /** Hears of each run of a case, in shrinking too, with a number of its own. */
  onCase?(run: number): void;
}

function userOf(seed: number): User {
  return seed % 2 ? OTHER : SELF;
}

/** Gives how each step ended, or the first thing that did not hold. */
export function runCase(
  given: Case,
  user: User,
): Promise<string[] | Violation> {
  return inSandbox(given, user, async () => {
    const outcomes: string[] = [];
    for (const step of given.steps) {
      const outcome = step.op === "extract"
        ? await checkExtract(step, user)
        : await checkEdit(step, user, given.entries);
      outcomes.push(`${step.op} ${outcome}`);
    }
    return outcomes;
  }).catch((error) => {
    if (error instanceof Violation) return error;
    throw error;
  });
}

/**
 * Runs the cases numbered from `first` on, and counts how their steps ended.
 * Under root, the odd ones run as another user. It rejects with a small case
 * for each kind of fault.
 */
export async function fuzzDisk(
  count: number,
  first: number,
  { copies, maxFaults = 1, onCase }: DiskOptions = {},
): Promise<Map<string, number>> {
  const outcomes = new Map<string, number>();
  const faults = new Map<string, string>();
  let runs = 0;
  for (let at = first; at < first + count && faults.size < maxFaults; at++) {
    const user = userOf(at);
    const run = (given: Case) => (onCase?.(++runs), runCase(given, user));
    const given = new CaseMaker(at, { copies }).case();
    const result = await run(given);
    if (!(result instanceof Violation)) {
      for (const each of result) {
        outcomes.set(each, (outcomes.get(each) ?? 0) + 1);
      }
    } else if (!faults.has(result.kind)) {
      let { message } = result;
      const small = await shrink(given, async (smaller) => {
        const again = await run(smaller);
        if (Array.isArray(again) || again.kind !== result.kind) return false;
        message = again.message;
        return true;
      });
      faults.set(
        result.kind,
        `Fault in ${message}\n${JSON.stringify(small)}\n` +
          `As uid ${user.uid}; repeat it with deno task fuzz 1 ${at} disk`,
      );
    }
  }
  if (faults.size > 0) throw new Error([...faults.values()].join("\n\n"));
  return new Map([...outcomes].sort());
}
