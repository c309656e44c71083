// What the build takes from the project's Deno configuration.

import { readFileSync } from "node:fs";
import { resolve } from "node:path";

const readJson = (path) => JSON.parse(readFileSync(path, "utf8"));
const config = readJson("deno.json");

export const COMPILER_OPTIONS = config.compilerOptions;

/** Each entry point's source, by its path in the package without a suffix. */
export const ENTRY_POINTS = Object.fromEntries(
  Object.values(config.exports)
    .map((path) => [path.slice("./".length, -".ts".length), resolve(path)]),
);

/** The file that stands in for each @std package. */
export const STAND_INS = new Map(
  Object.entries(readJson("tools/offline/import_map.json").imports)
    .filter(([name]) => name.startsWith("@std/"))
    .map(([name, path]) => [name, resolve("tools/offline", path)]),
);
