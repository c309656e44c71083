// Tartan against its peers. They take turns in one process, and every result is
// checked against the files that the workload was made of.

import { Buffer } from "node:buffer";
import { parseTar } from "../mod.ts";
import { race, timed } from "./measure.ts";
import { PEERS } from "./peers.js";
import { tarball } from "./tarballs.ts";
import { archive, type File, large, SMALL, stream } from "./workloads.ts";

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

const ROUNDS = { memory: 21, disk: 7 };

async function time(work: () => unknown): Promise<number> {
  // A pause for the collector, so that nobody pays for the last one's garbage.
  await new Promise((resolve) => setTimeout(resolve, 100));
  return await timed(work);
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

/** Each job by its title. Its input is made only if it is chosen. */
function jobs(scratch: string): Record<string, () => Job | Promise<Job>> {
  const packed = async (name: string): Promise<Job> => {
    const tree = `${scratch}/small`;
    await PEERS.Tartan.extract(await tarball(scratch, "small"), tree);
    return packing(tree, `${scratch}/${name}`);
  };
  return {
    "list": () => reading("list", archive(SMALL, "ustar")),
    "read": () => reading("read", archive(SMALL, "ustar")),
    "list, PAX": () => reading("list", archive(SMALL, "pax")),
    "read, PAX": () => reading("read", archive(SMALL, "pax")),
    "write": () => writing,
    "extract": async () => extracting(await tarball(scratch, "small"), SMALL),
    "extract, gzip": async () =>
      extracting(await tarball(scratch, "small", "gzip"), SMALL),
    "pack": () => packed("packed.tar"),
    "pack, gzip": () => packed("packed.tar.gz"),
    "extract, large": async () =>
      extracting(await tarball(scratch, "large"), large()),
  };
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
    ) => name.startsWith("Tartan") || who.test(name),
  );
  const wanted = Object.entries(jobs(scratch))
    .filter(([title]) => only.test(`warm: ${title}`));
  if (wanted.length > 0 && !("@std/tar" in PEERS)) {
    console.log("@std/tar is left out: it cannot be had here.");
  }
  for (const [title, prepare] of wanted) {
    const job = await prepare();
    await race(
      `warm: ${title}`,
      chosen.map(([name, peer]) => [name, (isFirst) => job(peer, isFirst)]),
      /extract|pack/.test(title) ? ROUNDS.disk : ROUNDS.memory,
    );
  }
}
