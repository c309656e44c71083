// One job in a process of its own, start-up and all, as a script does it.

import { dirname } from "node:path";
import {
  type Contestant,
  contestants,
  type Job,
  type Runtime,
} from "./contestants.ts";
import { ROOT } from "./install.ts";
import { DISK, versionOf } from "./machine.ts";
import {
  denoRun,
  type Medians,
  race,
  run,
  shell,
  timed,
  type Turn,
} from "./measure.ts";
import { type Name, tarball } from "./tarballs.ts";

const ROUNDS = 9;
const BRIEF_ROUNDS = 5;

/** Which races to run, and against whom. */
export interface RaceOptions {
  only: RegExp;
  who: RegExp;
  /** Gives fewer rounds to the small files, whose jobs take seconds. */
  isBrief: boolean;
}

/** What a contestant is asked to do, and the tree that should come of it. */
interface Task {
  job: Job;
  from: string;
  to: string;
  tree: string | undefined;
}

/** Times a job, and the first time compares what it made with `tree`. */
function turn(contestant: Contestant, { job, from, to, tree }: Task): Turn {
  return async (isFirst) => {
    const command = contestant(job, from, to);
    if (!command) return undefined;
    if (job === "extract") Deno.mkdirSync(to);
    // On a disk, nobody should pay for writing back what the last one did.
    if (Deno.build.os === "linux") run(["sync", "-f", dirname(to)]);
    try {
      const elapsed = await timed(() => run(command));
      if (isFirst && tree) {
        shell(
          job === "extract"
            ? `diff -r ${tree} ${to}`
            : `mkdir ${to}.d; tar -xf ${to} -C ${to}.d; diff -r ${tree} ${to}.d`,
        );
      }
      return elapsed;
    } finally {
      shell(`rm -rf ${to} ${to}.d`);
    }
  };
}

type Row = [name: string, Job, Name, ("gzip" | "xz" | "bzip2")?];

const JOBS: Row[] = [
  ["extract", "extract", "small"],
  ["extract, gzip", "extract", "small", "gzip"],
  ["pack", "pack", "small"],
  ["pack, gzip", "pack", "small", "gzip"],
  ["pack date-fns", "pack", "date-fns", "gzip"],
  ["extract, large", "extract", "large"],
  ["extract lodash", "extract", "lodash", "gzip"],
  ["extract date-fns", "extract", "date-fns", "gzip"],
  ["extract typescript", "extract", "typescript", "gzip"],
  ["extract typescript, xz", "extract", "typescript", "xz"],
  ["extract typescript, bzip2", "extract", "typescript", "bzip2"],
];

/** Where the jobs run. A race's title is its setting's name, then its job's. */
interface Setting {
  name: string;
  runtime: Runtime;
  jobs: RegExp;
  isOnDisk?: boolean;
}

const COMMON = /^(?!.*(xz|bzip2|large))/;

// deno-fmt-ignore
const SETTINGS: Setting[] = [
  { name: "new process", runtime: "Deno", jobs: /./ },
  { name: "on disk",     runtime: "Deno", jobs: /^(extract|pack)(, gzip)?$/, isOnDisk: true },
  { name: "on Node",     runtime: "Node", jobs: COMMON },
  { name: "on Bun",      runtime: "Bun",  jobs: COMMON },
];

/** Puts a workload's files in `place`, where the job's output goes too. */
async function prepare(
  [, job, workload, program]: Row,
  scratch: string,
  place: string,
): Promise<Task> {
  const [tree, out] = [`${place}/tree`, `${place}/out`];
  const file = await tarball(scratch, workload, program);
  shell(`rm -rf ${tree}; mkdir ${tree}; tar -xf ${file} -C ${tree}`);
  if (job === "extract") return { job, from: file, to: out, tree };
  // The scripts pack `pkg`, and npm's tarballs hold `package`.
  shell("[ -d pkg ] || mv package pkg", tree);
  return { job, from: tree, to: `${out}.tar${program ? ".gz" : ""}`, tree };
}

function turns(
  all: Record<string, Contestant>,
  who: RegExp,
  task: Task,
): [string, Turn][] {
  return Object.entries(all)
    .filter(([name]) => name.startsWith("Tartan") || who.test(name))
    .map(([name, contestant]) => {
      const isFake = name === "bare loop" && task.job === "pack";
      return [
        name,
        turn(contestant, isFake ? { ...task, tree: undefined } : task),
      ];
    });
}

/** What this machine lacks for a setting, if anything. */
function lackOf({ runtime, isOnDisk }: Setting): string | undefined {
  if (isOnDisk && !DISK) return "TMPDIR is not on a disk";
  return versionOf(runtime) ? undefined : `${runtime} is not installed`;
}

/** Prints the whole time of each job, for each contestant, and gives them by title. */
export async function newProcess(
  scratch: string,
  { only, who, isBrief }: RaceOptions,
): Promise<Map<string, Medians>> {
  const results = new Map<string, Medians>();
  for (const setting of SETTINGS) {
    const titleOf = ([name]: Row): string => `${setting.name}: ${name}`;
    const rows = JOBS.filter((row) =>
      setting.jobs.test(row[0]) && only.test(titleOf(row))
    );
    if (rows.length === 0) continue;
    const lack = lackOf(setting);
    if (lack) {
      console.log(`\n${setting.name}: skipped, since ${lack}`);
      continue;
    }
    const all = contestants(setting.runtime, scratch);
    const place = Deno.makeTempDirSync({
      dir: setting.isOnDisk ? DISK : scratch,
    });
    try {
      for (const row of rows) {
        const chosen = turns(all, who, await prepare(row, scratch, place));
        const rounds = isBrief && row[2] === "small" ? BRIEF_ROUNDS : ROUNDS;
        results.set(titleOf(row), await race(titleOf(row), chosen, rounds));
      }
    } finally {
      Deno.removeSync(place, { recursive: true });
    }
  }
  if (only.test("new process: the command")) await startUp(scratch);
  return results;
}

async function startUp(scratch: string): Promise<void> {
  Deno.writeTextFileSync(`${scratch}/empty.js`, 'import "node:fs";');
  const commands = {
    "Tartan": [
      ...denoRun(`${ROOT}cli/main.ts`),
      "-tf",
      `${ROOT}fixtures/ustar.tar`,
    ],
    "importing node:fs": denoRun(`${scratch}/empty.js`),
  };
  const both = Object.entries(commands).map((
    [name, command],
  ): [string, Turn] => [name, () => timed(() => run(command))]);
  await race(
    "new process: the command lists a tiny archive",
    both,
    5 * ROUNDS,
  );
}
