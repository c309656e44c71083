// What differs between hosts: sizes, times, stubs, grants, error codes and Windows.

import { assertEquals } from "@std/assert";
import { readTar, writeTar } from "../../../mod.ts";
import {
  archiveOf,
  fails,
  hardlink,
  inFile,
  noise,
  symlink,
  texts,
} from "../../support/archives.ts";
import {
  diskTest,
  inDirectory,
  ROOT,
  run,
  script,
  sh,
  snapshot,
} from "../../support/system.ts";
import { fileSource } from "../../../io/fs/mod.ts";

/** Runs a command that must succeed in silence on standard error, and gives its output. */
async function outputOf(command: string[], cwd: string, input?: Uint8Array) {
  const { code, out, err } = await run(command, { cwd, input });
  assertEquals([code, err], [0, ""]);
  return out.trim();
}

/** Like `script`, but `setUp` runs before the library loads. */
function scriptAfter(cwd: string, setUp: string, code: string) {
  const command = script(cwd, "");
  Deno.writeTextFileSync(
    command.at(-1)!,
    `${setUp}
     const tar = await import("${ROOT}/mod.ts");
     const fs = await import("${ROOT}/io/fs/mod.ts");
     ${code}`,
  );
  return command;
}

const LINKED = archiveOf({ path: "d/f", body: "data" }, hardlink("d/h", "d/f"));
const LINKED_TREE = ["d/", "d/f: data", "d/h: data"];

Deno.test("a Blob of infinite size is read as a stream", async () => {
  class PipeBlob extends Blob {
    override get size() {
      return Infinity;
    }

    override slice(): never {
      throw new Error("A pipe cannot seek");
    }
  }
  const copy = writeTar(readTar(new PipeBlob([LINKED])));
  assertEquals(await texts(copy), ["d/f: data", "d/h: "]);
  const body = new PipeBlob(["piped"]);
  assertEquals(await texts(writeTar([{ path: "p", body }])), ["p: piped"]);
});

diskTest("a piped Bun.stdin is stored whole as a body", async (cwd) => {
  const code = `await fs.saveTar("in.tgz", [{ path: "in", body: Bun.stdin }]);`;
  const path = script(cwd, code).at(-1)!;
  await sh(`seq 100000 | tee lines | bun ${path}`, { cwd });
  const lines = Deno.readTextFileSync(`${cwd}/lines`);
  assertEquals(await inFile(`${cwd}/in.tgz`), [`in: ${lines}`]);
}, ["bun"]);

diskTest("Node restores and stores times without drift", async (cwd) => {
  const entries = Array.from({ length: 60 }, (_, i) => {
    const mtime = new Date(1_600_000_000_003 + 17 * i);
    const path = String(mtime.getTime());
    const kinds = [{ path }, { path: `${path}/` }, symlink(path, "target")];
    return { ...kinds[i % kinds.length], mtime };
  });
  const tar = writeTar(entries, { format: "pax" });
  await Deno.writeFile(`${cwd}/times.tar`, tar);
  const path = script(
    cwd,
    `await fs.extract("times.tar", "out");
     for await (const { mtime } of fs.readTree("late")) console.log(mtime.getTime());`,
  ).at(-1);
  const { out } = await sh(
    `mkdir late; ln -s target late/link; touch -h -d @1600000059.99999 late/link late
    esbuild ${path} --bundle --format=esm --outfile=job.mjs --log-level=warning; node job.mjs`,
    { cwd },
  );
  assertEquals(out, "1600000059999\n".repeat(2));
  for (const { mtime } of entries) {
    assertEquals(Deno.lstatSync(`${cwd}/out/${mtime.getTime()}`).mtime, mtime);
  }
}, ["esbuild", "node"]);

