// Real servers, each started on loopback for one test.

import { assertEquals, assertRejects } from "@std/assert";
import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import { gzipSync } from "node:zlib";
import { extract } from "../io/fs/mod.ts";
import { buildTar, type OpenOptions, openTar, TarError } from "../mod.ts";
import { tartan } from "./cli/command.ts";
import { diskTest, run, sha256, snapshot } from "./support/system.ts";

const FILES = Array.from({ length: 100 }, (_, i) => ({
  path: `f${100 + i}`,
  // Each of the first ends on a block, so a part of the archive looks whole.
  body: new Uint8Array(randomBytes(i < 20 ? 512 : 100_000)),
}));
const EXPECTED = FILES.map(({ path, body }) => `${path}: ${sha256(body)}`);
const TAR = buildTar(FILES, { format: "ustar" });
const NAMES = ["a.tar", "b.tar.gz"];

/** Puts the archives in the folder `www/bucket`, and gives that. */
function publish(directory: string) {
  const bucket = `${directory}/www/bucket`;
  Deno.mkdirSync(bucket, { recursive: true });
  Deno.writeFileSync(`${bucket}/a.tar`, TAR);
  Deno.writeFileSync(`${bucket}/b.tar.gz`, gzipSync(TAR, { level: 1 }));
  return bucket;
}

function freePorts(count: number) {
  const listeners = Array.from(
    { length: count },
    () => Deno.listen({ hostname: "127.0.0.1", port: 0 }),
  );
  const ports = listeners.map(({ addr }) => addr.port);
  for (const listener of listeners) listener.close();
  return ports;
}

/** Runs a server for as long as `body` does, which starts once the port is open. */
async function running(
  [program, ...args]: string[],
  port: number,
  body: (bucket: string) => Promise<void>,
) {
  const child = new Deno.Command(program, { args, stdin: "null" }).spawn();
  let hasEnded = false;
  const ended = child.status.then(() => hasEnded = true);
  try {
    for (const deadline = Date.now() + 60_000;;) {
      try {
        (await Deno.connect({ hostname: "127.0.0.1", port })).close();
        break;
      } catch (cause) {
        if (hasEnded || Date.now() > deadline) {
          throw new Error(`${program} did not start`, { cause });
        }
        await new Promise((resolve) => setTimeout(resolve, 20));
      }
    }
    await body(`http://127.0.0.1:${port}/bucket`);
  } finally {
    if (!hasEnded) child.kill("SIGKILL");
    await ended;
  }
}

/** Runs nginx with two origins. The tests ask `front`, which may name `BACK`. */
function nginx(
  directory: string,
  { front, back = "" }: { front: string; back?: string },
  body: (bucket: string) => Promise<void>,
) {
  const [first, second] = freePorts(2);
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
    .map((name) => `${name}_temp_path tmp;`);
  Deno.writeTextFileSync(
    `${directory}/nginx.conf`,
    `daemon off; master_process off; pid nginx.pid; error_log stderr crit;
    events { worker_connections 1024; }
    http {
      ${temporary.join(" ")}
      root www;
      log_format brief "$status $http_x_api_key";
      access_log off;
      limit_conn_zone $binary_remote_addr zone=connections:1m;
      limit_req_zone $binary_remote_addr zone=pace:1m rate=200r/s;
      server { listen 127.0.0.1:${second}; ${back} }
      server { listen 127.0.0.1:${first}; ${front} }
    }`.replaceAll("BACK", `http://127.0.0.1:${second}`),
  );
  return running(["nginx", "-p", directory, "-c", "nginx.conf"], first, body);
}

/** The lines that differ in nginx's log, sorted. */
function logged(directory: string) {
  const lines = Deno.readTextFileSync(`${directory}/log`).trim().split("\n");
  return [...new Set(lines)].sort();
}

async function checkExtract(url: string, out: string, options?: OpenOptions) {
  await extract(url, out, options);
  assertEquals(snapshot(out), EXPECTED);
  Deno.removeSync(out, { recursive: true });
}

