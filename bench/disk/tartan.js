import { extract, readTree, saveTar } from "@tartan/tar/fs";
import { contestant } from "./contestant.js";

export default await contestant(import.meta, {
  extract,
  pack: (cwd, file) => saveTar(file, readTree("pkg", { cwd })),
});