diskTest(
  "the core works where optional built-ins are stubs that throw",
  async (cwd) => {
    const setUp = `
    function stub() { throw new Error("not supported in this runtime"); }
    process.getBuiltinModule = stub;
    for (const name of ["Worker", "MessageChannel", "SharedArrayBuffer", "setImmediate"]) {
      Object.defineProperty(globalThis, name, { value: stub });
    }
    // A fast clock makes each job use up its time slices.
    let clock = 0;
    performance.now = () => clock += 10;`;
    const code = `
    const body = "edge ".repeat(1000);
    const entries = Array.from({ length: 500 }, (_, i) => ({ path: "f" + i, body }));
    const bytes = await new Response(tar.writeTar(entries, { compression: "gzip" })).bytes();
    let whole = 0;
    for await (const entry of tar.readTar(bytes)) whole += await entry.text() === body;
    const last = await (await tar.openTar(bytes)).get("f499");
    const integrity = "sha256:" + "0".repeat(64);
    const refusal = await Array.fromAsync([0], () => tar.readTar(bytes, { integrity })).catch((error) => error.code);
    console.log(whole, await last.text() === body, refusal);`;
    assertEquals(
      await outputOf(scriptAfter(cwd, setUp, code), cwd),
      "500 true unsupported",
    );
  },
);

diskTest(
  "gzip goes on without its worker when descriptors are short",
  async (cwd) => {
    const code = `
    const entries = [{ path: "noise", body: Deno.readFileSync("noise") }];
    await fs.saveTar("small.tgz", [{ path: "a" }]);
    const held = [];
    try {
      while (true) held.push(Deno.openSync("small.tgz"));
    } catch {
      for (const file of held.splice(0, 6)) file.close();
    }
    await fs.saveTar("large.tgz", entries);
    for await (const { size } of tar.readTar(fs.fileSource("large.tgz"))) console.log(size);`;
    // Only a large body that compresses badly gets a worker.
    const body = noise(2 ** 24);
    Deno.writeFileSync(`${cwd}/noise`, body);
    const command = ["prlimit", "--nofile=128", ...script(cwd, code)];
    assertEquals(await outputOf(command, cwd), String(body.length));
  },
  ["prlimit"],
);

diskTest("every job works under a grant that passes a symlink", async (cwd) => {
  await sh("mkdir -p private/tmp; ln -s private/tmp tmp", { cwd });
  Deno.writeFileSync(`${cwd}/tmp/in.tar`, LINKED);
  const code = `
    const at = (name) => "${cwd}/tmp/" + name;
    await fs.extract(at("in.tar"), at("plain"));
    await fs.extract(fs.fileSource(at("in.tar")), at("atomic"), { atomic: true, fsync: true });
    await fs.extract(at("in.tar"), at("atomic"), { atomic: "replace" });
    const tree = () => fs.readTree("d", { cwd: at("plain") });
    await fs.saveTar(at("out.tar"), [{ path: "gone" }]);
    await fs.saveTar(at("out.tar"), [{ path: "gone" }]);
    await fs.appendTar(at("out.tar"), tree());
    await fs.updateTar(at("out.tar"), [{ path: "added" }]);
    await fs.deleteFromTar(at("out.tar"), ["gone"]);
    console.log(JSON.stringify(await Array.fromAsync(fs.compareTar(at("out.tar"), at("plain")))));`;
  const grants = [`--allow-read=${cwd}/tmp`, `--allow-write=${cwd}/tmp`];
  const differences = await outputOf(script(cwd, code, grants), cwd);
  assertEquals(JSON.parse(differences), [{ path: "added", kind: "missing" }]);
  assertEquals(snapshot(`${cwd}/tmp/atomic`), LINKED_TREE);
  assertEquals(
    await inFile(`${cwd}/tmp/out.tar`),
    ["d: ", "d/f: data", "d/h: ", "added: "],
  );
});

/** The words that make some system calls of a command fail. */
function injecting(calls: string, errno: string) {
  const options = `-f --seccomp-bpf -qq -o /dev/null -e trace=${calls}`;
  return `strace ${options} -e inject=${calls}:error=${errno}`.split(" ");
}

