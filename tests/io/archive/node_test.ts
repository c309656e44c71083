// What only Node shows of an open archive.

import { assertEquals } from "@std/assert";
import { diskTest, ROOT, sh } from "../../support/system.ts";

/** Runs code that has the library as `tar`, and gives its output. It may not warn. */
async function onNode(cwd: string, code: string) {
  Deno.writeTextFileSync(
    `${cwd}/in.js`,
    `import * as tar from "${ROOT}/mod.ts"; ${code}`,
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
