// Tartan against its peers. They take turns in one process, and every result is
// checked against the files that the workload was made of.

import { Buffer } from "node:buffer";
import { gzipSync } from "node:zlib";
import { parseTar } from "../mod.ts";
import { PEERS } from "./peers.js";
import {
  archive,
  type File,
  large,
  shuffled,
  SMALL,
  stream,
} from "./workloads.ts";

type See = (path: string, size: number) => void;
type Chunks = Iterable<Uint8Array> | AsyncIterable<Uint8Array>;

interface Peer {
  list?(stream: ReadableStream<Uint8Array>, see: See): Promise<unknown>;
  read?(stream: ReadableStream<Uint8Array>, see: See): Promise<unknown>;
  write?(files: File[]): Chunks;
  extract?(file: string, directory: string): unknown;
  pack?(directory: string, file: string): unknown;
}

/** Does a job once and gives its time, or `undefined` if the peer cannot. */
type Job = (peer: Peer, isFirst: boolean) => Promise<number | undefined>;

const ROUNDS = { memory: 21, disk: 5 };

async function time(work: () => unknown): Promise<number> {
  // A pause for the collector, so that nobody pays for the last one's garbage.
  await new Promise((resolve) => setTimeout(resolve, 100));
  const start = performance.now();
  await work();
  return performance.now() - start;
}

function check(
  files: File[],
  contentOf: (path: string) => Uint8Array | undefined,
): void {
  for (const { path, body } of files) {
    const found = contentOf(path);
    if (!found || Buffer.compare(found, body) !== 0) {
      throw new Error(`${path} came out wrong`);
    }
  }
}

function checkArchive(bytes: Uint8Array): void {
  const bodies = new Map(parseTar(bytes).map(({ path, body }) => [path, body]));
  check(SMALL, (path) => bodies.get(path));
}

function reading(how: "list" | "read", bytes: Uint8Array<ArrayBuffer>): Job {
  return async (peer) => {
    if (!peer[how]) return;
    let count = 0;
    const see: See = (path, size) => {
      if (path === SMALL[count].path && size === SMALL[count].body.length) {
        count++;
      }
    };
    const elapsed = await time(() => peer[how]!(stream(bytes), see));
    if (count !== SMALL.length) {
      throw new Error(`entry ${count} came out wrong`);
    }
    return elapsed;
  };
}

const writing: Job = async (peer, isFirst) => {
  if (!peer.write) return;
  const kept: Uint8Array[] = [];
  const elapsed = await time(async () => {
    for await (const chunk of peer.write!(SMALL)) if (isFirst) kept.push(chunk);
  });
  if (isFirst) checkArchive(Buffer.concat(kept));
  return elapsed;
};

function extracting(file: string, files: File[]): Job {
  return async (peer, isFirst) => {
    if (!peer.extract) return;
    const out = `${file}.out`;
    Deno.mkdirSync(out);
    try {
      const elapsed = await time(() => peer.extract!(file, out));
      if (isFirst) check(files, (path) => Deno.readFileSync(`${out}/${path}`));
      return elapsed;
    } finally {
      Deno.removeSync(out, { recursive: true });
    }
  };
}

function packing(tree: string, file: string): Job {
  return async (peer, isFirst) => {
    if (!peer.pack) return;
    const elapsed = await time(() => peer.pack!(tree, file));
    if (isFirst) checkArchive(Deno.readFileSync(file));
    Deno.removeSync(file);
    return elapsed;
  };
}

async function* jobs(scratch: string): AsyncGenerator<[string, Job]> {
  for (const [label, format] of [["", "ustar"], [", PAX", "pax"]] as const) {
    const bytes = archive(SMALL, format);
    yield [`list${label}`, reading("list", bytes)];
    yield [`read${label}`, reading("read", bytes)];
  }
  yield ["write", writing];
  const save = (name: string, bytes: Uint8Array): string => {
    Deno.writeFileSync(`${scratch}/${name}`, bytes);
    return `${scratch}/${name}`;
  };
  const small = save("small.tar", archive(SMALL, "ustar"));
  yield ["extract", extracting(small, SMALL)];
  yield [
    "extract, gzip",
    extracting(save("small.tar.gz", gzipSync(Deno.readFileSync(small))), SMALL),
  ];
  await PEERS.Tartan.extract(small, `${scratch}/tree`);
  yield ["pack", packing(`${scratch}/tree`, `${scratch}/packed.tar`)];
  yield ["pack, gzip", packing(`${scratch}/tree`, `${scratch}/packed.tar.gz`)];
  const files = large();
  yield [
    "extract, large",
    extracting(save("large.tar", archive(files, "ustar")), files),
  ];
}

/** Prints each peer's median time, and how many times as long as Tartan's it is. */
export async function speed(
  scratch: string,
  only: RegExp,
  who: RegExp,
): Promise<void> {
  const chosen = Object.entries(PEERS as object as Record<string, Peer>).filter(
    (
      [name],
    ) => name === "Tartan" || who.test(name),
  );
  if (!("@std/tar" in PEERS)) {
    console.log("@std/tar is left out: it cannot be had here.");
  }
  for await (const [title, job] of jobs(scratch)) {
    if (!only.test(title)) continue;
    const times = new Map<string, number[] | string>(
      chosen.map(([name]) => [name, []]),
    );
    // The first round warms up and checks; it is not counted.
    for (
      let round = 0;
      round <= (/extract|pack/.test(title) ? ROUNDS.disk : ROUNDS.memory);
      round++
    ) {
      // Each leaves the caches and the heap in its own state, so none may
      // always follow the same.
      for (const [name, peer] of shuffled(chosen)) {
        const all = times.get(name);
        if (typeof all !== "object") continue;
        try {
          const elapsed = await job(peer, round === 0);
          if (elapsed === undefined) times.delete(name);
          else if (round > 0) all.push(elapsed);
        } catch (error) {
          if (name === "Tartan") throw error;
          times.set(name, String(error).split("\n")[0]);
        }
      }
    }
    print(title, times);
  }
}

function print(title: string, times: Map<string, number[] | string>): void {
  const median = (all: number[]): number =>
    all.sort((a, b) => a - b)[all.length >> 1];
  const ours = median(times.get("Tartan") as number[]);
  console.log(`\n${title}`);
  for (const [name, all] of times) {
    const result = typeof all === "string"
      ? `failed: ${all}`
      : `${median(all).toFixed(0).padStart(6)} ms ${
        (median(all) / ours).toFixed(2).padStart(7)
      }×`;
    console.log(`  ${name.padEnd(20)}${result}`);
  }
}
