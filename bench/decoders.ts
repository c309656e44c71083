// Our decoders against the native programs, on the tar of a real package.

import process from "node:process";
import { crc32, gunzipSync } from "node:zlib";
import * as compressions from "../io/compression/mod.ts";
import { readTar } from "../mod.ts";
import { longestHold } from "./scaling.ts";

type Bytes = Uint8Array<ArrayBuffer>;

const PACKAGE = "typescript@5.9.3";
const PROGRAMS = ["xz", "bzip2", "lzip", "lzma", "zstd"];
const ROUNDS = 7;

/** Runs a shell line, and gives its time in ms: on the clock, and of the processor. */
function shell(line: string, cwd: string): { wall: number; cpu: number } {
  const args = ["-ec", `TIMEFORMAT='%R %U %S'; time { ${line}; }`];
  const { success, stderr } = new Deno.Command("bash", { args, cwd })
    .outputSync();
  const report = new TextDecoder().decode(stderr).trim();
  if (!success) throw new Error(`${line}: ${report}`);
  const [wall, user, system] = report.split("\n").at(-1)!.split(" ").map(
    Number,
  );
  return { wall: 1000 * wall, cpu: 1000 * (user + system) };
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

/** A shell line that extracts a file in a new process. */
function extraction(cwd: string, file: string): string {
  const fs = import.meta.resolve("../io/fs/mod.ts");
  const code =
    `import { extract } from "${fs}"; await extract(Deno.args[0], "out");`;
  Deno.writeTextFileSync(`${cwd}/extract.js`, code);
  const map = Deno.realPathSync(
    new URL("../tools/offline/import_map.json", import.meta.url),
  );
  return `"${Deno.execPath()}" run -A --import-map "${map}" extract.js ${file}`;
}

/** Prints the speed of each decoder. It fetches the package with npm. */
export async function decoders(scratch: string): Promise<void> {
  const cwd = Deno.makeTempDirSync({ dir: scratch });
  shell(`npm pack --silent ${PACKAGE}; mv *.tgz package.tgz`, cwd);
  const tar = new Uint8Array(
    gunzipSync(Deno.readFileSync(`${cwd}/package.tgz`)),
  );
  Deno.writeFileSync(`${cwd}/tar`, tar);
  const expected = await read(tar, true);
  console.log(
    `\n${PACKAGE}: our ms, the native ms, and our share of its speed\n` +
      "         decoding, warm   extracting, new   longest hold",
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
      () => shell(`${program} -t <${file}`, cwd).cpu,
    );
    const afresh = (line: string) => (): number => {
      shell("rm -rf out; mkdir out", cwd);
      return shell(line, cwd).wall;
    };
    const cold = await compare(
      afresh(extraction(cwd, file)),
      afresh(`tar -C out -xf ${file}`),
    );
    console.log(`  ${program.padEnd(5)}${warm}${cold}${hold}`);
  }
}
