// Each contestant, driven the fastest way that its documentation shows. A job
// that one cannot do is left out. This is JavaScript since peers' types clash.
// deno-lint-ignore-file no-import-prefix

import { Buffer } from "node:buffer";
import { pipeline } from "node:stream/promises";
import * as modern from "npm:modern-tar@0.8.7";
import * as modernFs from "npm:modern-tar@0.8.7/fs";
import * as nano from "npm:nanotar@0.3.0";
import * as tar7 from "npm:tar@7.5.24";
import * as tar8 from "npm:tar@8.2.3";
import tarStream from "npm:tar-stream@3.3.0";
import { pack } from "../io/fs/mod.ts";
import * as ownStd from "../io/std/mod.ts";
import { readTar, writeTar } from "../mod.ts";
import { isGzip } from "./disk/contestant.js";
import modernOnDisk from "./disk/modern_tar.js";
import tar7OnDisk from "./disk/tar7.js";
import tar8OnDisk from "./disk/tar8.js";
import tarFsOnDisk from "./disk/tar_fs.js";
import tartanOnDisk from "./disk/tartan.js";
import { MTIME } from "./workloads.ts";

// list(stream, see) and read(stream, see) call see(path, size) for each entry.
// write(files) gives chunks. extract(file, directory) and pack(directory, file)
// use gzip where the file's name says so.

const whole = (stream) => new Response(stream).bytes();

async function parseWithTar7(stream, onReadEntry) {
  const parser = new tar7.Parser({ onReadEntry });
  const ended = new Promise((resolve) => parser.on("end", resolve));
  for await (const chunk of stream) {
    parser.write(Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length));
  }
  parser.end();
  await ended;
}

function parseWithTarStream(stream, onEntry) {
  return pipeline(stream, tarStream.extract().on("entry", onEntry));
}

function gather(body, done) {
  const parts = [];
  body.on("data", (part) => parts.push(part));
  body.on(
    "end",
    () => done(parts.length === 1 ? parts[0] : Buffer.concat(parts)),
  );
}

async function run(program, ...args) {
  const { success } = await new Deno.Command(program, { args }).spawn().status;
  if (!success) throw new Error(`${program} failed`);
}

function native(program) {
  return {
    extract: (file, directory) =>
      run(
        program,
        "-xf",
        file,
        "--no-same-owner",
        "--no-same-permissions",
        "-C",
        directory,
      ),
    pack: (directory, file) =>
      run(program, isGzip(file) ? "-czf" : "-cf", file, "-C", directory, "pkg"),
  };
}

export const PEERS = {
  "Tartan": {
    async list(stream, see) {
      for await (const entry of readTar(stream)) see(entry.path, entry.size);
    },
    async read(stream, see) {
      for await (const entry of readTar(stream)) {
        see(entry.path, (await entry.bytes()).length);
      }
    },
    write: (files) =>
      writeTar(files.map(({ path, body }) => ({ path, body, mtime: MTIME }))),
    ...tartanOnDisk,
  },
  "Tartan, as a stream": {
    pack: (cwd, file) =>
      Deno.writeFile(
        file,
        pack("pkg", { cwd, compression: isGzip(file) ? "gzip" : undefined }),
      ),
  },
  "modern-tar": {
    async list(stream, see) {
      for await (
        const { header, body } of stream.pipeThrough(modern.createTarDecoder())
      ) {
        see(header.name, header.size);
        await body.cancel();
      }
    },
    async read(stream, see) {
      for (const { header, data } of await modern.unpackTar(stream)) {
        see(header.name, data.length);
      }
    },
    write: (files) =>
      modernFs.packTar(
        files.map(({ path, body }) => ({
          type: "content",
          target: path,
          content: body,
          mtime: MTIME,
        })),
      ),
    ...modernOnDisk,
  },
  "tar 8": {
    async list(stream, see) {
      for await (const entry of tar8.entries(stream)) {
        see(entry.path, entry.size);
      }
    },
    async read(stream, see) {
      for await (const entry of tar8.entries(stream)) {
        see(entry.path, (await entry.bytes()).length);
      }
    },
    write: (files) =>
      tar8.create(
        {},
        files.map(({ path, body }) =>
          new tar8.WriteEntry({ path, mode: 0o644, mtime: MTIME }, body)
        ),
      ),
    ...tar8OnDisk,
  },
  "tar 7": {
    list: (stream, see) =>
      parseWithTar7(stream, (entry) => {
        see(entry.path, entry.size);
        entry.resume();
      }),
    read: (stream, see) =>
      parseWithTar7(
        stream,
        (entry) => gather(entry, (bytes) => see(entry.path, bytes.length)),
      ),
    ...tar7OnDisk,
  },
  "tar-stream, tar-fs": {
    list: (stream, see) =>
      parseWithTarStream(stream, (header, body, next) => {
        see(header.name, header.size);
        body.on("end", next).resume();
      }),
    read: (stream, see) =>
      parseWithTarStream(
        stream,
        (header, body, next) =>
          gather(body, (bytes) => {
            see(header.name, bytes.length);
            next();
          }),
      ),
    write(files) {
      const pack = tarStream.pack();
      for (const { path, body } of files) {
        pack.entry({ name: path, mtime: MTIME }, body);
      }
      pack.finalize();
      return pack;
    },
    ...tarFsOnDisk,
  },
  // It has no streams, so it is given the whole archive and gives the whole back.
  "nanotar": {
    async list(stream, see) {
      for (
        const { name, size } of nano.parseTar(await whole(stream), {
          metaOnly: true,
        })
      ) see(name, size);
    },
    async read(stream, see) {
      for (const { name, data } of nano.parseTar(await whole(stream))) {
        see(name, data?.length ?? 0);
      }
    },
    write: (
      files,
    ) => [
      nano.createTar(
        files.map(({ path, body }) => ({
          name: path,
          data: body,
          attrs: { mtime: +MTIME },
        })),
      ),
    ],
  },
  "GNU tar": native("tar"),
  "bsdtar": native("bsdtar"),
};

/** The jobs of a module that has the API of @std/tar. */
function stdJobs(std) {
  const each = async (stream, visit) => {
    for await (const entry of stream.pipeThrough(new std.UntarStream())) {
      if (entry.header.typeflag === "x") await entry.readable.cancel();
      else await visit(entry);
    }
  };
  return {
    list: (stream, see) =>
      each(
        stream,
        (
          { path, header, readable },
        ) => (see(path, header.size), readable?.cancel()),
      ),
    read: (stream, see) =>
      each(
        stream,
        async ({ path, readable }) => see(path, (await whole(readable)).length),
      ),
    write: (files) =>
      ReadableStream.from(files.map(({ path, body }) => (
        {
          type: "file",
          path,
          size: body.length,
          readable: ReadableStream.from([body.slice()]),
        }
      ))).pipeThrough(new std.TarStream()),
  };
}

PEERS["Tartan's /std"] = stdJobs(ownStd);
// An import map can say where @std/tar is; otherwise it comes from JSR.
for (const specifier of ["@std/tar", "jsr:@std/tar@0.1.10"]) {
  const std = await import(specifier).catch(() => undefined);
  if (!std) continue;
  PEERS["@std/tar"] = stdJobs(std);
  break;
}
