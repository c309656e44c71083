import { extract, readTree, saveTar } from "@tartan/tar/fs";
import { contestant, isGzip } from "./contestant.js";

export default await contestant(import.meta, {
  extract,
  pack: (cwd, file) =>
    saveTar(file, readTree("pkg", { cwd }), {
      compression: isGzip(file) ? "gzip" : undefined,
    }),
});
