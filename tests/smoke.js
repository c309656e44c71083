// The main job through the installed package, on whichever runtime runs this.
// Its one argument is a folder that holds the fixtures.

import assert from "node:assert/strict";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import process from "node:process";
import { buildTar, openTar, parseTar, readTar } from "@tartan/tar";
import { main } from "@tartan/tar/cli";
import { createCodec } from "@tartan/tar/codec";
import { xz } from "@tartan/tar/compression";
import {
  appendTar,
  extract,
  fileSource,
  pack,
  readTree,
  saveTar,
} from "@tartan/tar/fs";
import { USTAR } from "@tartan/tar/schema";

const fixtures = process.argv[2];
const out = mkdtempSync("smoke-");

for (const suffix of ["", ".gz", ".xz", ".bz2"]) {
  assert.equal(
    (await extract(`${fixtures}/gnu.tar${suffix}`, `${out}/a`)).files,
    5,
  );
}
await extract(
  pack("tree", { cwd: `${out}/a`, compression: "gzip" }),
  `${out}/b`,
);
assert.equal(readFileSync(`${out}/b/tree/bin/link`, "utf8"), "hello\n");

await saveTar(`${out}/c.tar`, readTree("tree", { cwd: `${out}/b` }));
assert.equal(await main(["-df", `${out}/c.tar`, "-C", `${out}/a`]), 0);
await appendTar(
  `${out}/c.tar`,
  readTar(fileSource(`${fixtures}/gnu.tar.xz`), { plugins: [xz] }),
);
const archive = await openTar(fileSource(`${out}/c.tar`));
assert.equal(
  await (await archive.get("tree/twin.txt", { follow: true })).text(),
  "hello\n",
);

// Enough files and bytes for a second core, where the runtime offers one.
const many = Array.from(
  { length: 9000 },
  (_, i) => ({
    path: `many/${i}`,
    body: crypto.getRandomValues(new Uint8Array(1500)),
  }),
);
await extract(buildTar(many, { compression: "gzip" }), out);
const packed = await new Response(
  pack("many", { cwd: out, compression: "gzip" }),
).arrayBuffer();
const bodies = new Map(parseTar(packed).map(({ path, body }) => [path, body]));
for (const { path, body } of many) assert.deepEqual(bodies.get(path), body);

assert.equal(
  createCodec(USTAR).decode(buildTar([{ path: "a", uid: 7 }])).uid,
  7,
);
rmSync(out, { recursive: true });
