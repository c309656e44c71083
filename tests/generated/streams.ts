// Hands generated streams to every reader and writer. Whatever the streams and
// their consumer do, a call gives the right bytes or rejects, settles, ends all
// that it was handed, reads only so far ahead, and leaves no error uncaught.

import { generator } from "./random.ts";
import { type Case, HUGE, makeCase } from "./streams/case.ts";
import { read } from "./streams/reading.ts";
import { Planned, Scene } from "./streams/scene.ts";
import { write } from "./streams/writing.ts";

/** Cases mostly wait, so this many run at once. */
const LANES = 128;
const UNCAUGHT = "an uncaught error";

const running = new Set<Scene>();

/** An error that no case owns counts against all that are running. */
function onUncaught(event: ErrorEvent | PromiseRejectionEvent): void {
  event.preventDefault();
  const error = "reason" in event ? event.reason : event.error;
  const isOwned = error instanceof Planned && running.has(error.scene);
  for (const scene of isOwned ? [error.scene] : running) {
    scene.report(UNCAUGHT, error);
  }
}

/** Runs a case, and gives its outcome and the rule that it broke, if any. */
async function run(
  given: Case,
): Promise<{ outcome?: string; fault: Scene["fault"] }> {
  const scene = new Scene(given);
  running.add(scene);
  const call = given.source ? read : write;
  const outcome = await scene.play(() => call(scene, given));
  running.delete(scene);
  return { outcome, fault: scene.fault };
}

/** Lowers each number that a case was made from, while it breaks the same rule. */
async function shrink(seed: number, rule: string): Promise<Case> {
  const random = generator(seed);
  let numbers: number[] = [];
  let least = makeCase((limit) => numbers[numbers.push(random(limit)) - 1]);
  // Backwards, since the later numbers drop whole entries.
  for (let i = numbers.length - 1; i >= 0; i--) {
    for (const lower of new Set([0, numbers[i] >> 1])) {
      const tried = numbers.with(i, lower);
      const left = tried.values();
      const smaller = makeCase((limit) => left.next().value! % limit);
      if (JSON.stringify(smaller) === JSON.stringify(least)) continue;
      if ((await run(smaller)).fault?.rule !== rule) continue;
      [numbers, least] = [tried, smaller];
      break;
    }
  }
  return least;
}

/** Among others, a case would not get the turns to read too far ahead. */
function runsAlone(seed: number): boolean {
  return makeCase(generator(seed)).entries.some(({ size }) => size === HUGE);
}

type Failure = { seed: number } & NonNullable<Scene["fault"]>;

/** Describes a failure, by choice one that also happens when its case runs alone. */
async function explain(failures: Failure[]): Promise<Error> {
  let [{ seed, rule, detail }] = failures;
  for (const failure of failures) {
    if (!(await run(makeCase(generator(failure.seed)))).fault) continue;
    ({ seed, rule, detail } = failure);
    break;
  }
  const least = Deno.inspect(await shrink(seed, rule), { depth: 4 });
  return new Error(
    `Fault: ${rule}; repeat it with deno task fuzz 1 ${seed} streams\n${least}`,
    { cause: detail },
  );
}

/**
 * Runs the cases numbered from `first` on, and counts their outcomes. A fault
 * is thrown, with its case shrunk.
 */
export async function fuzzStreams(
  count: number,
  first: number,
): Promise<Map<string, number>> {
  const outcomes = new Map<string, number>();
  const failures: Failure[] = [];
  async function lane(seeds: Iterable<number>): Promise<void> {
    for (const seed of seeds) {
      if (failures.length > 0) return;
      const { outcome, fault } = await run(makeCase(generator(seed)));
      if (fault) failures.push({ seed, ...fault });
      else outcomes.set(outcome!, (outcomes.get(outcome!) ?? 0) + 1);
    }
  }
  const seeds = Array.from({ length: count }, (_, i) => first + i);
  const shared = seeds.filter((seed) => !runsAlone(seed)).values();
  addEventListener("error", onUncaught);
  addEventListener("unhandledrejection", onUncaught);
  try {
    await Promise.all(Array.from({ length: LANES }, () => lane(shared)));
    await lane(seeds.filter(runsAlone));
    if (failures.length > 0) throw await explain(failures);
    return outcomes;
  } finally {
    removeEventListener("error", onUncaught);
    removeEventListener("unhandledrejection", onUncaught);
  }
}
