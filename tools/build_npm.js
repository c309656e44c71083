// Builds dist/ for npm: JavaScript and types, with the stand-ins for @std. It is
// JavaScript itself, since npm runs it on Node 20 when installing from git.

import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, posix } from "node:path";
import process from "node:process";
import ts from "typescript";

const readJson = (path) => JSON.parse(readFileSync(path, "utf8"));
const { exports, compilerOptions } = readJson("deno.json");
const standIns = Object.entries(
  readJson("tools/offline/import_map.json").imports,
)
  .filter(([name]) => name.startsWith("@std/"))
  .map(([name, path]) => [name, posix.join("tools/offline", path)]);

const { options } = ts.convertCompilerOptionsFromJson({
  ...compilerOptions,
  target: "es2022",
  module: "nodenext",
  lib: ["esnext", "dom", "dom.iterable", "dom.asynciterable"],
  types: ["node"],
  declaration: true,
  rewriteRelativeImportExtensions: true,
  skipLibCheck: true,
  rootDir: ".",
  outDir: "dist",
  paths: Object.fromEntries(
    standIns.map(([name, path]) => [name, [`${process.cwd()}/${path}`]]),
  ),
}, process.cwd());

/** Points @std at its stand-ins, and declarations at the files that exist. */
function write(path, text) {
  const here = posix.relative(options.outDir, posix.dirname(path));
  for (const [name, target] of standIns) {
    text = text.replaceAll(
      `from "${name}";`,
      `from "${posix.relative(here, target)}";`,
    );
  }
  // Only internal declarations name Node's types, so users need not have them.
  if (path.endsWith(".d.ts")) {
    text = text.replace(/^(?=import .* from "node:)/gm, "// @ts-ignore\n");
  }
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, text.replace(/(from "\.[^"]*)\.ts"/g, '$1.js"'));
}

rmSync("dist", { recursive: true, force: true });
const program = ts.createProgram(Object.values(exports), options);
const emitted = program.emit(undefined, write);
const problems = [...ts.getPreEmitDiagnostics(program), ...emitted.diagnostics];
if (problems.length > 0) {
  console.error(ts.formatDiagnostics(problems, ts.createCompilerHost(options)));
  process.exit(1);
}
writeFileSync(
  "dist/tartan.js",
  `#!/usr/bin/env node
import process from "node:process";
import { main } from "./cli/main.js";
process.exit(await main(process.argv.slice(2)));
`,
  { mode: 0o755 },
);
