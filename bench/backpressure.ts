// What a server holds for a client that has stopped reading. The server runs in a
// process of its own, and proxies an endless body from this one.

import { writeTar } from "../mod.ts";
import { denoRun } from "./measure.ts";

const MIB = 2 ** 20;
const STALL_MS = 3000;
const LOOPBACK = { hostname: "127.0.0.1", port: 0, onListen() {} };

type Body = ReadableStream<Uint8Array>;

const archive = (body: Body, compression?: "gzip"): Body =>
  writeTar([{ path: "a", size: 2 ** 40, body }], { compression });

const CASES: Record<string, (body: Body) => Body> = {
  "writeTar": (body) => archive(body),
  "writeTar, gzip": (body) => archive(body, "gzip"),
  "a bare proxy": (body) => body,
};

const sleep = (ms: number): Promise<void> =>
  new Promise((resolve) => setTimeout(resolve, ms));

/** Gives 64 KiB every 2 ms, as a network would, and gzip cannot shrink it. */
function download(): Response {
  const chunk = new Uint8Array(2 ** 16).map(() => Math.random() * 256);
  return new Response(
    new ReadableStream({
      pull: (stream) => sleep(2).then(() => stream.enqueue(chunk.slice())),
    }),
  );
}

/** The bytes that are still in use after a collection. */
async function liveMemory(): Promise<number> {
  // Buffers are freed a little after the collection that finds them.
  for (let i = 0; i < 2; i++, await sleep(50)) Reflect.get(globalThis, "gc")();
  const { heapUsed, external } = Deno.memoryUsage();
  return heapUsed + external;
}

/** Serves a case to a client that reads once, and says what that costs. */
async function stall(name: string, upstream: string): Promise<string> {
  const { addr } = Deno.serve(
    LOOPBACK,
    async () => new Response(CASES[name]((await fetch(upstream)).body!)),
  );
  const before = await liveMemory();
  const client = await Deno.connect({ ...addr, transport: "tcp" });
  await client.write(
    new TextEncoder().encode("GET / HTTP/1.1\r\nHost: localhost\r\n\r\n"),
  );
  await client.read(new Uint8Array(1024));
  await sleep(STALL_MS);
  const held = (await liveMemory() - before) / MIB;
  client.close();
  return held.toFixed(1);
}

/** Prints the memory that each case holds. */
export async function backpressure(): Promise<void> {
  console.log("\nmemory held for a stalled client (target: under 16 MiB)");
  const upstream = Deno.serve(LOOPBACK, download);
  const url = `http://127.0.0.1:${upstream.addr.port}/`;
  const [deno, run, ...rest] = denoRun(import.meta.url);
  for (const name of Object.keys(CASES)) {
    // Not synchronously, since this process must serve meanwhile.
    const { success, stdout } = await new Deno.Command(deno, {
      args: [run, "--v8-flags=--expose-gc", ...rest, name, url],
      stderr: "inherit",
    }).output();
    if (!success) throw new Error(`${name}: the server failed`);
    const held = new TextDecoder().decode(stdout).trim();
    console.log(`  ${name.padEnd(24)}${held.padStart(6)} MiB`);
  }
  await upstream.shutdown();
}

if (import.meta.main) {
  console.log(await stall(Deno.args[0], Deno.args[1]));
  Deno.exit(0);
}
