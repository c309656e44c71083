// Many reads of one archive at once.

import { assert, assertEquals } from "@std/assert";
import { Buffer } from "node:buffer";
import { gzipSync } from "node:zlib";
import { type OpenOptions, openTar } from "../../../mod.ts";
import { archiveOf, noise } from "../../support/archives.ts";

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
