// The jobs of a library that only has Node streams.

import { createReadStream, createWriteStream } from "node:fs";
import { pipeline } from "node:stream/promises";
import { createGunzip, createGzip } from "node:zlib";
import { isGzip } from "./contestant.js";

const zlibFor = (file, create) => isGzip(file) ? [create()] : [];

export const throughStreams = (unpack, pack) => ({
  extract: (file, directory) =>
    pipeline(
      createReadStream(file),
      ...zlibFor(file, createGunzip),
      unpack(directory),
    ),
  pack: (directory, file) =>
    pipeline(
      pack(directory),
      ...zlibFor(file, createGzip),
      createWriteStream(file),
    ),
});
