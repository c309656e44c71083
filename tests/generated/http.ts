// Reads archives from a server that cuts, stalls, throttles, redirects, expires,
// encodes, misstates ranges or changes the file. http/trial.ts lists what must hold.

import { writeTar } from "../../mod.ts";
import { standIn } from "./http/network.ts";
import { generate, type Scenario, simpler } from "./http/scenario.ts";
import { type Rule, RULES, trial } from "./http/trial.ts";
import { generator } from "./random.ts";

/** Cases mostly sleep before a retry, so many run at once. */
const LANES = 120;
/** The user's `timeout`, and a longer one that a busy machine does not reach. */
const [TIMEOUT, PATIENT_TIMEOUT] = [200, 2000];

/**
 * Runs the cases numbered from `first` on, and counts their outcomes. It throws
 * at the first fault, with the case shrunk. The global fetch stays replaced, so
 * that a faulty client's last retries reach no network.
 */
export async function fuzzHttp(
  count: number,
  first: number,
): Promise<Map<string, number>> {
  globalThis.fetch = standIn;
  const hasZstd = await canWriteZstd();
  const outcomes = new Map<string, number>();
  for (let next = first; next < first + count;) {
    const suspects: [number, Scenario, Map<Rule, string>][] = [];
    const lane = async (): Promise<void> => {
      while (next < first + count && suspects.length === 0) {
        const seed = next++;
        const scenario = generate(generator(seed), hasZstd);
        const { outcome, faults } = await trial(scenario, TIMEOUT);
        outcomes.set(outcome, (outcomes.get(outcome) ?? 0) + 1);
        if (faults.size > 0) suspects.push([seed, scenario, faults]);
      }
    };
    await Promise.all(Array.from({ length: LANES }, lane));
    await confirm(suspects.sort(([a], [b]) => a - b));
  }
  return outcomes;
}

/** Throws for the first fault that was not caused by the load on the machine. */
async function confirm(
  suspects: [number, Scenario, Map<Rule, string>][],
): Promise<void> {
  for (const [seed, scenario, faults] of suspects) {
    for (const [rule, seen] of faults) {
      if (RULES[rule] && !await breaks(scenario, rule)) continue;
      const small = await shrink(scenario, rule);
      throw new Error([
        `Fault: repeat it with deno task fuzz 1 ${seed} http`,
        `Broken rule: ${rule}`,
        `Smallest case: ${JSON.stringify(small)}`,
        `Seen: ${await breaks(small, rule) ?? seen}`,
      ].join("\n"));
    }
  }
}

/** What was seen, if the case breaks the rule. */
async function breaks(
  scenario: Scenario,
  rule: Rule,
): Promise<string | undefined> {
  return (await trial(scenario, PATIENT_TIMEOUT)).faults.get(rule);
}

async function shrink(scenario: Scenario, rule: Rule): Promise<Scenario> {
  const cases = simpler(scenario);
  // A large archive is read one case at a time, to stay within the heap.
  const tries = cases.map((it) => it.size !== "large" && breaks(it, rule));
  for (const [i, seen] of (await Promise.all(tries)).entries()) {
    if (seen === false ? await breaks(cases[i], rule) : seen) {
      return shrink(cases[i], rule);
    }
  }
  return scenario;
}

async function canWriteZstd(): Promise<boolean> {
  try {
    await new Response(writeTar([], { compression: "zstd" })).bytes();
    return true;
  } catch {
    return false;
  }
}
