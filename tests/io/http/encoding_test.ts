// A server that sends Content-Encoding whatever it is asked. `integrity` is the
// digest of what the runtime's own `fetch` would give.

import { assertEquals } from "@std/assert";
import { brotliCompressSync, gzipSync } from "node:zlib";
import { extract, type ExtractOptions } from "../../../io/fs/mod.ts";
import { archiveOf, join, noise } from "../../support/archives.ts";
import { serving } from "../../support/server.ts";
import { diskTest, sha256, snapshot } from "../../support/system.ts";

const FILES = [1, 2].map((n) => ({ path: `f${n}`, body: noise(512, n) }));
const EXPECTED = FILES.map(({ path, body }) => `${path}: ${sha256(body)}`);
const TAR = archiveOf(...FILES);
const TGZ = gzipSync(TAR);

async function check(
  out: string,
  [encoding, sent, hashed]: [string, Uint8Array, Uint8Array],
  options?: ExtractOptions,
) {
  const headers = { "content-encoding": encoding };
  const integrity = `sha256:${sha256(hashed)}`;
  await serving(
    () => new Response(new Uint8Array(sent), { headers }),
    (url) => extract(url, `${out}/x`, { ...options, integrity }),
  );
  assertEquals(snapshot(`${out}/x`), EXPECTED, encoding);
  Deno.removeSync(`${out}/x`, { recursive: true });
}

diskTest(
  "integrity is that of the body once the runtime's encodings are undone",
  async (out) => {
    await check(out, ["gzip", TGZ, TAR]);
    await check(out, ["gzip", gzipSync(TGZ), TGZ]);
    const members = [TAR.subarray(0, 1024), TAR.subarray(1024)];
    await check(out, ["GZIP", join(...members.map((it) => gzipSync(it))), TAR]);
    await check(out, ["br", brotliCompressSync(TAR), TAR]);
    await check(out, ["br", brotliCompressSync(TGZ), TGZ]);
    await check(out, ["x-gzip", TGZ, TGZ]);
    await check(out, ["utf-8", TGZ, TGZ]);
  },
);

diskTest("every member of a body in gzip encoding is read", async (out) => {
  const members = [TAR.subarray(0, 1024), TAR.subarray(1024)];
  await check(out, ["gzip", join(...members.map((it) => gzipSync(it))), TAR]);
});

diskTest(
  "a body is decoded once, whatever the user's headers or fetch ask for",
  async (out) => {
    const headers = { "accept-encoding": "gzip" };
    await check(out, ["gzip", TGZ, TAR], { headers });
    await check(out, ["gzip", TGZ, TAR], { fetch: (url) => fetch(url) });
  },
);
