// deno-lint-ignore-file no-import-prefix
import { packTar, unpackTar } from "npm:modern-tar@0.8.7/fs";
import { contestant } from "./contestant.js";
import { throughStreams } from "./streams.js";

export default await contestant(
  import.meta,
  throughStreams(unpackTar, packTar),
);
