// Bundles the JavaScript. Each module is in one chunk, so a class is the same
// class from every entry point.

import { basename, dirname, relative, sep } from "node:path";
import { transform } from "esbuild";
import { rollup } from "rollup";
import { chunkChooser, isPlanned } from "./chunks.js";
import { ENTRY_POINTS, STAND_INS } from "./project.js";
import { markPure } from "./pure.js";

const typescript = {
  name: "typescript",
  resolveId: (name) => STAND_INS.get(name),
  async transform(source, sourcefile) {
    // No `keepNames`: its helper would be missing from a function sent to a worker.
    const { code } = await transform(source, {
      sourcefile,
      loader: "ts",
      target: "es2022",
    });
    // Nobody shakes parts out of the command.
    const isCommand = relative(".", sourcefile).split(sep)[0] === "cli";
    return isCommand ? code : markPure(code);
  },
};

/** A chunk that Rollup named for a file takes its folder too: `xz_stream.js`. */
function chunkPath({ name, moduleIds }) {
  const file = moduleIds.at(-1);
  return file && !isPlanned(name)
    ? `chunks/${basename(dirname(file))}_${name}.js`
    : `chunks/${name}.js`;
}

/** Writes a `.js` for each entry point, and the chunks that they load. */
export async function bundleCode(dir) {
  const bundle = await rollup({
    input: ENTRY_POINTS,
    external: /^node:/,
    // It would fit a function to the calls in sight, and a worker's are not.
    treeshake: false,
    plugins: [typescript],
    onwarn(warning) {
      throw warning;
    },
  });
  await bundle.write({
    dir,
    manualChunks: chunkChooser(),
    onlyExplicitManualChunks: true,
    chunkFileNames: chunkPath,
    generatedCode: "es2015",
    hoistTransitiveImports: false,
    minifyInternalExports: false,
  });
}
