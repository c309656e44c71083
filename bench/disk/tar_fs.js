// deno-lint-ignore-file no-import-prefix
import { Readable } from "node:stream";
import tarFs from "npm:tar-fs@3.1.5";
import { contestant } from "./contestant.js";
import { throughStreams } from "./streams.js";

export default await contestant(
  import.meta,
  throughStreams(
    (directory) => tarFs.extract(directory, { chown: false }),
    (directory) => Readable.from(tarFs.pack(directory, { entries: ["pkg"] })),
  ),
);