for (const errno of ["EMLINK", "ENOSYS"]) {
  diskTest(
    `a hard link that fails with ${errno} becomes a copy`,
    async (cwd) => {
      const job = script(cwd, `await fs.extract(Deno.stdin.readable, "out");`);
      await outputOf([...injecting("link,linkat", errno), ...job], cwd, LINKED);
      assertEquals(snapshot(`${cwd}/out`), LINKED_TREE);
      assertEquals(Deno.statSync(`${cwd}/out/d/h`).nlink, 1);
    },
    ["strace"],
  );
}

diskTest(
  "a delete that is over quota leaves the archive as it was",
  async (cwd) => {
    Deno.writeFileSync(`${cwd}/kept.tar`, LINKED);
    const job = script(
      cwd,
      `await fs.deleteFromTar("kept.tar", ["d/h"]).catch((error) => console.log(error.code));`,
    );
    const failing = injecting("rename,renameat,renameat2", "EDQUOT");
    assertEquals(await outputOf([...failing, ...job], cwd), "io");
    assertEquals(Deno.readFileSync(`${cwd}/kept.tar`), LINKED);
  },
  ["strace"],
);

/** Makes Deno say that it runs on Windows, where the library calls `node:fs`. */
const AS_WINDOWS = `
  const nodeFs = process.getBuiltinModule("node:fs");
  process.getBuiltinModule("node:path");
  const real = { ...nodeFs };
  const refuse = (code) => { throw Object.assign(new Error(code), { code }); };
  Object.defineProperty(Deno, "build", { value: { ...Deno.build, os: "windows" } });`;

diskTest(
  "Windows: a drive's root, a scanner and exFAT stop no job",
  async (cwd) => {
    const rules = `
    nodeFs.mkdirSync = (path, how) => path === "${cwd}/drive" ? refuse("EPERM") : real.mkdirSync(path, how);
    nodeFs.linkSync = () => refuse("EISDIR");
    let renames = 0;
    nodeFs.renameSync = (from, to) => {
      renames++;
      if (renames % 3 > 0) refuse(renames % 3 === 1 ? "EBUSY" : "EACCES");
      real.renameSync(from, to);
    };`;
    const code = `
    await fs.extract("in.tar", "drive");
    await fs.extract("in.tar", "drive/atomic", { atomic: true });
    await fs.saveTar("saved.tar", [{ path: "scanned" }]);
    console.log(renames > 0);`;
    Deno.mkdirSync(`${cwd}/drive`);
    Deno.writeFileSync(`${cwd}/in.tar`, LINKED);
    const job = scriptAfter(cwd, AS_WINDOWS + rules, code);
    assertEquals(await outputOf(job, cwd), "true");
    assertEquals(snapshot(`${cwd}/drive/atomic`), LINKED_TREE);
    assertEquals(snapshot(`${cwd}/drive`).slice(-3), LINKED_TREE);
    assertEquals(await inFile(`${cwd}/saved.tar`), ["scanned: "]);
  },
);

diskTest(
  "Windows: a file is read-only though open ignores its mode",
  async (cwd) => {
    const rules =
      `nodeFs.openSync = (path, flags) => real.openSync(path, flags, 0o666);`;
    const tar = archiveOf({ path: "locked", mode: 0o444 }, { path: "open" });
    Deno.writeFileSync(`${cwd}/in.tar`, tar);
    const code = `await fs.extract("in.tar", "out");`;
    await outputOf(scriptAfter(cwd, AS_WINDOWS + rules, code), cwd);
    const isWritable = (name: string) =>
      (Deno.statSync(`${cwd}/out/${name}`).mode! & 0o200) !== 0;
    assertEquals([isWritable("locked"), isWritable("open")], [false, true]);
  },
);

