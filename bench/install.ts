// Copies of Tartan for the benchmarks to run: the npm package, and an old commit.

import { existsSync } from "node:fs";
import { dirname } from "node:path";
import { fileURLToPath } from "node:url";
import { run, shell } from "./measure.ts";

/** The checkout's folder, with a slash at the end. */
export const ROOT: string = fileURLToPath(new URL("..", import.meta.url));

/** Copies the benchmark's scripts with each `npm:` import as an alias, and gives what to install. */
function copyScripts(app: string): string[] {
  const aliases = new Set<string>();
  for (
    const name of shell("ls disk/*.js wide/*.js", `${ROOT}bench`).split("\n")
  ) {
    Deno.mkdirSync(dirname(`${app}/${name}`), { recursive: true });
    const code = Deno.readTextFileSync(`${ROOT}bench/${name}`).replace(
      /npm:([\w-]+)@(\d+)[\d.]+/g,
      (specifier: string, peer: string, major: string): string => {
        aliases.add(`${peer}${major}@${specifier}`);
        return `${peer}${major}`;
      },
    );
    Deno.writeTextFileSync(`${app}/${name}`, code);
  }
  return [...aliases];
}

/** A folder with the benchmark's scripts, the built package and its peers. */
export function installedApp(scratch: string): string {
  const app = `${scratch}/app`;
  if (existsSync(app)) return app;
  Deno.mkdirSync(app);
  // Not in `scratch`, since /dev/shm may forbid running the build's programs.
  const clone = Deno.makeTempDirSync();
  try {
    shell(
      `git -C ${ROOT} ls-files -coz --exclude-standard | tar -C ${ROOT} --null -T - -c | tar -x
      npm install --silent --ignore-scripts; npm pack --silent --pack-destination ${app}
      cd ${app}; echo '{ "type": "module" }' >package.json
      npm install --silent ./*.tgz ${copyScripts(app).join(" ")}`,
      clone,
    );
  } finally {
    Deno.removeSync(clone, { recursive: true });
  }
  return app;
}

/** A folder with the project as it was at `commit`. */
export function oldCheckout(scratch: string, commit: string): string {
  const folder = `${scratch}/baseline`;
  if (existsSync(folder)) return folder;
  Deno.mkdirSync(folder);
  run(["git", "archive", "-o", `${folder}.tar`, commit], ROOT);
  run(["tar", "-xf", `${folder}.tar`], folder);
  return folder;
}
