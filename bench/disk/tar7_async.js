// deno-lint-ignore-file no-import-prefix
import { c, x } from "npm:tar@7.5.24";
import { contestant, isGzip } from "./contestant.js";

export default await contestant(import.meta, {
  extract: (file, cwd) => x({ file, cwd, preserveOwner: false }),
  pack: (cwd, file) => c({ file, cwd, gzip: isGzip(file) }, ["pkg"]),
});
