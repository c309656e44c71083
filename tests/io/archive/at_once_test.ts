// Many reads of one archive at once.

import { assert, assertEquals } from "@std/assert";
import { Buffer } from "node:buffer";
import { gzipSync } from "node:zlib";
import { type ArchiveEntry, type OpenOptions, openTar } from "../../../mod.ts";
import { archiveOf, noise } from "../../support/archives.ts";
import { RangeFile } from "../../support/server.ts";

const ADDRESS = new URL("http://localhost/a.tar");
const turn = () => new Promise((resolve) => setTimeout(resolve));
const filesOf = (count: number, size: number) =>
  Array.from(
    { length: count },
    (_, i) => ({ path: `${i}`, body: noise(size, i + 1) }),
  );

async function readAtOnce(entries: ArchiveEntry[]) {
  await Promise.all(entries.map(async (entry) => {
    const bytes = await entry.bytes();
    assertEquals(Buffer.compare(bytes, noise(entry.size, +entry.path + 1)), 0);
  }));
}

/** Opens some bytes, and counts how many times over they are read from then on. */
async function counting(bytes: Uint8Array, options?: OpenOptions) {
  let count = 0;
  const read = (at: number, length: number) => {
    count += length;
    return Promise.resolve(bytes.subarray(at, at + length));
  };
  const archive = await openTar({ size: bytes.length, read }, options);
  count = 0;
  return { archive, times: () => count / bytes.length };
}

Deno.test("two streams that keep pace in one long span keep a decoder each", async () => {
  // They are further apart than the cache of pages reaches.
  const bodies = [1, 2].map((n) => Buffer.alloc(20 * 2 ** 20, noise(99, n)));
  const tar = archiveOf(...bodies.map((body, i) => ({ path: `${i}`, body })));
  const { archive, times } = await counting(gzipSync(tar), { span: 2 ** 30 });
  const readers = [...archive].map(({ readable }) => readable.getReader());
  for (let at = 0; at < bodies[0].length;) {
    const chunks = await Promise.all(readers.map((it) => it.read()));
    const start = at;
    at += chunks[0].value!.length;
    for (const [i, { value }] of chunks.entries()) {
      assert(bodies[i].subarray(start, at).equals(value!));
    }
  }
  assertEquals(times(), 2);
});

Deno.test("all entries at once read the archive once, in any order", async () => {
  // More than the cache of pages holds.
  const tar = archiveOf(...filesOf(200, 100_000));
  for (const bytes of [tar, gzipSync(tar, { level: 0 })]) {
    const index = await (await openTar(bytes)).index();
    for (const step of [1, 199, 77]) {
      const { archive, times } = await counting(bytes, { index });
      const all = [...archive];
      await readAtOnce(all.map((_, i) => all[i * step % all.length]));
      assert(times() < 1.01, `${times()} times`);
    }
  }
});

Deno.test("neighbours are fetched in one request", async () => {
  const file = new RangeFile(archiveOf(...filesOf(100, 20_000)));
  const fetch = (url: URL, init: RequestInit) =>
    Promise.resolve(file.handle(new Request(url, init)));
  const index = await (await openTar(file.bytes)).index();
  const archive = await openTar(ADDRESS, { fetch, index });
  file.requests = 0;
  await readAtOnce([...archive].reverse());
  assertEquals(file.requests, 1);
});

Deno.test("eight requests run at once, or as many as the server allows", async () => {
  const file = new RangeFile(archiveOf(...filesOf(40, 300_000)));
  for (const allowed of [Infinity, 2]) {
    let [open, peak] = [0, 0];
    const fetch = async (url: URL, init: RequestInit) => {
      if (open >= allowed) return new Response(null, { status: 503 });
      peak = Math.max(peak, ++open);
      await turn();
      open--;
      return file.handle(new Request(url, init));
    };
    const index = await (await openTar(file.bytes)).index();
    const archive = await openTar(ADDRESS, { fetch, index });
    await readAtOnce([...archive].filter((_, i) => i % 2));
    assertEquals(peak, Math.min(allowed, 8));
  }
});

Deno.test("a request that nobody waits for is aborted, and holds up no later read", async () => {
  const tar = archiveOf(...filesOf(4, 100_000));
  for (const bytes of [tar, new Uint8Array(gzipSync(tar))]) {
    const file = new RangeFile(bytes);
    let onRequest: ((signal: AbortSignal) => void) | undefined;
    const fetch = (url: URL, init: RequestInit) =>
      onRequest
        ? new Promise<never>(() => onRequest!(init.signal!))
        : Promise.resolve(file.handle(new Request(url, init)));
    const entries = [...await openTar(ADDRESS, { fetch })];
    const reader = entries[1].readable.getReader();
    const stalled = await new Promise<AbortSignal>((resolve) => {
      onRequest = resolve;
      reader.read();
    });
    onRequest = undefined;
    await reader.cancel();
    await readAtOnce(entries);
    assert(stalled.aborted);
  }
});
