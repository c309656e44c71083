// Bun.Archive holds a whole archive in memory. It cannot walk a tree, so packing
// gives it each file's bytes, and stores no directory, mode or time.

import { readFileSync } from "node:fs";
import { contestant, isGzip } from "./contestant.js";

const { Archive, Glob } = globalThis.Bun;

export default await contestant(import.meta, {
  extract: (file, directory) =>
    new Archive(readFileSync(file)).extract(directory),
  pack(cwd, file) {
    const files = {};
    for (const path of new Glob("pkg/**").scanSync({ cwd, dot: true })) {
      files[path] = readFileSync(`${cwd}/${path}`);
    }
    return Archive.write(file, files, isGzip(file) ? { compress: "gzip" } : {});
  },
});