/** Reads every entry at once. */
async function checkOpen(url: string, options?: OpenOptions) {
  const archive = await openTar(new URL(url), options);
  const lines = [...archive].map(async (entry) =>
    `${entry.path}: ${sha256(await entry.bytes())}`
  );
  assertEquals(await Promise.all(lines), EXPECTED);
}

/** Saves an index with the command, and uses it with the command and the library. */
async function checkIndex(url: string, cwd: string) {
  const made = await tartan(`--make-index a.json -f ${url}`, { cwd });
  assertEquals([made.code, made.err], [0, ""]);
  const read = await tartan(`-xOf ${url} --use-index a.json f190`, { cwd });
  assertEquals([read.err, sha256(read.bytes)], ["", sha256(FILES[90].body)]);
  const index = JSON.parse(Deno.readTextFileSync(`${cwd}/a.json`));
  await checkOpen(url, { index });
}

async function checkAll(url: string, directory: string) {
  await checkIndex(url, directory);
  await checkOpen(url);
  await checkExtract(url, `${directory}/out`);
}

diskTest("nginx with gzip_static gives the whole of a .tar", (directory) => {
  // Deno's fetch would decode only the first member.
  const members = [TAR.subarray(0, 1024), TAR.subarray(1024)];
  Deno.writeFileSync(
    `${publish(directory)}/a.tar.gz`,
    Buffer.concat(members.map((bytes) => gzipSync(bytes, { level: 1 }))),
  );
  return nginx(
    directory,
    { front: "gzip_static on;" },
    (bucket) => checkAll(`${bucket}/a.tar`, directory),
  );
}, ["nginx"]);

diskTest(
  "nginx with limit_conn 8 refuses none of 100 reads at once",
  (directory) => {
    publish(directory);
    return nginx(directory, {
      front: `limit_conn connections 8; access_log log brief;
      location / { proxy_pass BACK; }`,
      // Requests wait their turn here, so that they overlap at the front.
      back: "limit_req zone=pace burst=1000;",
    }, async (bucket) => {
      for (const name of NAMES) {
        const bytes = Deno.readFileSync(`${directory}/www/bucket/${name}`);
        const index = await (await openTar(bytes, { span: 2 ** 16 })).index();
        await checkOpen(`${bucket}/${name}`, { index });
      }
      assertEquals(logged(directory), ["206 -"]);
    });
  },
  ["nginx"],
);

diskTest(
  "nginx's redirect to another origin is followed without credentials",
  (directory) => {
    publish(directory);
    return nginx(directory, {
      front: "return 302 BACK$uri?signature=1;",
      back: "access_log log brief;",
    }, async (bucket) => {
      const url = `${bucket}/b.tar.gz`;
      const headers = { "x-api-key": "secret" };
      const signing = (url: URL, init: RequestInit) => {
        const headers = new Headers(init.headers);
        headers.set("x-api-key", "secret");
        return fetch(url, { ...init, headers });
      };
      await checkIndex(url, directory);
      for (const options of [{ headers }, { fetch: signing }]) {
        await checkOpen(url, options);
        await checkExtract(url, `${directory}/out`, options);
      }
      assertEquals(logged(directory).filter((it) => !it.endsWith(" -")), []);
    });
  },
  ["nginx"],
);

// An rclone older than 1.65 has no S3 server, and counts as missing.
const { out: rcloneHelp } = await run(["sh", "-c", "rclone serve --help"]);
const RCLONE = /^\s+s3\s/m.test(rcloneHelp) ? "rclone" : "rclone-1.65";

diskTest(
  "rclone's S3 server, which answers a range with 200, gives every entry",
  (directory) => {
    publish(directory);
    const [port] = freePorts(1);
    const command = [
      ...["rclone", "serve", "s3", `${directory}/www`, "--quiet"],
      `--addr=127.0.0.1:${port}`,
      `--config=${directory}/rclone.conf`,
      `--cache-dir=${directory}/cache`,
    ];
    return running(command, port, async (bucket) => {
      for (const name of NAMES) await checkAll(`${bucket}/${name}`, directory);
      const error = await assertRejects(
        () => openTar(new URL(`${bucket}/missing.tar`)),
        TarError,
      );
      assertEquals(error.status, 404);
    });
  },
  [RCLONE],
);
