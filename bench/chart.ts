// The headline figures: which races they are, and docs/speed.svg, which shows them.

import { type Chart, toSvg } from "./chart_svg.ts";
import type { Runtime } from "./contestants.ts";
import { ROOT } from "./install.ts";
import { PROCESSOR, TMPFS, versionOf } from "./machine.ts";
import type { Medians } from "./measure.ts";

const FILE = "docs/speed.svg";

/** The setting that each runtime's races are in. */
const COLUMNS: [Runtime, string][] = [
  ["Deno", "new process"],
  ["Node", "on Node"],
  ["Bun", "on Bun"],
];

/** Each job, with its heading. */
const ROWS: Record<string, string> = {
  "extract lodash": "Extract lodash from npm: 1,054 small files",
  "extract typescript": "Extract typescript from npm: 132 files, 24 MB",
  "extract, gzip": "Extract a .tar.gz of 20,000 small files",
  "pack date-fns": "Pack date-fns as a .tar.gz: 5,326 files, 23 MB",
};

// tar-fs is left out: it is the slowest, and would add minutes to the run.
const PEERS = ["tar 8", "tar 7 sync", "modern-tar", "Bun.Archive"];

const oneOf = (names: string[]): string => `(${names.join("|")})`;

/** The patterns of jobs and of peers that run just what the chart needs. */
export const CHART_PATTERNS: [jobs: string, peers: string] = [
  `^${oneOf(COLUMNS.map(([, name]) => name))}: ${oneOf(Object.keys(ROWS))}$`,
  `^${oneOf(PEERS)}$`,
];

function chartOf(results: Map<string, Medians>): Chart {
  const columns = COLUMNS.filter(([runtime]) => versionOf(runtime));
  const shown = (title: string): Medians =>
    new Map(
      [...results.get(title)!]
        .filter(([name]) => name === "Tartan" || PEERS.includes(name)),
    );
  return {
    title: "Time for a whole script, start-up included. Shorter is better.",
    columns: columns.map(([runtime]) => `${runtime} ${versionOf(runtime)}`),
    rows: Object.entries(ROWS).map(([job, title]) => ({
      title,
      races: columns.map(([, setting]) => shown(`${setting}: ${job}`)),
    })),
    notes: [
      "Medians of new processes that took turns. Each group of bars has its own scale.",
      `${PROCESSOR}, with files on ${TMPFS ? "tmpfs" : "a disk"}.`,
      "Bun.Archive holds the whole archive in memory, and packs no directories, modes or times.",
    ],
  };
}

/** Draws the chart from the races of this run, and prints its figures. */
export function drawChart(results: Map<string, Medians>): void {
  const chart = chartOf(results);
  Deno.writeTextFileSync(`${ROOT}${FILE}`, toSvg(chart));
  console.log(`\n${FILE}, in ms`);
  for (const { title, races } of chart.rows) {
    console.log(`  ${title}`);
    for (const [i, race] of races.entries()) {
      const figures = [...race].map(([name, ms]) =>
        `${name} ${Math.round(ms)}`
      );
      console.log(`    ${chart.columns[i].padEnd(14)}${figures.join(", ")}`);
    }
  }
}
