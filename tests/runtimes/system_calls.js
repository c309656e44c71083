// Tries what io/fs/system/native.ts and io/fs/system/paths.ts assume of a runtime, in the
// directory that system_calls_test.ts has prepared. It prints what does not hold.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import process from "node:process";
import { encodeText } from "../../codec/text.ts";
import * as paths from "../../io/fs/system/paths.ts";
import * as runtime from "../../io/fs/system/native.ts";
import * as system from "../../io/fs/system/calls.ts";
import * as host from "../../io/runtime/host.ts";
import { errno } from "../../io/runtime/errors.ts";

const { deno } = host;
const { open } = runtime;
const same = assert.deepEqual;
const home = runtime.cwd();
const text = (path) => new TextDecoder().decode(system.readFile(path));
const modeOf = (path) => system.lstat(path).mode & 0o7777;
const timeOf = (path) => +system.lstat(path).mtime;

function codeOf(action) {
  try {
    action();
  } catch (error) {
    return errno(error) ?? error.name;
  }
}

async function withFile(args, action) {
  const file = open(...args);
  try {
    await action(file);
  } finally {
    file.close();
  }
}

const ASSUMPTIONS = {
  async "a new file has its mode from the start, and takes no other's place"() {
    for (const setsOwner of [false, true]) {
      for (const flags of ["wx", "wx+"]) {
        const path = `${flags}-${setsOwner}`;
        await withFile(
          [path, flags, { mode: 0o600, setsOwner }],
          (file) => same(file.statSync().mode, 0o100600),
        );
        for (const taken of [path, "dangling"]) {
          same(
            codeOf(() => open(taken, flags, { mode: 0o600, setsOwner })),
            "EEXIST",
          );
        }
      }
    }
  },
  async "r+ neither makes a file, nor empties one, nor changes its mode"() {
    same(codeOf(() => open("missing", "r+")), "ENOENT");
    await withFile(["private", "r+", { mode: 0o666 }], (file) => {
      file.seekSync(3, 0);
      file.writeSync(encodeText("def"));
    });
    same([text("private"), modeOf("private")], ["abcdef", 0o600]);
  },
  async "a handle keeps one position, and can be cut, padded and synced"() {
    for (const setsOwner of [false, true]) {
      await withFile(
        [`at-${setsOwner}`, "wx+", { mode: 0o600, setsOwner }],
        (file) => {
          file.writeSync(Uint8Array.of(9, 1, 2).subarray(1));
          file.writeSync(Uint8Array.of(3, 4));
          file.truncateSync(3);
          file.truncateSync(4);
          file.seekSync(1, 0);
          const bytes = new Uint8Array(5).fill(9);
          same(file.readSync(bytes.subarray(1, 2)), 1);
          same(file.readSync(bytes.subarray(2)), 2);
          same(file.readSync(bytes) ?? 0, 0);
          same([...bytes], [9, 2, 3, 0, 9]);
          return file.sync();
        },
      );
    }
  },
  async "a handle sets owner, mode and time, though its file is renamed"() {
    await withFile(
      ["before", "wx", { mode: 0o600, setsOwner: true }],
      (file) => {
        runtime.rename("before", "after");
        const { uid, gid } = file.statSync();
        file.chown(uid, gid);
        file.chmod(0o2750);
        file.utimeSync(1, 1000);
      },
    );
    same([modeOf("after"), timeOf("after")], [0o2750, 1e6]);
  },
  async "a stat tells the type, and which names are one file"() {
    const types = ["private", "real", "link", "fifo"]
      .map((path) => system.fileType(system.lstat(path)));
    same(types, ["file", "directory", "symlink", "fifo"]);
    system.link("twin", "private");
    const stat = system.stat("twin");
    for (
      const key of "mode size uid gid dev ino nlink rdev blocks".split(" ")
    ) {
      same([key, typeof stat[key]], [key, "number"]);
    }
    same([stat.nlink, stat.ctime instanceof Date], [2, true]);
    await withFile(
      ["private", "r"],
      (file) => assert(system.isUnchanged(stat, file.statSync())),
    );
    assert(!system.isSameFile(stat, system.stat("real")));
  },
  "a failure has the system's code"() {
    const codes = [
      () => system.stat("missing"),
      () => system.stat("private/below"),
      () => system.stat("loop"),
      () => system.mkdir("real", {}),
      () => system.link("real", "private"),
      () => system.link("other", "real"),
      () => system.rmdir("real"),
      () => open("real", "r+"),
    ].map(codeOf);
    same(
      codes.join(" "),
      "ENOENT ENOTDIR ELOOP EEXIST EEXIST EPERM ENOTEMPTY EISDIR",
    );
  },
  "a directory has its mode from the start, and is renamed over an empty one"() {
    system.mkdir("full/inner", { recursive: true });
    system.mkdir("empty", { mode: 0o700 });
    same(modeOf("empty"), 0o700);
    runtime.rename("full", "empty");
    same(runtime.list("empty"), ["inner"]);
    same(codeOf(() => system.moveTo("real", "empty")), "ENOTEMPTY");
  },
  "link, rename and lchown do not follow a symlink"() {
    system.link("dangling-twin", "dangling");
    const { uid, gid } = system.lstat("dangling-twin");
    system.lchown("dangling-twin", uid, gid);
    open("successor", "wx").close();
    runtime.rename("successor", "dangling-twin");
    same(system.fileType(system.lstat("dangling-twin")), "file");
    same(system.find("missing"), undefined);
  },
  "a time may have a fraction, be before 1970, or be a symlink's"() {
    open("timed", "wx").close();
    for (const seconds of [1000, 1000.5, 0]) {
      runtime.setTime("timed", seconds, false);
      runtime.setTime("dangling", seconds, true);
      same([timeOf("timed"), timeOf("dangling")], [
        seconds * 1e3,
        seconds * 1e3,
      ]);
    }
    // A runtime may refuse it, but must not set another.
    const isRefused = codeOf(() => runtime.setTime("timed", -1000, false));
    // Deno 2.5 sets it rightly, and reads it without its sign.
    const sign = deno?.version.deno.startsWith("2.5.") ? 1 : -1;
    same(timeOf("timed"), isRefused ? 0 : sign * 1e6);
  },
  "a symlink's target that is not UTF-8 is exact, or else refused"() {
    same(runtime.readlink("link"), "real/inner");
    if (deno) assert.throws(() => runtime.readlink("latin1"));
    else same([...encodeText(runtime.readlink("latin1"))], [0x61, 0xe9]);
    assert.throws(() => system.readlink("latin1"));
  },
  "link/.. is the directory above where the link leads"() {
    same(paths.absolute("link/../file"), `${home}/real/file`);
    same(paths.absolute("../file", "link"), `${home}/real/file`);
    same(paths.absolute("link/../../real/./inner/"), `${home}/real/inner`);
    same(text(paths.absolute("link/../file")), "below");
    same(paths.absolute("/../.."), "/");
    same(runtime.realpath("link"), `${home}/real/inner`);
    // Without --allow-all, only `absolute` gets this right.
    if (host.isGranted("ffi")) {
      same(runtime.realpath("link/.."), `${home}/real`);
    }
  },
  "nothing is above a file, or above what is missing"() {
    // Without --allow-all, Deno drops both names, and nothing here stops that.
    if (!host.isGranted("ffi")) return;
    for (const path of ["private/../file", "missing/../file"]) {
      assert.throws(() => text(paths.absolute(path)), path);
    }
  },
  "name/ is no file"() {
    for (const path of ["file/", "file/."]) {
      assert.throws(() => paths.filePath(path), /spelled as one/);
    }
    same(paths.filePath(new URL("file:///a%20b")), "/a b");
  },
  "the working directory is a real path, and follows a chdir"() {
    process.chdir("link");
    const inside = paths.absolute("x");
    process.chdir(home);
    same([inside, paths.workingDirectory()], [`${home}/real/inner/x`, home]);
  },
  "a directory whose name is not UTF-8 is not taken for another"() {
    // Deno refuses to name it, and its permissions go by names.
    if (deno || runtime.goesByPath()) return;
    const { mkdirSync, symlinkSync } = runtime.nodeFs();
    const name = Buffer.from("caf\xe9/in", "latin1");
    mkdirSync(name, { recursive: true });
    symlinkSync(name, "latin");
    system.writeFile(paths.absolute("latin/../beside"), "1");
    process.chdir("latin/..");
    try {
      same(text(paths.absolute("beside")), "1");
    } finally {
      process.chdir(home);
    }
  },
  async "only one listener has a name, until it stops"() {
    if (!host.isGranted("net")) return;
    const name = `\0tartan-test-${crypto.randomUUID()}-`.padEnd(107, "0");
    const stop = await runtime.listen(name);
    same(await runtime.listen(name).catch(errno), "EADDRINUSE");
    stop();
    (await runtime.listen(name))();
  },
  async "only Deno locks a file, and until it is closed"() {
    const [first, second] = [open("file", "r+"), open("file", "r+")];
    same(!!first.lock, !!deno);
    await first.lock?.(true);
    same(second.tryLockSync?.(true) ?? false, false);
    first.close();
    same(second.tryLockSync?.(true) ?? true, true);
    second.close();
  },
};

for (const [name, check] of Object.entries(ASSUMPTIONS)) {
  try {
    await check();
  } catch (error) {
    console.log(`${name}: ${error.message}`);
  }
}
console.log("done");