diskTest(
  "Windows: a reparse point that is no link is packed as a file",
  async (cwd) => {
    await sh("printf synced >cloud; ln -s cloud link", { cwd });
    const rules = `
    nodeFs.lstatSync = (...args) => Object.assign(real.lstatSync(...args), { isSymbolicLink: () => true });`;
    const code = `
    for await (const { type, body } of fs.readTree(["cloud", "link"])) console.log(type, await body?.text());`;
    assertEquals(
      await outputOf(scriptAfter(cwd, AS_WINDOWS + rules, code), cwd),
      "file synced\nsymlink undefined",
    );
  },
);

diskTest(
  "gzip starts no worker where it cannot count the free descriptors",
  async (cwd) => {
    const code = `
    let workers = 0;
    Object.defineProperty(navigator, "hardwareConcurrency", { value: 2 });
    globalThis.Worker = function () {
      workers++;
      throw new Error("The job goes on without a worker");
    };
    const body = new Uint8Array(2 ** 24);
    for (let at = 0; at < body.length; at += 2 ** 16) crypto.getRandomValues(body.subarray(at, at + 2 ** 16));
    const stream = tar.writeTar([{ path: "noise", body }], { compression: "gzip", level: 1 });
    const [{ size }] = await Array.fromAsync(tar.readTar(stream));
    console.log(size, workers);`;
    const outputUnder = (permissions: string[]) =>
      outputOf(script(cwd, code, permissions), cwd);
    assertEquals(await outputUnder(["--allow-read=."]), `${2 ** 24} 1`);
    assertEquals(await outputUnder([]), `${2 ** 24} 0`);
  },
);

diskTest(
  "the core works where each function of a built-in module throws",
  async (cwd) => {
    const setUp = `
    function stub() { throw new Error("not implemented"); }
    const module = new Proxy({}, { get: () => stub });
    process.getBuiltinModule = () => module;`;
    const code = `
    const body = "edge ".repeat(1000);
    const bytes = await new Response(tar.writeTar([{ path: "f", body }], { compression: "gzip" })).bytes();
    for await (const entry of tar.readTar(bytes)) console.log(await entry.text() === body);
    const [entry] = await tar.openTar(bytes);
    console.log(await entry.text() === body);`;
    assertEquals(
      await outputOf(scriptAfter(cwd, setUp, code), cwd),
      "true\ntrue",
    );
  },
);

Deno.test({
  name: "fileSource refuses a file that has content but no size",
  ignore: Deno.build.os !== "linux",
  async fn() {
    const store = (path: string) =>
      texts(writeTar([{ path: "copy", body: fileSource(path) }]));
    await fails(() => store("/proc/version"), "not-seekable", "as a stream");
    await inDirectory(async (cwd) => {
      Deno.writeTextFileSync(`${cwd}/empty`, "");
      assertEquals(await store(`${cwd}/empty`), ["copy: "]);
    });
  },
});

diskTest(
  "Windows: a read-only file with a second name outlasts a rename that fails",
  async (cwd) => {
    await sh("mkdir out; printf old >out/a; ln out/a out/b; chmod 444 out/a", {
      cwd,
    });
    Deno.writeFileSync(`${cwd}/in.tar`, archiveOf({ path: "a", body: "new" }));
    const rules = `
    const renameSync = Deno.renameSync;
    const guarded = (rename) => (from, to) =>
      globalThis.isBroken && real.readFileSync(from, "utf8") === "new" ? refuse("EIO") : rename(from, to);
    nodeFs.renameSync = guarded(real.renameSync);
    Deno.renameSync = guarded(renameSync);`;
    const code = `
    for (globalThis.isBroken of [true, false]) {
      const outcome = await fs.extract("in.tar", "out").then(() => "done", () => "failed");
      console.log(outcome, real.readdirSync("out").sort().map((name) => real.readFileSync("out/" + name)).join());
    }`;
    assertEquals(
      await outputOf(scriptAfter(cwd, AS_WINDOWS + rules, code), cwd),
      "failed old,old\ndone new,old",
    );
    assertEquals(Deno.statSync(`${cwd}/out/b`).mode! & 0o777, 0o444);
  },
);
