// Which modules share a file. A runtime pays for each file that it loads, and
// left alone a bundler makes one for every set of importers: 38 for `/fs`.

import { resolve } from "node:path";

/** The modules that importing `paths` loads at once, themselves included. */
function loadedBy(paths, getModuleInfo) {
  const found = new Set(paths.map((path) => resolve(path)));
  for (const id of found) {
    const module = getModuleInfo(id);
    if (!module) throw new Error(`Cannot plan chunks: nothing imports ${id}`);
    for (const imported of module.importedIds) found.add(imported);
  }
  return found;
}

const ROOT = ["mod.ts"];
const FS = ["io/fs/mod.ts"];
const COMMAND = ["cli/main.ts"];
const EXTRACT = ["cli/read/extract.ts"];
const PACK = ["cli/write/create.ts"];

/**
 * A module goes in the first chunk whose uses all load it, so a chunk imports only
 * from those above it, and the root loads nothing of the disk. Rollup places the
 * rest, which includes all that is only imported dynamically.
 */
// deno-fmt-ignore
const CHUNKS = {
  core:       [ROOT, EXTRACT],
  writing:    [ROOT, FS],
  disk:       [FS, EXTRACT, PACK],
  extracting: [FS, EXTRACT],
  packing:    [FS, PACK],
  command:    [COMMAND],
};

/** Whether a chunk is one of those above. */
export const isPlanned = (name) => Object.hasOwn(CHUNKS, name);

function plan(getModuleInfo) {
  const chunkOf = new Map();
  for (const [name, uses] of Object.entries(CHUNKS)) {
    const [first, ...rest] = uses.map((use) => loadedBy(use, getModuleInfo));
    for (const id of first) {
      // An entry point keeps its own file, where `import.meta.main` can be true.
      if (chunkOf.has(id) || getModuleInfo(id).isEntry) continue;
      if (rest.every((loaded) => loaded.has(id))) chunkOf.set(id, name);
    }
  }
  return chunkOf;
}

/** Makes Rollup's `manualChunks`. */
export function chunkChooser() {
  let chunkOf;
  return (id, { getModuleInfo }) => (chunkOf ??= plan(getModuleInfo)).get(id);
}
