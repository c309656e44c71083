// Times every public function and each of the command's modes, on Deno and on Node,
// and prints the worst ratio first.

import { installedApp, oldCheckout, ROOT } from "../install.ts";
import { versionOf } from "../machine.ts";
import { denoRun, median, run, shell, timed } from "../measure.ts";
import { COMMAND_ROWS, type CommandRow } from "./command_rows.ts";
import { makeInputs } from "./inputs.ts";

const COMMAND_ROUNDS = 7;

/** One contestant's time in milliseconds, and its peak memory in MiB. */
interface Figures {
  who: string;
  ms: number;
  mib: number;
}

interface Result {
  title: string;
  ours: Figures;
  best: Figures;
}

/** The peak memory of a command, by GNU time. */
function peakOf(command: string[], cwd: string): number {
  const line = `"$@" >/dev/null; cat peak`;
  return Number(
    run(["sh", "-ec", line, "sh", "time", "-f%M", "-opeak", ...command], cwd),
  ) >> 10;
}

function libraryRow(title: string, command: string[], cwd: string): Result {
  const times: Record<string, number> = JSON.parse(run(command, cwd));
  const figures = (who: string): Figures => ({
    who,
    ms: times[who],
    mib: peakOf([...command, who], cwd),
  });
  const [best] = Object.keys(times).filter((who) => who !== "Tartan").sort((
    a,
    b,
  ) => times[a] - times[b]);
  return { title, ours: figures("Tartan"), best: figures(best) };
}

async function commandRow(
  title: string,
  row: CommandRow,
  tartan: string[],
  peer: string[],
  cwd: string,
): Promise<Result> {
  const commands = [
    [...tartan, ...row.line.split(" ")],
    [...row.against ? tartan : peer, ...(row.against ?? row.line).split(" ")],
  ];
  const reset = (): string =>
    shell(`rm -rf out out.tar*; ${row.reset ?? ""}`, cwd);
  const times: number[][] = [[], []];
  for (let round = 0; round < COMMAND_ROUNDS; round++) {
    for (const i of round % 2 ? [0, 1] : [1, 0]) {
      reset();
      times[i].push(
        await timed(() =>
          run(["sh", "-ec", '"$@" >/dev/null', "sh", ...commands[i]], cwd)
        ),
      );
    }
  }
  const figures = (who: string, i: number): Figures => {
    reset();
    return { who, ms: median(times[i]), mib: peakOf(commands[i], cwd) };
  };
  const name = row.against
    ? "itself, plain"
    : peer[0] === "tar"
    ? "GNU tar"
    : "the baseline";
  return { title, ours: figures("Tartan", 0), best: figures(name, 1) };
}

function print(results: Result[]): void {
  const ratioOf = ({ ours, best }: Result): number => best.ms / ours.ms;
  const show = ({ ms, mib }: Figures): string =>
    `${ms.toFixed(0).padStart(5)} ms ${`${mib}`.padStart(4)} MiB`;
  console.log(
    "\nwide: Tartan's speed as a multiple of the fastest peer's, then its own figures, then the peer's",
  );
  for (const result of results.sort((a, b) => ratioOf(a) - ratioOf(b))) {
    const { title, ours, best } = result;
    console.log(
      `${ratioOf(result).toFixed(2).padStart(6)}  ${title.padEnd(46)}${
        show(ours)
      }  ${show(best)}  ${best.who}`,
    );
  }
}

/** Runs the rows whose titles, such as "wide, Deno: extract, links", match. */
export async function wide(scratch: string, only: RegExp): Promise<void> {
  const cwd = `${scratch}/wide`;
  const commit = Deno.env.get("TARTAN_BASELINE");
  const rows: [string, string][] = JSON.parse(
    run(denoRun(`${ROOT}bench/wide/row.js`)),
  );
  const jobs: (() => Promise<Result> | Result)[] = [];
  for (const runtime of (["Deno", "Node"] as const).filter(versionOf)) {
    const launch = (deno: string, node: string): string[] =>
      runtime === "Deno"
        ? denoRun(ROOT + deno)
        : ["node", `${installedApp(scratch)}/${node}`];
    for (const [name, input] of rows) {
      const title = `${runtime}: ${name}, ${input}`;
      if (!only.test(`wide, ${title}`)) continue;
      jobs.push(() =>
        libraryRow(title, [
          ...launch("bench/wide/row.js", "wide/row.js"),
          name,
          input,
        ], cwd)
      );
    }
    for (const row of COMMAND_ROWS) {
      const title = `${runtime}: ${row.name}`;
      if (!only.test(`wide, ${title}`)) continue;
      const tartan = (): string[] =>
        launch("cli/main.ts", "node_modules/.bin/tartan");
      jobs.push(() => commandRow(title, row, tartan(), ["tar"], cwd));
      if (!commit || runtime !== "Deno" || row.against) continue;
      const old = (): string[] =>
        denoRun(`${oldCheckout(scratch, commit)}/cli/main.ts`);
      jobs.push(() => commandRow(title, row, tartan(), old(), cwd));
    }
  }
  if (jobs.length === 0) return;
  Deno.mkdirSync(cwd);
  makeInputs(cwd);
  const results: Result[] = [];
  for (const job of jobs) results.push(await job());
  print(results);
  Deno.removeSync(cwd, { recursive: true });
}
