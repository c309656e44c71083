// deno-lint-ignore-file no-import-prefix
import { createSync, extractSync } from "npm:tar@8.2.3";
import { contestant, isGzip } from "./contestant.js";

export default await contestant(import.meta, {
  extract: (file, cwd) => extractSync({ file, cwd, preserveOwner: false }),
  pack: (cwd, file) => createSync({ file, cwd, gzip: isGzip(file) }, ["pkg"]),
});
