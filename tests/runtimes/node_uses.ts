// Uses the installed package as a Node program would. tests/node_test.ts compiles
// this with tsc, and runs each use in a process of its own: node_uses.js NAME.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import http from "node:http";
import type { AddressInfo } from "node:net";
import process from "node:process";
import { Writable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { createGunzip } from "node:zlib";
import { buildTar, parseTar, readTar } from "@tartan/tar";
import { extract, pack, saveTar } from "@tartan/tar/fs";

const mtime = new Date("2001-02-03T04:05:06Z");
const SMALL = [
  { path: "d/", mtime },
  { path: "d/small", body: "hi", mtime },
];
const LARGE = "0123456789".repeat(300_000);
const ENTRIES = [...SMALL, { path: "d/large", body: LARGE, mtime }];
const TAR = buildTar(ENTRIES);

function assertExtracted(directory: string): void {
  assert.equal(fs.readFileSync(`${directory}/d/small`, "utf8"), "hi");
  assert.ok(fs.readFileSync(`${directory}/d/large`, "utf8") === LARGE);
}

type Handler = (request: http.IncomingMessage) => Promise<unknown>;

/** Posts to a server that answers 200, or 400 and why. An unfinished upload stays open. */
async function upload(
  body: Uint8Array,
  handle: Handler,
  { isFinished = false } = {},
): Promise<string> {
  const server = http.createServer((request, response) =>
    handle(request).then(
      () => response.end("done"),
      (error) =>
        response.writeHead(400)
          .end(typeof error.code === "string" ? error.code : error.name),
    )
  );
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = server.address() as AddressInfo;
  const request = http.request({ host: "127.0.0.1", port, method: "POST" });
  try {
    request.write(body);
    if (isFinished) request.end();
    const [response] = await once(request, "response");
    return `${response.statusCode} ${(await response.toArray()).join("")}`;
  } finally {
    request.on("error", () => {}).destroy();
    server.close().closeAllConnections();
  }
}

const USES: Record<string, () => Promise<void>> = {
  async "extract ends a pipeline"() {
    fs.writeFileSync("a.tgz", buildTar(ENTRIES, { compression: "gzip" }));
    const open = () => fs.createReadStream("a.tgz");
    const report = await pipeline(open(), (s) => extract(s, "a"));
    assert.equal(report.files, 2);
    assertExtracted("a");
    await pipeline(open(), createGunzip(), (s) => extract(s, "b"));
    assertExtracted("b");
  },

  async "a pipeline rejects with the error of its source or of extract"() {
    const from = (path: string) =>
      pipeline(fs.createReadStream(path), (s) => extract(s, "out"));
    await assert.rejects(from("missing"), { code: "ENOENT" });
    fs.writeFileSync("text", LARGE);
    await assert.rejects(from("text"), { code: "not-tar" });
  },

  async "a file that fails to open rejects the call"() {
    const missing = () => fs.createReadStream("missing");
    await assert.rejects(extract(missing(), "out"), { code: "ENOENT" });
    const entries = [...ENTRIES, { path: "gone", body: missing() }];
    await assert.rejects(saveTar("a.tar", entries), { code: "ENOENT" });
  },

  async "extract reads all of a child's output"() {
    fs.writeFileSync("small.tar", buildTar(SMALL));
    // Node drops output that nobody reads when the child exits, which is a race.
    for (let i = 0; i < 40; i++, await sleep(30 + i % 4 * 5)) {
      const { stdout } = spawn("cat", ["small.tar"]);
      assert.equal(
        (await extract(stdout, `${i}`, { atomic: i % 2 > 0 })).files,
        1,
      );
    }
    fs.writeFileSync("large.tar", TAR);
    await extract(spawn("cat", ["large.tar"]).stdout, "out");
    assertExtracted("out");
  },

  async "a child's output is kept until its turn"() {
    fs.writeFileSync("small.tar", buildTar(SMALL));
    const child = spawn("cat", ["small.tar"]);
    const entries = readTar(child.stdout);
    await once(child, "exit");
    await sleep(20);
    const paths = [];
    for await (const { path } of entries) paths.push(path);
    assert.deepEqual(paths, ["d", "d/small"]);
  },

  async "pack starts a pipeline"() {
    await extract(TAR, "in");
    await pipeline(
      pack("in/d", { compression: "gzip" }),
      fs.createWriteStream("a.tgz"),
    );
    const sizes = parseTar(fs.readFileSync("a.tgz")).map(({ size }) => size);
    assert.deepEqual(sizes, [0, LARGE.length, 2]);
  },

  async "a Writable that fails rejects the pipeline from pack"() {
    await extract(TAR, "in");
    const error = new Error("full");
    const full = new Writable({ write: (_chunk, _, done) => done(error) });
    await assert.rejects(pipeline(pack("in/d"), full), error);
  },

  async "an upload is extracted"() {
    const handle: Handler = (request) => extract(request, "out");
    assert.equal(await upload(TAR, handle, { isFinished: true }), "200 done");
    assertExtracted("out");
  },

  async "an upload that is aborted can be answered"() {
    const start = TAR.subarray(0, 5000);
    const later: Handler = (request) =>
      extract(request, "a", { signal: AbortSignal.timeout(100) });
    assert.equal(await upload(start, later), "400 TimeoutError");
    const atOnce: Handler = (request) =>
      extract(request, "b", { signal: AbortSignal.abort() });
    assert.equal(await upload(start, atOnce), "400 AbortError");
  },

  async "an upload over a limit can be answered"() {
    const handle: Handler = (request) =>
      extract(request, "out", { limits: { entrySize: 1000 } });
    assert.equal(await upload(TAR.subarray(0, 5000), handle), "400 limit");
    assert.equal(await upload(TAR, handle, { isFinished: true }), "400 limit");
  },

  async "an upload that is no archive can be answered"() {
    const text = new TextEncoder().encode(LARGE);
    const handle: Handler = (request) => extract(request, "out");
    assert.equal(await upload(text.subarray(0, 5000), handle), "400 not-tar");
    assert.equal(
      await upload(text, handle, { isFinished: true }),
      "400 not-tar",
    );
  },

  async "extract sets times under the permission model"() {
    assert.equal(process.permission.has("child"), false);
    await extract(TAR, "out");
    assertExtracted("out");
    for (const { path } of ENTRIES) {
      assert.deepEqual(fs.statSync(`out/${path}`).mtime, mtime, path);
    }
  },
};

await USES[process.argv[2]]();
