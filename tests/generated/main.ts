// deno task fuzz [CASES [SEED [TARGETS]]], where TARGETS is a pattern.
//
// Runs each target on CASES mutated inputs, under caps of time and memory.

import { archiveCase } from "./archives.ts";
import { DECODER_CASES } from "./decoders.ts";
import { fuzzHttp } from "./http.ts";
import { indexCase } from "./index.ts";
import { generator } from "./random.ts";
import { fuzzStreams } from "./streams.ts";

const MAX_MEMORY = 512 * 2 ** 20;
const MAX_CASE_MS = 2000;

/** What can be fuzzed. */
export const TARGETS = { tar: archiveCase, index: indexCase, ...DECODER_CASES };
type Target = keyof typeof TARGETS;

/** These run and shrink their own cases, which wait on IO and so have no caps. */
const BOUNDARIES = {
  streams: fuzzStreams,
  http: fuzzHttp,
  // It opens libc as it loads.
  disk: async (count: number, first: number) =>
    (await import("./disk.ts")).fuzzDisk(count, first),
  worker: async (count: number, first: number) =>
    (await import("./disk/file_worker.ts")).fuzzFileWorker(count, first),
};
const BOUNDARY_CASES = 20_000;

/** Runs the cases numbered from `first` on, and counts their outcomes. */
export async function fuzz(
  count: number,
  first: number,
  { target = "tar", onCase }: { target?: Target; onCase?(seed: number): void } =
    {},
): Promise<Map<string, number>> {
  const outcomes = new Map<string, number>();
  for (let seed = first; seed < first + count; seed++) {
    onCase?.(seed);
    const result = await TARGETS[target](generator(seed)).catch((cause) => {
      throw new Error(
        `Fault: repeat it with deno task fuzz 1 ${seed} ${target}`,
        {
          cause,
        },
      );
    });
    outcomes.set(result, (outcomes.get(result) ?? 0) + 1);
  }
  return outcomes;
}

// A loop that never yields cannot be stopped from inside, so a worker watches.
const WATCHDOG = `onmessage = ({ data: current }) => {
  let [last, since] = [-1, 0];
  setInterval(() => {
    const seed = Atomics.load(current, 0);
    if (seed !== last) [last, since] = [seed, Date.now()];
    const fault = Date.now() - since > ${MAX_CASE_MS} ? "time"
      : Deno.memoryUsage().rss > ${MAX_MEMORY} && "memory";
    if (!fault) return;
    console.error("Over the cap on " + fault + " at case " + seed);
    Deno.kill(Deno.pid, "SIGKILL");
  }, 50);
}`;

/** Runs one target in a process of its own, and exits if it fails. */
function runApart(count: number, first: number, name: string): void {
  const map = Deno.env.get("TARTAN_IMPORT_MAP");
  const flags = map ? ["-A", `--import-map=${map}`] : ["-A"];
  const { code } = new Deno.Command(Deno.execPath(), {
    args: ["run", ...flags, import.meta.url, `${count}`, `${first}`, name],
    stdout: "inherit",
    stderr: "inherit",
  }).outputSync();
  if (code !== 0) Deno.exit(code);
}

if (import.meta.main) {
  const [count = 1_000_000, first = 1] = Deno.args.slice(0, 2).map(Number);
  const chosen = new RegExp(Deno.args[2] ?? "");
  // The memory that the boundaries leave behind would count against the caps.
  const isCapped = Object.keys(TARGETS).some((name) => chosen.test(name));
  for (const [name, run] of Object.entries(BOUNDARIES)) {
    if (!chosen.test(name)) continue;
    const cases = Deno.args[0] ? count : BOUNDARY_CASES;
    if (isCapped) runApart(cases, first, name);
    else console.log(name, Object.fromEntries(await run(cases, first)));
  }
  const current = new Int32Array(new SharedArrayBuffer(4));
  const onCase = (seed: number): void => void Atomics.store(current, 0, seed);
  new Worker(`data:text/javascript,${encodeURIComponent(WATCHDOG)}`, {
    type: "module",
  }).postMessage(current);
  for (const target of Object.keys(TARGETS) as Target[]) {
    if (!chosen.test(target)) continue;
    const outcomes = await fuzz(count, first, { target, onCase });
    console.log(target, Object.fromEntries(outcomes));
  }
  Deno.exit(0);
}
