// What the benchmarks share: running, timing, and printing ratios.

import process from "node:process";

/** Runs a program that must succeed, and gives its output. */
export function run([program, ...args]: string[], cwd?: string): string {
  const { success, stdout, stderr } = new Deno.Command(program, { args, cwd })
    .outputSync();
  const decode = (bytes: Uint8Array): string =>
    new TextDecoder().decode(bytes).trim();
  if (!success) throw new Error(`${program} ${args.at(-1)}: ${decode(stderr)}`);
  return decode(stdout);
}

export function shell(line: string, cwd?: string): string {
  return run(["bash", "-ec", line], cwd);
}

/** The command that runs a script in a new Deno, with this one's imports. */
export function denoRun(script: string): string[] {
  const map = Deno.env.get("TARTAN_IMPORT_MAP");
  return [
    Deno.execPath(),
    "run",
    "-A",
    ...map ? [`--import-map=${map}`] : [],
    script,
  ];
}

export async function timed(work: () => unknown): Promise<number> {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

export function median(all: number[]): number {
  return all.toSorted((a, b) => a - b)[all.length >> 1];
}

/** This process's peak resident memory, in MiB. */
export function peakMemory(): number {
  // On Linux, maxRSS starts from the parent's.
  if (Deno.build.os !== "linux") return process.resourceUsage().maxRSS >> 10;
  const status = Deno.readTextFileSync("/proc/self/status");
  return Number(/VmHWM:\s*(\d+)/.exec(status)![1]) >> 10;
}

/** Does a job once and gives its time, or `undefined` if it cannot. The first time checks. */
export type Turn = (isFirst: boolean) => Promise<number | undefined>;

/** The median time in milliseconds of each contestant that finished, by name. */
export type Medians = Map<string, number>;

const FAR_BEHIND = 2;

/** Prints each contestant's median time, and how many times as long as the first's it is. */
export async function race(
  title: string,
  contestants: [name: string, turn: Turn][],
  rounds: number,
): Promise<Medians> {
  const times = new Map<string, number[] | string>(
    contestants.map(([name]) => [name, []]),
  );
  const ours = (): number => median(times.get(contestants[0][0]) as number[]);
  // The first round warms up and checks; it is not counted.
  for (let round = 0; round <= rounds; round++) {
    // Each leaves the caches and the heap in its own state, so none may always
    // follow the same.
    const left = [...contestants];
    while (left.length > 0) {
      const [[name, turn]] = left.splice(Math.random() * left.length, 1);
      const all = times.get(name);
      if (typeof all !== "object") continue;
      // Three rounds say enough of one that is far behind, and most take seconds.
      if (round > 3 && median(all) > FAR_BEHIND * ours()) continue;
      try {
        const elapsed = await turn(round === 0);
        if (elapsed === undefined) times.delete(name);
        else if (round > 0) all.push(elapsed);
      } catch (error) {
        if (name.startsWith("Tartan")) throw error;
        times.set(name, String(error).split("\n")[0]);
      }
    }
  }
  console.log(`\n${title}`);
  const medians: Medians = new Map();
  for (const [name, all] of times) {
    if (typeof all === "object") medians.set(name, median(all));
    const result = typeof all === "string"
      ? `failed: ${all}`
      : `${median(all).toFixed(0).padStart(6)} ms ${
        (median(all) / ours()).toFixed(2).padStart(7)
      }×`;
    console.log(`  ${name.padEnd(24)}${result}`);
  }
  return medians;
}
