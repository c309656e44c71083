// Runs one row of the wide benchmark on this runtime, in the directory of the inputs.
//
//   row.js                 prints the rows and their inputs
//   row.js ROW INPUT       prints each contestant's median time
//   row.js ROW INPUT WHO   runs one contestant once, for its peak memory

import process from "node:process";
import { DISK_ROWS } from "./disk_rows.js";
import { MEMORY_ROWS } from "./memory_rows.js";

const ROWS = { ...MEMORY_ROWS, ...DISK_ROWS };
const ROUNDS = { memory: 11, disk: 5 };
/** How often the tiny archive is used in one turn. */
const REPEATS = { memory: 2000, disk: 300 };

async function race(name, input, only) {
  const { inputs: _, load, reset, check, ...contestants } = ROWS[name];
  const kind = name in DISK_ROWS ? "disk" : "memory";
  const repeats = input.startsWith("tiny") ? REPEATS[kind] : 1;
  const loaded = load(input);
  const times = new Map(
    (only ? [only] : Object.keys(contestants)).map((who) => [who, []]),
  );
  let expected;
  // The first round warms up and checks. It is not counted.
  for (let round = 0; round <= (only ? 0 : ROUNDS[kind]); round++) {
    const names = [...times.keys()];
    for (const who of round % 2 ? names.reverse() : names) {
      reset?.(loaded);
      let result;
      const start = performance.now();
      try {
        for (let i = 0; i < repeats; i++) {
          result = await contestants[who](loaded);
        }
        if (round > 0) times.get(who).push(performance.now() - start);
        else if (!only) {
          result = check ? check(loaded) : result;
          expected ??= result;
          if (result !== expected) {
            throw new Error(`${who} gave ${result}, not ${expected}`);
          }
        }
      } catch (error) {
        // A peer that cannot do the job is left out.
        if (who === "Tartan") throw error;
        console.error(
          `${name}, ${input}: ${who} is left out: ${error.message}`,
        );
        times.delete(who);
      }
    }
  }
  const median = (all) => all.sort((a, b) => a - b)[all.length >> 1];
  return Object.fromEntries([...times].map(([who, all]) => [who, median(all)]));
}

const [name, input, who] = process.argv.slice(2);
const rows = Object.entries(ROWS).flatMap(([name, { inputs }]) =>
  inputs.map((input) => [name, input])
);
console.log(JSON.stringify(name ? await race(name, input, who) : rows));
