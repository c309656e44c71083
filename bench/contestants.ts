// Who runs in a new process on each runtime, and by what command. Tartan is first.

import { installedApp, oldCheckout, ROOT } from "./install.ts";
import { denoRun } from "./measure.ts";

export type Job = "extract" | "pack";
export type Runtime = "Deno" | "Node" | "Bun";

/** The command for a job, unless the contestant cannot do it. */
export type Contestant = (
  job: Job,
  from: string,
  to: string,
) => string[] | undefined;

/** Makes a contestant of a script in bench/disk/. */
type Launcher = (name: string) => Contestant;

const launcher =
  (command: (file: string) => string[]): Launcher =>
  (name) =>
  (job, from, to) =>
    name !== "tartan" && /\.(xz|bz2)$/.test(from)
      ? undefined
      : [...command(`${name}.js`), job, from, to];

const inDeno = (root: string): Launcher =>
  launcher((file) => denoRun(`${root}bench/disk/${file}`));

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

const libraries = (script: Launcher): Record<string, Contestant> => ({
  "Tartan": script("tartan"),
  "tar 8": script("tar8"),
  "tar 7 sync": script("tar7"),
  "tar 7 async": script("tar7_async"),
  "modern-tar": script("modern_tar"),
  "tar-fs": script("tar_fs"),
});

function onDeno(scratch: string): Record<string, Contestant> {
  const script = inDeno(ROOT);
  const commit = Deno.env.get("TARTAN_BASELINE");
  return {
    ...libraries(script),
    ...commit && {
      [`Tartan at ${commit}`]: inDeno(`${oldCheckout(scratch, commit)}/`)(
        "tartan",
      ),
    },
    "GNU tar": native("tar"),
    "bsdtar": native("bsdtar"),
    "GNU tar with pigz": (job, from, to) =>
      to.endsWith(".gz") ? native("tar", "-Ipigz")(job, from, to) : undefined,
    "bare loop": (job, from, to) =>
      to.endsWith(".tar") || /small\.tar/.test(from)
        ? script(`bare_${job}`)(job, from.replace(/\.gz$/, ""), to)
        : undefined,
    "two-core loop": (job, from, to) =>
      /small\.tar/.test(from) ? script("two_cores")(job, from, to) : undefined,
  };
}

/** The contestants by name. Node and Bun run Tartan's npm package, built afresh. */
export function contestants(
  runtime: Runtime,
  scratch: string,
): Record<string, Contestant> {
  if (runtime === "Deno") return onDeno(scratch);
  const app = installedApp(scratch);
  const script = launcher((
    file,
  ) => [runtime.toLowerCase(), `${app}/disk/${file}`]);
  return runtime === "Node"
    ? libraries(script)
    : { "Tartan": script("tartan"), "Bun.Archive": script("bun_archive") };
}
