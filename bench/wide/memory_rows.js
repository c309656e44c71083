// The rows that work in memory. Each contestant gives a count, and all must agree.
// deno-lint-ignore-file no-import-prefix

import { Buffer } from "node:buffer";
import { readFileSync } from "node:fs";
import * as modern from "npm:modern-tar@0.8.7";
import * as tar8 from "npm:tar@8.2.3";
import * as tartan from "@tartan/tar";
import * as std from "@tartan/tar/std";

const MTIME = new Date(1_700_000_000_000);

function chunked(bytes) {
  let at = 0;
  return new ReadableStream({
    pull(controller) {
      if (at >= bytes.length) return controller.close();
      controller.enqueue(bytes.subarray(at, at + 2 ** 16));
      at += 2 ** 16;
    },
  });
}

async function sum(items, sizeOf) {
  let total = 0;
  for await (const item of items) total += await sizeOf(item);
  return total;
}

function sumSync(items, sizeOf) {
  let total = 0;
  for (const item of items) total += sizeOf(item);
  return total;
}

async function lengthOf(stream) {
  let total = 0;
  for await (const chunk of stream ?? []) total += chunk.length;
  return total;
}

async function listed(entries) {
  let total = 0;
  for await (const { size } of entries) total += size;
  return total;
}

async function whole(entries, how = "bytes") {
  let total = 0;
  for await (const entry of entries) total += (await entry[how]()).length;
  return total;
}

const decoded = (bytes) =>
  chunked(bytes).pipeThrough(modern.createTarDecoder());
const unpacked = async (source) =>
  sumSync(await modern.unpackTar(source), ({ data }) => data?.length ?? 0);

const STREAMING_PEERS = {
  "tar 8": (bytes) =>
    sum(tar8.entries(chunked(bytes)), (entry) => lengthOf(entry.body)),
  "modern-tar": (bytes) => sum(decoded(bytes), ({ body }) => lengthOf(body)),
};
const PARSING_PEERS = {
  "tar 8": (bytes) =>
    sumSync(tar8.entriesSync(bytes), (entry) => entry.bytes().length),
  "modern-tar": unpacked,
};

const READING = {
  "readTar, listing": {
    inputs: ["small"],
    Tartan: (bytes) => listed(tartan.readTar(chunked(bytes))),
    "tar 8": (bytes) => listed(tar8.entries(chunked(bytes))),
  },
  "readTar, bytes()": {
    inputs: ["tiny", "tiny gzip", "small", "medium"],
    Tartan: (bytes) => whole(tartan.readTar(chunked(bytes))),
    "tar 8": (bytes) => whole(tar8.entries(chunked(bytes))),
  },
  "readTar, text()": {
    inputs: ["small"],
    Tartan: (bytes) => whole(tartan.readTar(chunked(bytes)), "text"),
    "tar 8": (bytes) => whole(tar8.entries(chunked(bytes)), "text"),
  },
  "readTar, readable": {
    inputs: ["small", "huge"],
    Tartan: (bytes) =>
      sum(tartan.readTar(chunked(bytes)), (entry) => lengthOf(entry.readable)),
    ...STREAMING_PEERS,
  },
  "UntarStream": {
    inputs: ["small"],
    Tartan: (bytes) =>
      whole(chunked(bytes).pipeThrough(new tartan.UntarStream())),
    "tar 8": (bytes) => whole(tar8.entries(chunked(bytes))),
    "modern-tar": STREAMING_PEERS["modern-tar"],
  },
  "UntarStream of /std": {
    inputs: ["small"],
    Tartan: (bytes) =>
      sum(
        chunked(bytes).pipeThrough(new std.UntarStream()),
        ({ readable }) => lengthOf(readable),
      ),
    ...STREAMING_PEERS,
  },
  "parseTar": {
    inputs: ["tiny", "tiny gzip", "small"],
    Tartan: (bytes) =>
      sumSync(tartan.parseTar(bytes), ({ body }) => body.length),
    ...PARSING_PEERS,
  },
  "detectTar": {
    inputs: ["tiny"],
    Tartan: async (bytes) => await tartan.detectTar(bytes) ? 1 : 0,
    "tar 8": async (bytes) => {
      for await (const _ of tar8.entries(bytes)) return 1;
    },
  },
  "openTar, each entry": {
    inputs: ["tiny", "small"],
    Tartan: async (bytes) => whole(await tartan.openTar(bytes)),
    "tar 8": (bytes) => whole(tar8.entries(bytes)),
  },
  "openTar, all at once": {
    inputs: ["small"],
    async Tartan(bytes) {
      const all = await Promise.all(
        [...await tartan.openTar(bytes)].map((entry) => entry.bytes()),
      );
      return sumSync(all, ({ length }) => length);
    },
    async "itself, in turn"(bytes) {
      const all = [];
      for (const entry of await tartan.openTar(bytes)) {
        all.push(await entry.bytes());
      }
      return sumSync(all, ({ length }) => length);
    },
  },
};

