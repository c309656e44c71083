// What must hold after every step, and the error for what does not.

import type { Step } from "./cases.ts";
import { type Observation, TEMPORARY } from "./observe.ts";
import { compare, type DiskNode, isBelow, type Tree } from "./tree.ts";

export class Violation extends Error {
  /** The same for cases that go wrong in the same way. */
  readonly kind: string;

  constructor(step: Step, what: string, detail: unknown = "") {
    const kind = `${step.op}${step.command ? " by command" : ""}: ${what}`;
    const text = detail instanceof Error
      ? detail.message
      : Deno.inspect(detail, { strAbbreviateSize: 200, breakLength: Infinity });
    super(`${kind}\n${text}`);
    this.kind = kind;
  }
}

export function checkSame(
  step: Step,
  what: string,
  [model, actual]: [Tree, Tree],
): void {
  const difference = compare(model, actual);
  if (!difference) return;
  throw new Violation(step, `${what} (${difference.field})`, difference);
}

/** `fails` is what the model says of a step without its fault, if anything. */
export function checkOutcome(
  step: Step,
  { error, strike }: Observation,
  fails: boolean | undefined,
): void {
  if (fails && !error) throw new Violation(step, "succeeds, and should fail");
  if (fails !== false || !error || strike) return;
  const { code } = ((error as Error).cause ?? {}) as { code?: string };
  throw new Violation(step, `fails${code ? ` with ${code}` : ""}`, error);
}

export interface Change {
  /** The archive or the destination. */
  subject: string;
  before: Tree<DiskNode>;
  after: Tree<DiskNode>;
  /** Whether the step might have had to clean up without its fault. */
  mayFail: boolean;
}

/** Checks that nothing else has changed, in content or in who may read it. */
export function checkSurroundings(
  step: Step,
  { error, exposed, strike, isWarned }: Observation & { isWarned?: boolean },
  { subject, before, after, mayFail }: Change,
): void {
  const hitCleanUp = strike &&
    (mayFail || /^(unlink|rm|remove)/.test(strike.call));
  const left = after.keys().find((name) =>
    TEMPORARY.test(name) && !before.has(name)
  );
  // A copy that failed half-way keeps the only whole archive, and says where.
  const isNamed = left && String(error).includes(left.split("/").at(-1)!);
  if (left && !hitCleanUp && !isNamed && !isWarned) {
    throw new Violation(step, "leaves a temporary", [left, strike?.call]);
  }
  const outside = (tree: Tree): Tree =>
    new Map(
      [...tree].filter(([name]) =>
        name !== subject && !isBelow(name, subject) && !TEMPORARY.test(name)
      ),
    );
  checkSame(step, "changes something else", [outside(before), outside(after)]);
  const old = before.get(subject);
  if (old) {
    const { type, mode, uid, gid, xattrs } = old;
    const now = after.get(subject);
    checkSame(step, "changes who has access", [
      new Map([[subject, { type, mode, uid, gid, xattrs }]]),
      new Map(now && [[subject, now]]),
    ]);
  }
  if (exposed) {
    const detail = { ...exposed, mode: exposed.mode.toString(8) };
    throw new Violation(step, "a temporary is too open", detail);
  }
}
