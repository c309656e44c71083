// Peak memory of a whole process. Each case runs in a process of its own.

import { readTar, type TarInput, type WriteOptions, writeTar } from "../mod.ts";
import { denoRun, peakMemory, run } from "./measure.ts";

const GIB = 2 ** 30;
const BARE = "a bare loop";

function zeros(size: number): TarInput[] {
  async function* body(): AsyncGenerator<Uint8Array> {
    const chunk = new Uint8Array(2 ** 16);
    for (let at = 0; at < size; at += chunk.length) yield chunk;
  }
  return [{ path: "zeros", size, body: body() }];
}

function* many(count: number): Generator<TarInput> {
  for (let i = 0; i < count; i++) yield { path: `d/${i}`, body: "x" };
}

const CASES: Record<string, () => [Iterable<TarInput>, number, WriteOptions?]> =
  {
    "a 9 GiB entry": () => [zeros(9 * GIB), 9 * GIB],
    "a million entries": () => [many(1e6), 1e6],
    "2 GiB of zeros, gzip":
      () => [zeros(2 * GIB), 2 * GIB, { compression: "gzip" }],
    "2 GiB of zeros, zstd":
      () => [zeros(2 * GIB), 2 * GIB, { compression: "zstd" }],
  };

/** Writes and reads a case. A slow consumer stops for 20 ms after every 20 ms. */
async function roundTrip(name: string, isSlow: boolean): Promise<void> {
  const [entries, expected, options] = CASES[name]();
  const written = writeTar(entries, options);
  // A compressed archive is small, and arrives as one chunk: the worst case.
  const source = options ? await new Response(written).bytes() : written;
  let [total, woke] = [0, performance.now()];
  for await (const entry of readTar(source)) {
    for await (
      const chunk of entry.size > 1 ? entry.readable : [await entry.bytes()]
    ) {
      total += chunk.length;
      if (!isSlow || performance.now() - woke < 20) continue;
      await new Promise((resolve) => setTimeout(resolve, 20));
      woke = performance.now();
    }
  }
  if (total !== expected) throw new Error(`${name}: read ${total} bytes`);
}

/** Prints the peak resident memory of each case. */
export function memory(): void {
  console.log("\npeak memory, writing and reading");
  for (const name of [...Object.keys(CASES), BARE]) {
    const peaks = ["fast", "slow"].map((pace) =>
      `${
        run([...denoRun(import.meta.url), name, pace]).padStart(5)
      } MiB ${pace}`
    );
    console.log(`  ${name.padEnd(24)}${peaks.join("  ")}`);
  }
}

/** Makes and drops as many chunks as the largest case does, and nothing else. */
async function bareLoop(): Promise<void> {
  const chunk = new Uint8Array(2 ** 18).fill(1);
  for (let made = 0; made < 18 * GIB;) made += (await chunk.slice()).length;
}

if (import.meta.main) {
  const [name, pace] = Deno.args;
  await (name === BARE ? bareLoop() : roundTrip(name, pace === "slow"));
  console.log(peakMemory());
}
