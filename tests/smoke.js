// The main job through the installed package, on whichever runtime runs this.
// Its one argument is a folder that holds the fixtures.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { buildTar, openTar, parseTar, readTar, TarError } from "@tartan/tar";
import { main } from "@tartan/tar/cli";
import { createCodec } from "@tartan/tar/codec";
import { xz } from "@tartan/tar/compression";
import {
  appendTar,
  deleteFromTar,
  extract,
  fileSource,
  pack,
  readTree,
  saveTar,
} from "@tartan/tar/fs";
import { USTAR } from "@tartan/tar/schema";

const [, script, fixtures, sharedArchive] = process.argv;
const ROUNDS = 10;

/** Appends numbered entries. Deleting replaces the file under whoever waits for it. */
async function edit(file, who, midway = () => {}) {
  async function* entries(round) {
    yield { path: `${who}/${round}`, body: `${who}/${round}`.repeat(500) };
    if (round === 0) await midway();
    yield { path: `${who}/scrap` };
  }
  for (let round = 0; round < ROUNDS; round++) {
    await appendTar(file, entries(round));
    await deleteFromTar(file, [`${who}/scrap`]);
  }
}

// As the second process of the test below: it dawdles while it has the lock.
if (sharedArchive) {
  await edit(sharedArchive, "child", () => (console.log("busy"), sleep(200)));
  process.exit(0);
}

const out = mkdtempSync("smoke-");

// Windows makes symlinks only with a privilege.
const symlinks = process.platform === "win32" ? "copy" : "create";
for (const suffix of ["", ".gz", ".xz", ".bz2"]) {
  const archive = `${fixtures}/gnu.tar${suffix}`;
  const { files } = await extract(archive, `${out}/a`, { symlinks });
  assert.equal(files, symlinks === "copy" ? 7 : 5);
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

// A class is one class, whichever entry point or lazy chunk uses it.
const cut = readFileSync(`${fixtures}/gnu.tar.xz`).subarray(0, 200);
await assert.rejects(extract(new Uint8Array(512).fill(1), out), TarError);
await assert.rejects(async () => {
  for await (const _ of xz.decompress(new Blob([cut]).stream()));
}, TarError);

// Two processes edit one archive. On macOS only Deno has a lock for that.
if (process.platform !== "darwin" || globalThis.Deno) {
  const file = `${out}/shared.tar`;
  const args = [
    ...globalThis.Deno ? ["run", "-A"] : [],
    script,
    fixtures,
    file,
  ];
  const child = spawn(process.execPath, args, {
    stdio: ["ignore", "pipe", "inherit"],
  });
  const exited = once(child, "exit");
  await Promise.race([once(child.stdout, "data"), exited]);
  await edit(file, "parent");
  assert.deepEqual(await exited, [0, null]);
  const found = parseTar(readFileSync(file));
  const wanted = ["child", "parent"].flatMap((who) =>
    Array.from({ length: ROUNDS }, (_, round) => `${who}/${round}`)
  );
  assert.deepEqual(found.map(({ path }) => path).sort(), wanted);
  for (const { path, body } of found) {
    assert.equal(new TextDecoder().decode(body), path.repeat(500));
  }
}

// Enough bytes for a second core, where the runtime offers one.
const many = Array.from(
  { length: 300 },
  (_, i) => ({
    path: `many/${i}`,
    body: crypto.getRandomValues(new Uint8Array(45_000)),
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
