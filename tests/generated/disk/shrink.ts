// Makes a failing case smaller, by leaving things out and lowering numbers.

import type { Case } from "./cases.ts";

const REQUIRED =
  /^(op|steps|entries|picks|path|type|linkPath|at|among|code|name|by)$/;
/** Numbers that are a choice, and not a count. */
const FIXED = /^(strip|blocking)$/;

function* simpler(value: unknown): Generator<unknown> {
  if (typeof value === "number") {
    for (let less = 0; less < Math.min(value, 20); less++) yield less;
  } else if (Array.isArray(value)) {
    for (const at of value.keys()) yield value.toSpliced(at, 1);
    for (const [at, item] of value.entries()) {
      for (const each of simpler(item)) yield value.with(at, each);
    }
  } else if (value instanceof Object) {
    const fields = Object.entries(value).reverse();
    for (const [key, field] of fields) {
      if (field === undefined || REQUIRED.test(key)) continue;
      yield { ...value, [key]: undefined };
    }
    for (const [key, field] of fields) {
      if (FIXED.test(key)) continue;
      for (const each of simpler(field)) yield { ...value, [key]: each };
    }
  }
}

/** Gives a case that fails, though none that is one change simpler does. */
export async function shrink(
  given: Case,
  fails: (smaller: Case) => Promise<boolean>,
): Promise<Case> {
  // After a success it goes on from the same place, and later starts over.
  for (let at = 0, isStuck = true;;) {
    const [next] = simpler(given).drop(at).take(1) as Iterable<Case>;
    if (!next && isStuck) return given;
    if (!next) [at, isStuck] = [0, true];
    else if (await fails(next)) [given, isStuck] = [next, false];
    else at++;
  }
}
