// How time grows with the input, and how long the event loop is held.

import { Buffer } from "node:buffer";
import { encodeHeader, encodePax } from "../codec/mod.ts";
import { extract, pack } from "../io/fs/mod.ts";
import { buildTar, readTar, type TarInput } from "../mod.ts";
import { archive, large, SMALL, stream } from "./workloads.ts";

type Bytes = Uint8Array<ArrayBuffer>;

const times = <T>(count: number, make: (i: number) => T): T[] =>
  Array.from({ length: count }, (_, i) => make(i));
const records = (count: number): Map<string, string> =>
  new Map(times(count, (i) => [`key${i}`, "value"]));
const empty = (count: number): TarInput<string>[] =>
  times(count, (i) => ({ path: `${i}` }));

/** Archives of size `n`. */
const SHAPES: Record<string, (n: number) => Bytes> = {
  "entries": (n) => buildTar(empty(n)),
  "bytes": (n) => buildTar([{ path: "a", body: new Uint8Array(n * 4000) }]),
  "PAX records": (n) => buildTar([{ path: "a", pax: records(2 * n) }]),
  "global records and entries": (n) => {
    const body = encodePax(records(n));
    const header = encodeHeader({
      format: "ustar",
      name: "g",
      typeflag: "g",
      size: body.length,
    });
    return new Uint8Array(
      Buffer.concat([
        header,
        body,
        new Uint8Array(-body.length & 511),
        buildTar(empty(n)),
      ]),
    );
  },
  "sparse extents": (n) => {
    const sparse = times(n, (i) => ({ offset: i * 1024, length: 512 }));
    return buildTar([{ path: "a", sparse, body: new Uint8Array(n * 1024) }]);
  },
};

async function best(bytes: Bytes, chunk: number): Promise<number> {
  let least = Infinity;
  for (let round = 0; round < 9; round++) {
    const start = performance.now();
    for await (const entry of readTar(stream(bytes, chunk))) {
      for await (const _ of entry.readable);
    }
    least = Math.min(least, performance.now() - start);
  }
  return least;
}

/** Prints what ten times the input costs. */
export async function scaling(): Promise<void> {
  console.log(
    "\ntime to read ten times the input, in chunks of 64 KiB and of 16 bytes",
  );
  for (const [name, make] of Object.entries(SHAPES)) {
    const ratios: string[] = [];
    for (const [chunk, n] of [[2 ** 16, 5000], [16, 500]]) {
      const ratio = await best(make(10 * n), chunk) /
        await best(make(n), chunk);
      ratios.push(`${ratio.toFixed(1).padStart(6)}×`);
    }
    console.log(`  ${name.padEnd(28)}${ratios.join("")}`);
  }
}

/** A runtime may run its timers and still leave its sockets waiting. */
export async function longestHold(
  work: () => Promise<unknown>,
): Promise<string> {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  using client = await Deno.connect({ port: listener.addr.port });
  using server = await listener.accept();
  client.setNoDelay();
  const byte = new Uint8Array(1);
  const waits = [
    () => new Promise((resolve) => setTimeout(resolve, 1)),
    () => Promise.all([server.read(byte), client.write(byte)]),
  ];
  let [isDone, longest] = [false, 0];
  const probe = async (): Promise<void> => {
    for (let i = 0; !isDone; i++) {
      const start = performance.now();
      await waits[i % 2]();
      longest = Math.max(longest, performance.now() - start);
    }
  };
  await Promise.all([probe(), work().finally(() => isDone = true)]);
  return `${longest.toFixed(0).padStart(5)} ms`;
}

/** Prints the longest wait of a timer or a socket while packing and extracting. */
export async function latency(scratch: string): Promise<void> {
  console.log("\nlongest hold of the event loop, packing and extracting");
  for (
    const [name, files] of [["small files", SMALL], [
      "large files",
      large(),
    ]] as const
  ) {
    const [cwd, file] = [`${scratch}/held`, `${scratch}/held.tar`];
    await extract(archive(files, "ustar"), cwd);
    for (const compression of [undefined, "gzip"] as const) {
      const { writable } = await Deno.create(file);
      const packing = await longestHold(() =>
        pack("pkg", { cwd, compression }).pipeTo(writable)
      );
      Deno.removeSync(cwd, { recursive: true });
      const extracting = await longestHold(() => extract(file, cwd));
      console.log(
        `  ${
          `${name}${compression ? ", gzip" : ""}`.padEnd(24)
        }${packing}${extracting}`,
      );
    }
    Deno.removeSync(cwd, { recursive: true });
  }
}
