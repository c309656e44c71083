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

function userOf(seed: number): User {
  return seed % 2 ? OTHER : SELF;
}

/** Gives how each step ended, or the first thing that did not hold. */
function runCase(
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
 * Under root, the odd ones run as another user. It throws at the first fault,
 * with the case shrunk.
 */
export async function fuzzDisk(
  count: number,
  first: number,
): Promise<Map<string, number>> {
  const outcomes = new Map<string, number>();
  for (let seed = first; seed < first + count; seed++) {
    const given = new CaseMaker(seed).case();
    const result = await runCase(given, userOf(seed));
    if (result instanceof Violation) throw await explain(given, seed, result);
    for (const each of result) {
      outcomes.set(each, (outcomes.get(each) ?? 0) + 1);
    }
  }
  return new Map([...outcomes].sort());
}

/** Describes a fault by the smallest case that has the same kind. */
async function explain(
  given: Case,
  seed: number,
  { kind, message }: Violation,
): Promise<Error> {
  const user = userOf(seed);
  const small = await shrink(given, async (smaller) => {
    const again = await runCase(smaller, user);
    if (Array.isArray(again) || again.kind !== kind) return false;
    message = again.message;
    return true;
  });
  return new Error(
    `Fault in ${message}\n${JSON.stringify(small)}\n` +
      `As uid ${user.uid}; repeat it with deno task fuzz 1 ${seed} disk`,
  );
}