const forTar8 = (files) =>
  files.map(({ path, body }) =>
    new tar8.WriteEntry({ path, mode: 0o644, mtime: MTIME }, body)
  );
const forModern = (files) =>
  files.map(({ path, body }) => ({
    header: { name: path, size: body.length, mtime: MTIME },
    body,
  }));
const forTartan = (files) =>
  files.map(({ path, body }) => ({ path, body, mtime: MTIME }));
const WRITING_PEERS = {
  "tar 8": (files) => lengthOf(tar8.create({}, forTar8(files))),
  "modern-tar": async (files) =>
    (await modern.packTar(forModern(files))).length,
};

function* forStd(files) {
  for (const { path, body } of files) {
    yield { type: "file", path, size: body.length, readable: chunked(body) };
  }
}

const WRITING = {
  "writeTar": {
    inputs: ["tiny", "small", "medium"],
    Tartan: (files) => lengthOf(tartan.writeTar(forTartan(files))),
    ...WRITING_PEERS,
  },
  "TarStream": {
    inputs: ["small"],
    Tartan: (files) =>
      lengthOf(
        ReadableStream.from(forTartan(files)).pipeThrough(
          new tartan.TarStream(),
        ),
      ),
    ...WRITING_PEERS,
  },
  "TarStream of /std": {
    inputs: ["small"],
    Tartan: (files) =>
      lengthOf(
        ReadableStream.from(forStd(files)).pipeThrough(new std.TarStream()),
      ),
    "modern-tar": async (files) =>
      (await modern.packTar(
        forModern(files).map(({ header, body }) => ({
          header,
          body: chunked(body),
        })),
      )).length,
  },
  "buildTar": {
    inputs: ["tiny", "small", "medium"],
    Tartan: (files) => tartan.buildTar(forTartan(files)).length,
    "tar 8": (files) =>
      Buffer.concat([...tar8.createSync({}, forTar8(files))]).length,
    "modern-tar": WRITING_PEERS["modern-tar"],
  },
  "tarSize": {
    inputs: ["small"],
    Tartan: (files) => tartan.tarSize(forTartan(files)),
    "tar 8": (files) =>
      sumSync(tar8.createSync({}, forTar8(files)), ({ length }) => length),
  },
};

function archiveOf(input) {
  const bytes = readFileSync(
    input.replace(" gzip", ".tar.gz").replace(/^\w+$/, "$&.tar"),
  );
  return new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.length);
}

const filesOf = (input) =>
  tartan.parseTar(archiveOf(input)).filter(({ type }) => type === "file");

const withInput = (table, load) =>
  Object.entries(table).map(([name, row]) => [name, { ...row, load }]);

/** Each row has its `inputs`, a function that loads one, and its contestants. */
export const MEMORY_ROWS = Object.fromEntries([
  ...withInput(READING, archiveOf),
  ...withInput(WRITING, filesOf),
]);
