// The rows that work on the disk. Each writes to `out` or `out.tar`, where it is checked.
// deno-lint-ignore-file no-import-prefix

import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import fs from "node:fs";
import { pipeline } from "node:stream/promises";
import * as tar8 from "npm:tar@8.2.3";
import { openTar } from "@tartan/tar";
import * as tartan from "@tartan/tar/fs";
import modern from "../disk/modern_tar.js";

const shell = (line) => execFileSync("sh", ["-ec", line], { encoding: "utf8" });

/** An input's archive and its tree, and where each job writes. */
function load(input) {
  const suffix = input === "modules" ? ".tar.gz" : ".tar";
  return {
    file: input + suffix,
    cwd: input,
    out: `out${suffix}`,
    gzip: input === "modules",
  };
}

/** The kind and the size of everything that has been extracted. */
const checkTree = () =>
  shell("find out ! -type d -printf '%y %s %P\\n' | LC_ALL=C sort | cksum");
const checkArchive = ({ out }) =>
  shell(`mkdir out; tar -xf ${out} -C out`) + checkTree();
const clear = () => shell("rm -rf out out.tar*");

const extracting = {
  load,
  check: checkTree,
  reset: () => clear() + shell("mkdir out"),
};
const overwriting = {
  ...extracting,
  reset: ({ file }) => shell(`mkdir -p out; tar -xf ${file} -C out`),
};
const saving = { load, check: checkArchive, reset: clear };
const editing = {
  ...saving,
  inputs: ["small"],
  reset: ({ file }) => clear() + shell(`cp ${file} out.tar`),
};

const plain = ({ file }) => tartan.extract(file, "out");
const byTar8 = ({ file }) =>
  tar8.extractSync({ file, cwd: "out", preserveOwner: false });
const treeOf = ({ cwd }, options) =>
  tartan.readTree("pkg", { cwd, ...options });
const savedByTar8 = ({ cwd, out, gzip }) =>
  tar8.createSync({ file: out, cwd, gzip }, ["pkg"]);
const MEMBER = "pkg/m0/d0/file0.js";

export const DISK_ROWS = {
  "extract": {
    ...extracting,
    inputs: [
      "tiny",
      "small",
      "medium",
      "huge",
      "modules",
      "links",
      "directories",
    ],
    Tartan: plain,
    "tar 8": byTar8,
    "modern-tar": ({ file }) => modern.extract(file, "out"),
  },
  "extract, holes": {
    ...extracting,
    inputs: ["sparse"],
    Tartan: plain,
    "GNU tar": () => shell("tar -xf sparse.tar -C out"),
  },
  "extract, over a tree": {
    ...overwriting,
    inputs: ["small"],
    Tartan: plain,
    "tar 8": byTar8,
  },
  "extract, replacing a tree": {
    ...overwriting,
    inputs: ["small"],
    Tartan: ({ file }) => tartan.extract(file, "out", { atomic: "replace" }),
    "tar 8"(input) {
      fs.rmSync("out/pkg", { recursive: true });
      byTar8(input);
    },
  },
  "extract, onProgress": {
    ...extracting,
    inputs: ["small"],
    Tartan: ({ file }) => tartan.extract(file, "out", { onProgress() {} }),
    "itself, plain": plain,
  },
  "extractEntries": {
    ...extracting,
    inputs: ["small"],
    Tartan: async ({ file }) =>
      tartan.extractEntries(await openTar(tartan.fileSource(file)), "out"),
    "tar 8": byTar8,
  },
  "extractEntry": {
    ...extracting,
    inputs: ["small"],
    Tartan: async ({ file }) =>
      tartan.extractEntry(
        await (await openTar(tartan.fileSource(file))).get(MEMBER),
        "out",
      ),
    "tar 8": ({ file }) => tar8.extractSync({ file, cwd: "out" }, [MEMBER]),
  },
  "compareTar": {
    load,
    inputs: ["small"],
    async Tartan({ file, cwd }) {
      let count = 0;
      for await (const _ of tartan.compareTar(file, cwd)) count++;
      return count;
    },
    "tar 8"({ file, cwd }) {
      let count = 0;
      for (const entry of tar8.entriesSync(fs.readFileSync(file))) {
        const stat = fs.lstatSync(`${cwd}/${entry.path}`);
        if (
          stat.isFile() &&
          !fs.readFileSync(`${cwd}/${entry.path}`).equals(entry.bytes())
        ) count++;
      }
      return count;
    },
  },
  "saveTar": {
    ...saving,
    inputs: [
      "tiny",
      "small",
      "medium",
      "huge",
      "modules",
      "links",
      "directories",
    ],
    Tartan: (input) => tartan.saveTar(input.out, treeOf(input)),
    "tar 8": savedByTar8,
    "modern-tar": ({ cwd, out }) => modern.pack(cwd, out),
  },
  "saveTar, digest": {
    ...saving,
    inputs: ["small"],
    Tartan: (input) =>
      tartan.saveTar(input.out, treeOf(input), { digest: "sha256" }),
    "tar 8"(input) {
      savedByTar8(input);
      createHash("sha256").update(fs.readFileSync(input.out)).digest();
    },
  },
  "pack": {
    ...saving,
    inputs: ["small"],
    Tartan: ({ cwd, out }) =>
      pipeline(tartan.pack("pkg", { cwd }), fs.createWriteStream(out)),
    "tar 8": savedByTar8,
  },
  "appendTar": {
    ...editing,
    Tartan: ({ cwd, out }) =>
      tartan.appendTar(out, tartan.readTree(MEMBER, { cwd })),
    "tar 8": ({ cwd, out }) => tar8.replaceSync({ file: out, cwd }, [MEMBER]),
  },
  "updateTar": {
    ...editing,
    Tartan: (input) => tartan.updateTar(input.out, treeOf(input)),
    "tar 8": ({ cwd, out }) => tar8.updateSync({ file: out, cwd }, ["pkg"]),
  },
  "deleteFromTar": {
    ...editing,
    Tartan: ({ out }) => tartan.deleteFromTar(out, [MEMBER]),
    "tar 8": ({ out }) => tar8.deleteSync({ file: out }, [MEMBER]),
  },
};
