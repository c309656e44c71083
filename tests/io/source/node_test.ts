// What only Node shows: its signals, and its `fetch`, which decodes unasked.

import { assertEquals } from "@std/assert";
import { diskTest, ROOT, sh } from "../../support/system.ts";

/** Runs code that has the library as `tar` and `fs`, and gives its output. It may not warn. */
async function onNode(cwd: string, code: string) {
  Deno.writeTextFileSync(
    `${cwd}/in.js`,
    `import * as tar from "${ROOT}/mod.ts"; import * as fs from "${ROOT}/io/fs/mod.ts";
     ${code}`,
  );
  const { out } = await sh(
    `esbuild in.js --bundle --format=esm --platform=node --target=node20 \\
      --log-level=error --outfile=out.mjs && node --expose-gc out.mjs`,
    { cwd },
  );
  return out.trim();
}

diskTest(
  "reading many pages at once draws no warning of listeners",
  async (cwd) => {
    const code = `
    const body = new Uint8Array(2 ** 22);
    const entries = Array.from({ length: 12 }, (_, i) => ({ path: "f" + i, body }));
    const archive = await tar.openTar(tar.buildTar(entries, { compression: "gzip" }));
    console.log((await Promise.all([...archive].map((it) => it.bytes()))).length);`;
    assertEquals(await onNode(cwd, code), "12");
  },
  ["esbuild", "node"],
);

diskTest(
  "a signal of AbortSignal.timeout survives garbage collection",
  async (cwd) => {
    const code = `
    const bytes = tar.buildTar([{ path: "a", body: "a" }]);
    // On a busy machine, even the opening may time out.
    const [entry] = await tar.openTar(bytes, { signal: AbortSignal.timeout(300) })
      .catch(() => []);
    const collecting = setInterval(gc, 20);
    await new Promise((resolve) => setTimeout(resolve, 400));
    clearInterval(collecting);
    console.log(await entry?.text().catch(() => {}) ?? "stopped");`;
    assertEquals(await onNode(cwd, code), "stopped");
  },
  ["esbuild", "node"],
);

diskTest(
  "the timeout of a TarStream survives garbage collection",
  async (cwd) => {
    const code = `
    const { readable } = new tar.TarStream({ signal: AbortSignal.timeout(300) });
    const reading = readable.getReader().read().catch(({ name }) => name);
    const collecting = setInterval(gc, 20);
    await new Promise((resolve) => setTimeout(resolve, 400));
    clearInterval(collecting);
    console.log(await reading);`;
    assertEquals(await onNode(cwd, code), "TimeoutError");
  },
  ["esbuild", "node"],
);

diskTest(
  "integrity is that of the body once Node has undone its encoding",
  async (cwd) => {
    const code = `
    import { createHash } from "node:crypto";
    import { createServer } from "node:http";
    import { brotliCompressSync, gzipSync } from "node:zlib";
    const plain = tar.buildTar([{ path: "a", body: "a" }, { path: "b", body: "b" }]);
    const packed = gzipSync(plain);
    const members = [plain.subarray(0, 1024), plain.subarray(1024)];
    for (const [encoding, sent, hashed] of [
      ["gzip", packed, plain],
      ["gzip", gzipSync(packed), packed],
      ["gzip", Buffer.concat(members.map((it) => gzipSync(it))), plain],
      ["x-gzip", packed, plain],
      ["br", brotliCompressSync(packed), packed],
      ["utf-8", packed, packed],
    ]) {
      const server = createServer((_, response) =>
        response.writeHead(200, { "content-encoding": encoding, connection: "close" }).end(sent));
      await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
      const url = "http://127.0.0.1:" + server.address().port;
      const integrity = "sha256:" + createHash("sha256").update(hashed).digest("hex");
      process.stdout.write(String((await fs.extract(url, "out", { integrity })).files));
      server.close();
      server.closeAllConnections();
    }`;
    assertEquals(await onNode(cwd, code), "222222");
  },
  ["esbuild", "node"],
);

diskTest(
  "an encoded body that is cut between entries is truncated on Node",
  async (cwd) => {
    const code = `
    import { createServer } from "node:http";
    import { constants, gzipSync } from "node:zlib";
    const plain = tar.buildTar([{ path: "a", body: "a" }, { path: "b", body: "b" }]);
    // Node's fetch ends this body without an error, though it has no gzip trailer.
    const cut = gzipSync(plain.subarray(0, 1024), { finishFlush: constants.Z_SYNC_FLUSH });
    const server = createServer((_, response) =>
      response.writeHead(200, { "content-encoding": "gzip", connection: "close" }).end(cut));
    await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
    const url = "http://127.0.0.1:" + server.address().port;
    for (const source of [await fetch(url), url]) {
      console.log(await fs.extract(source, "out").then(() => "whole", (error) => error.code));
    }
    server.close();
    server.closeAllConnections();`;
    assertEquals(await onNode(cwd, code), "truncated\ntruncated");
  },
  ["esbuild", "node"],
);
