// One job in a process of its own, start-up and all, as a script does it.

import { fileURLToPath } from "node:url";
import { denoRun, race, run, shell, timed, type Turn } from "./measure.ts";
import { type Name, tarball } from "./tarballs.ts";

type Job = "extract" | "pack";
/** The command for a job, unless the contestant cannot do it. */
type Contestant = (job: Job, from: string, to: string) => string[] | undefined;

const ROOT = fileURLToPath(new URL("..", import.meta.url));
const ROUNDS = 9;

const script = (name: string): Contestant => (job, from, to) =>
  name !== "tartan" && /\.(xz|bz2)$/.test(from)
    ? undefined
    : [...denoRun(`${ROOT}bench/disk/${name}.js`), job, from, to];

const native = (...program: string[]): Contestant => (job, from, to) =>
  job === "extract"
    ? [
      ...program,
      "--no-same-owner",
      "--no-same-permissions",
      "-xf",
      from,
      "-C",
      to,
    ]
    : [
      ...program,
      program.length === 1 && to.endsWith(".gz") ? "-czf" : "-cf",
      to,
      "-C",
      from,
      "pkg",
    ];

const ON_DENO: Record<string, Contestant> = {
  "Tartan": script("tartan"),
  "tar 8": script("tar8"),
  "tar 7": script("tar7"),
  "modern-tar": script("modern_tar"),
  "tar-fs": script("tar_fs"),
  "GNU tar": native("tar"),
  "bsdtar": native("bsdtar"),
  "GNU tar with pigz": (job, from, to) =>
    to.endsWith(".gz") ? native("tar", "-Ipigz")(job, from, to) : undefined,
  "bare loop": (job, from, to) =>
    to.endsWith(".tar") || /small\.tar/.test(from)
      ? script(`bare_${job}`)(job, from.replace(/\.gz$/, ""), to)
      : undefined,
};

/** Installs the npm package and npm's tar, and gives the same scripts for Node. */
function onNode(scratch: string): Record<string, Contestant> {
  shell(
    `mkdir clone node; git -C ${ROOT} ls-files -z | tar -C ${ROOT} --null -T - -c | tar -xC clone
    cd clone; npm install --silent; npm pack --silent --pack-destination ../node; cd ../node
    echo '{ "type": "module" }' >package.json; npm install --silent ./*.tgz tar7@npm:tar@7.5.24
    cp ${ROOT}bench/disk/{contestant,tartan}.js .; sed 's/npm:tar@[0-9.]*/tar7/' ${ROOT}bench/disk/tar7.js >tar7.js`,
    scratch,
  );
  const node = (name: string): Contestant => (...args) => [
    "node",
    `${scratch}/node/${name}.js`,
    ...args,
  ];
  return { "Tartan on Node": node("tartan"), "tar 7 on Node": node("tar7") };
}

/** Times a job, and the first time compares what it made with `tree`. */
function turn(
  contestant: Contestant,
  job: Job,
  from: string,
  to: string,
  tree: string | undefined,
): Turn {
  return async (isFirst) => {
    const command = contestant(job, from, to);
    if (!command) return undefined;
    if (job === "extract") Deno.mkdirSync(to);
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

const JOBS: [string, Job, Name, ("gzip" | "xz" | "bzip2")?][] = [
  ["extract", "extract", "small"],
  ["extract, gzip", "extract", "small", "gzip"],
  ["pack", "pack", "small"],
  ["pack, gzip", "pack", "small", "gzip"],
  ["extract, large", "extract", "large"],
  ["extract lodash", "extract", "lodash", "gzip"],
  ["extract date-fns", "extract", "date-fns", "gzip"],
  ["extract typescript", "extract", "typescript", "gzip"],
  ["extract typescript, xz", "extract", "typescript", "xz"],
  ["extract typescript, bzip2", "extract", "typescript", "bzip2"],
];

/** Prints the whole time of each job, for each contestant. */
export async function newProcess(
  scratch: string,
  only: RegExp,
  who: RegExp,
): Promise<void> {
  let node: Record<string, Contestant> | undefined;
  for (const [name, job, workload, program] of JOBS) {
    const [tree, out] = [`${scratch}/tree`, `${scratch}/out`];
    for (const title of [`new process: ${name}`, `on Node: ${name}`]) {
      const isNode = title.startsWith("on Node");
      if (!only.test(title) || (isNode && /xz|bzip2|large/.test(name))) {
        continue;
      }
      const file = await tarball(scratch, workload, program);
      shell(`rm -rf ${tree}; mkdir ${tree}; tar -xf ${file} -C ${tree}`);
      const [from, to] = job === "extract"
        ? [file, out]
        : [tree, `${out}.tar${program ? ".gz" : ""}`];
      const chosen = Object.entries(isNode ? node ??= onNode(scratch) : ON_DENO)
        .filter(([name], i) => i === 0 || who.test(name));
      const turns = chosen.map((
        [name, contestant],
      ): [string, Turn] => [
        name,
        turn(
          contestant,
          job,
          from,
          to,
          name === "bare loop" && job === "pack" ? undefined : tree,
        ),
      ]);
      await race(title, turns, ROUNDS);
    }
  }
  if (only.test("new process: the command")) await startUp(scratch);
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
  const turns = Object.entries(commands).map((
    [name, command],
  ): [string, Turn] => [name, () => timed(() => run(command))]);
  await race(
    "new process: the command lists a tiny archive",
    turns,
    5 * ROUNDS,
  );
}
