// Copies of Tartan for the benchmarks to run: the npm package, and an old commit.

import { existsSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { run, shell } from "./measure.ts";

/** The checkout's folder, with a slash at the end. */
export const ROOT: string = fileURLToPath(new URL("..", import.meta.url));

/** Copies bench/disk/ with each `npm:` import as an alias, and gives what to install. */
function copyScripts(app: string): string[] {
  const aliases = new Set<string>();
  for (const { name } of Deno.readDirSync(`${ROOT}bench/disk`)) {
    const code = Deno.readTextFileSync(`${ROOT}bench/disk/${name}`).replace(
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

/** A folder with the scripts of bench/disk/, the built package and its peers. */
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
