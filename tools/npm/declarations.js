// Type checks the source, and keeps the declarations that an export reaches.

import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { rollup } from "rollup";
import { dts } from "rollup-plugin-dts";
import ts from "typescript";
import { COMPILER_OPTIONS, ENTRY_POINTS, STAND_INS } from "./project.js";

/** Writes the declarations of every source file, public or not. */
function emit(outDir) {
  const { options } = ts.convertCompilerOptionsFromJson({
    ...COMPILER_OPTIONS,
    target: "es2022",
    module: "nodenext",
    lib: ["esnext", "dom", "dom.iterable", "dom.asynciterable"],
    types: ["node"],
    declaration: true,
    emitDeclarationOnly: true,
    allowImportingTsExtensions: true,
    skipLibCheck: true,
    rootDir: ".",
    outDir,
    paths: Object.fromEntries(
      [...STAND_INS].map(([name, path]) => [name, [path]]),
    ),
  }, process.cwd());
  const program = ts.createProgram(Object.values(ENTRY_POINTS), options);
  const { diagnostics } = program.emit();
  const problems = [...ts.getPreEmitDiagnostics(program), ...diagnostics];
  if (problems.length > 0) {
    const host = ts.createCompilerHost(options);
    throw new Error(ts.formatDiagnostics(problems, host));
  }
}

const withTabs = (code) =>
  code.replace(/^(?: {4})+/gm, (spaces) => "\t".repeat(spaces.length / 4));

async function rollUp(from, dir) {
  const bundle = await rollup({
    input: Object.fromEntries(
      Object.keys(ENTRY_POINTS).map((it) => [it, join(from, `${it}.d.ts`)]),
    ),
    external: /^node:/,
    // Only internal declarations name Node's types, so users need not have them.
    treeshake: { moduleSideEffects: false },
    plugins: [dts(), { name: "tabs", renderChunk: withTabs }],
    onwarn(warning) {
      if (warning.code !== "UNUSED_EXTERNAL_IMPORT") throw warning;
    },
  });
  await bundle.write({
    dir,
    entryFileNames: "[name].d.ts",
    chunkFileNames: ({ name }) => `types/${name.replace(/\.d$/, "")}.d.ts`,
    minifyInternalExports: false,
  });
}

/** Writes a `.d.ts` for each entry point, and the chunks that they share. */
export async function bundleDeclarations(dir) {
  const scratch = mkdtempSync(join(tmpdir(), "tartan-types-"));
  try {
    emit(scratch);
    await rollUp(scratch, dir);
  } finally {
    rmSync(scratch, { recursive: true });
  }
}
