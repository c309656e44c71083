// Our decoders against the native programs, on the tar of a real package.

import process from "node:process";
import { crc32 } from "node:zlib";
import * as compressions from "../io/compression/mod.ts";
import { readTar } from "../mod.ts";
import { shell } from "./measure.ts";
import { longestHold } from "./scaling.ts";
import { tarball } from "./tarballs.ts";

type Bytes = Uint8Array<ArrayBuffer>;

const PROGRAMS = ["xz", "bzip2", "lzip", "lzma", "zstd"];
const ROUNDS = 7;

/** Runs a shell line, and gives its processor time in ms. */
function nativeTime(line: string, cwd: string): number {
  const report = shell(`TIMEFORMAT='%U %S'; { time ${line}; } 2>&1`, cwd);
  const [user, system] = report.split(" ").map(Number);
  return 1000 * (user + system);
}

/** Reads an archive as a browser would, so that zstd is ours too, and sums its content. */
async function read(bytes: Bytes, isChecked = false): Promise<number> {
  const { getBuiltinModule } = process;
  if (compressions.zstd.detect(bytes)) {
    Reflect.set(process, "getBuiltinModule", undefined);
  }
  let crc = 0;
  try {
    for await (
      const entry of readTar(bytes, { plugins: Object.values(compressions) })
    ) {
      if (isChecked) crc = crc32(await entry.bytes(), crc);
    }
    return crc;
  } finally {
    process.getBuiltinModule = getBuiltinModule;
  }
}

async function cpuTime(work: () => Promise<unknown>): Promise<number> {
  const before = process.cpuUsage();
  await work();
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 1000;
}

/** The best time of each of two that take turns, and our share of the other's speed. */
async function compare(
  ours: () => Promise<number> | number,
  theirs: () => number,
): Promise<string> {
  let [our, their] = [Infinity, Infinity];
  for (let round = 0; round < ROUNDS; round++) {
    our = Math.min(our, await ours());
    their = Math.min(their, theirs());
  }
  const ms = (time: number): string => time.toFixed(0).padStart(6);
  return `${ms(our)}${ms(their)}${(their / our).toFixed(2).padStart(6)}`;
}

/** Prints the speed of each decoder. It fetches the package with npm. */
export async function decoders(scratch: string): Promise<void> {
  const cwd = Deno.makeTempDirSync({ dir: scratch });
  const tar = Deno.readFileSync(await tarball(scratch, "typescript"));
  Deno.writeFileSync(`${cwd}/tar`, tar);
  const expected = await read(tar, true);
  console.log(
    `\ntypescript: our ms, the native ms, and our share of its speed\n` +
      "         decoding, warm   longest hold",
  );
  for (const program of PROGRAMS) {
    const file = `tar.${program}`;
    shell(`${program} <tar >${file}`, cwd);
    const bytes = Deno.readFileSync(`${cwd}/${file}`);
    let crc = 0;
    const hold = await longestHold(async () => crc = await read(bytes, true));
    if (crc !== expected) throw new Error(`${program} came out wrong`);
    const warm = await compare(
      () => cpuTime(() => read(bytes)),
      () => nativeTime(`${program} -qt <${file}`, cwd),
    );
    console.log(`  ${program.padEnd(5)}${warm}${hold}`);
  }
}
