// What is different on Windows, through the installed package. It runs under
// `node` or `deno test -A`, on Windows or under Wine.

import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import fs from "node:fs";
import { join, resolve } from "node:path";
import process from "node:process";
import { mock, test } from "node:test";
import { pathToFileURL } from "node:url";
import { buildTar, openTar, parseTar } from "@tartan/tar";
import {
  appendTar,
  deleteFromTar,
  extract,
  fileSource,
  pack,
  readTree,
  saveTar,
  updateTar,
} from "@tartan/tar/fs";

assert.equal(process.platform, "win32");

const COMMAND = resolve("node_modules/@tartan/tar/dist/tartan.js");
const MTIME = new Date("2020-02-03T04:05:06Z");
/** A file of this size is written under another name, and then renamed. */
const LARGE = "x".repeat(100_000);

const isReadOnly = (path) => (fs.statSync(path).mode & 0o200) === 0;

/** A test in a fresh directory. Removing that shows that no file was left open. */
function diskTest(name, body) {
  test(name, async () => {
    const directory = resolve(fs.mkdtempSync("smoke-"));
    await body(directory);
    fs.rmSync(directory, { recursive: true });
  });
}

/** An archive of files, from their bodies by name. */
function archiveOf(files, fields = {}) {
  const entries = Object.entries(files)
    .map(([path, body]) => ({ path, body, mtime: MTIME, ...fields }));
  return buildTar(entries, { allowUnsafePaths: true });
}

/** The bodies of an archive's files, by name. */
function filesIn(bytes) {
  return Object.fromEntries(
    parseTar(bytes).filter(({ type }) => type === "file")
      .map(({ path, body }) => [path, new TextDecoder().decode(body)]),
  );
}

/** The bodies of the files under a directory, by name. */
function filesUnder(directory, prefix = "") {
  const each = fs.readdirSync(directory).map((name) => {
    const path = join(directory, name);
    return fs.statSync(path).isDirectory()
      ? filesUnder(path, `${prefix}${name}/`)
      : { [prefix + name]: fs.readFileSync(path, "utf8") };
  });
  return Object.assign({}, ...each);
}

const bytesOf = (stream) => new Response(stream).arrayBuffer();

diskTest("names that Windows forbids are moved, and reported", async (out) => {
  const moved = {
    "dir?/a:stream": "dir\uf03f/a\uf03astream",
    '<>"|*': "\uf03c\uf03e\uf022\uf07c\uf02a",
    "nul": "nu\uf06c",
    "COM1.txt": "COM\uf031.txt",
    "dot.": "dot\uf02e",
    "dot ": "dot\uf020",
  };
  const names = Object.keys(moved);
  const files = Object.fromEntries(names.map((name) => [name, name]));
  const { renamed } = await extract(archiveOf(files), out);
  assert.deepEqual(renamed, names.map((path) => ({ path, to: moved[path] })));
  assert.deepEqual(
    filesUnder(out),
    Object.fromEntries(names.map((name) => [moved[name], name])),
  );
});

diskTest("neither a backslash nor a drive leads outside", async (directory) => {
  const out = join(directory, "out");
  await assert.rejects(extract(archiveOf({ "..\\up": "1" }), out), {
    code: "unsafe-path",
  });
  const rooted = join(directory, "rooted");
  await extract(archiveOf({ "a\\b": "2", [rooted]: "3" }), out);
  assert.deepEqual(filesUnder(directory), {
    "out/a/b": "2",
    [`out/${rooted.slice(3).replaceAll("\\", "/")}`]: "3",
  });
});

diskTest("a path may be longer than 260 characters", async (out) => {
  const files = { [`${"long/".repeat(60)}grüße`]: "1" };
  await extract(archiveOf(files), out);
  assert.deepEqual(filesIn(await bytesOf(pack("long", { cwd: out }))), files);
});

diskTest("of names that differ only in case, the second fails", async (out) => {
  await assert.rejects(
    extract(archiveOf({ "dir/a": "1", "DIR/A": "2" }), out),
    /"DIR\/A".*"dir\/a"/,
  );
  assert.deepEqual(Object.values(filesUnder(out)), ["1"]);
});

for (const preserveModes of [false, true]) {
  const how = preserveModes ? "with preserveModes" : "by default";
  diskTest(`read-only files are made and replaced, ${how}`, async (out) => {
    for (const mode of [0o444, 0o555, 0o644, 0o400]) {
      const files = { small: `${mode}`, large: LARGE + mode };
      await extract(archiveOf(files, { mode }), out, { preserveModes });
      assert.deepEqual(filesUnder(out), files);
      for (const name in files) {
        assert.equal(isReadOnly(join(out, name)), mode !== 0o644);
        assert.deepEqual(fs.statSync(join(out, name)).mtime, MTIME);
      }
    }
  });

  diskTest(`a read-only directory is filled twice, ${how}`, async (out) => {
    for (const body of ["1", "2"]) {
      const archive = buildTar([
        { path: "d", type: "directory", mode: 0o555, mtime: MTIME },
        { path: "d/file", body },
      ]);
      await extract(archive, out, { preserveModes, fsync: true });
      assert.deepEqual(filesUnder(out), { "d/file": body });
      assert.deepEqual(fs.statSync(join(out, "d")).mtime, MTIME);
    }
    fs.chmodSync(join(out, "d"), 0o755);
  });
}

diskTest("what exists is kept, refused or replaced", async (out) => {
  await extract(archiveOf({ a: "old", b: "old" }), out);
  fs.mkdirSync(join(out, "c"));
  const files = { a: "new", "b/inner": "new", c: "new" };
  await extract(archiveOf({ a: "new" }), out, { existing: "keep" });
  await assert.rejects(extract(archiveOf(files), out, { existing: "refuse" }));
  assert.deepEqual(filesUnder(out), { a: "old", b: "old" });
  const directory = { path: "b", type: "directory" };
  await extract(buildTar([directory, ...parseTar(archiveOf(files))]), out);
  assert.deepEqual(filesUnder(out), files);
});

diskTest("hard links are made, and made again", async (out) => {
  for (const body of ["1", "2"]) {
    const link = { path: "d/b", type: "hardlink", linkPath: "a" };
    await extract(buildTar([{ path: "a", body, mode: 0o444 }, link]), out);
    assert.deepEqual(filesUnder(out), { a: body, "d/b": body });
    assert.equal(fs.statSync(join(out, "a")).nlink, 2);
  }
});

/** Windows makes symlinks only with a privilege. */
function canMakeSymlinks(directory) {
  const probe = join(directory, "probe");
  try {
    fs.symlinkSync("nothing", probe);
    fs.unlinkSync(probe);
    return true;
  } catch {
    return false;
  }
}

diskTest("symlinks can be followed, or else are an error", async (out) => {
  const archive = buildTar([
    { path: "to-directory", type: "symlink", linkPath: "a/b" },
    { path: "to-file", type: "symlink", linkPath: "a/b/c" },
    { path: "a/b/c", body: "1" },
  ]);
  if (!canMakeSymlinks(out)) {
    return await assert.rejects(extract(archive, out), { code: "io" });
  }
  await extract(archive, out);
  assert.deepEqual(filesUnder(out), {
    "a/b/c": "1",
    "to-directory/c": "1",
    "to-file": "1",
  });
  const [link] = parseTar(await bytesOf(pack("to-file", { cwd: out })));
  assert.equal(link.linkPath, "a/b/c");
});

// This much of a symlink shows even where none can be made.
diskTest("a symlink is asked for with backslashes and a type", async (out) => {
  const archive = buildTar([
    { path: "a/b/c" },
    { path: "to-directory", type: "symlink", linkPath: "a/b" },
    { path: "to-file", type: "symlink", linkPath: "a/b/c" },
  ]);
  const { mock: spy } = mock.method(fs, "symlinkSync");
  await extract(archive, out, { onError() {} });
  const asked = spy.calls.map(({ arguments: [to, , type] }) => [to, type]);
  spy.restore();
  assert.deepEqual(asked, [["a\\b", "dir"], ["a\\b\\c", "file"]]);
});

diskTest("pack stores slashes, Unix modes and no drive", async (cwd) => {
  await extract(archiveOf({ "a/b/open": "1" }), cwd);
  await extract(archiveOf({ "a/b/shut": "2" }, { mode: 0o444 }), cwd);
  const packed = await bytesOf(pack("a\\b\\", { cwd, compression: "gzip" }));
  assert.deepEqual(parseTar(packed).map(({ path, mode }) => [path, mode]), [
    ["a/b", 0o755],
    ["a/b/open", 0o644],
    ["a/b/shut", 0o444],
  ]);
  const full = join(cwd, "a", "b", "open");
  assert.deepEqual(filesIn(await bytesOf(pack(full))), {
    [full.slice(3).replaceAll("\\", "/")]: "1",
  });
});

diskTest("an archive file is saved, edited and opened", async (cwd) => {
  const file = join(cwd, "t", "self.tar");
  const stored = () => filesIn(fs.readFileSync(file));
  await extract(archiveOf({ "t/a": "1", "t/b": LARGE }), cwd);
  await saveTar(file, [{ path: "first" }]);
  await saveTar(file, readTree("t", { cwd }), { fsync: true });
  await appendTar(file, [{ path: "c", body: "3" }]);
  assert.deepEqual(stored(), { "t/a": "1", "t/b": LARGE, c: "3" });
  fs.writeFileSync(join(cwd, "t", "a"), "newer");
  await updateTar(file, readTree("t", { cwd }));
  await deleteFromTar(file, ["t/b"]);
  assert.deepEqual(stored(), { "t/a": "newer", c: "3" });
  const archive = await openTar(fileSource(file));
  assert.equal(await (await archive.get("t/a")).text(), "newer");
  assert.deepEqual(fs.readdirSync(join(cwd, "t")), ["a", "b", "self.tar"]);
});

diskTest("the command creates, lists, extracts and deletes", async (cwd) => {
  const tartan = (args, input) => {
    const all = [...globalThis.Deno ? ["run", "-A"] : [], COMMAND, ...args];
    const run = spawnSync(process.execPath, all, { cwd, input });
    assert.deepEqual([run.status, `${run.stderr}`], [0, ""]);
    return run.stdout;
  };
  const files = { "t/d/a": "line\r\n\x1a\n", "t/large": LARGE };
  await extract(archiveOf(files), cwd);
  const [file, out] = [join(cwd, "t.tar"), join(cwd, "out")];
  tartan(["-cf", file, "t\\d"]);
  tartan(["-rf", file, "t\\large"]);
  assert.equal(`${tartan(["-tf", file])}`, "t/d/\nt/d/a\nt/large\n");
  fs.mkdirSync(out);
  tartan(["-xpf", "-", "-C", out], tartan(["-czf", "-", "t"]));
  assert.deepEqual(filesUnder(out), files);
  tartan(["-df", file, "-C", out]);
  tartan(["--delete", "-f", file, "t/d"]);
  assert.equal(`${tartan(["-xOf", file])}`, LARGE);
});

diskTest("an atomic extraction is whole or leaves nothing", async (parent) => {
  const files = { "d/small": "1", "d/large": LARGE };
  const archive = archiveOf(files, { mode: 0o444 });
  const [absent, empty] = [join(parent, "absent"), join(parent, "empty")];
  fs.mkdirSync(empty);
  for (const out of [absent, empty]) {
    const cut = archive.subarray(0, 50_000);
    await assert.rejects(extract(cut, out, { atomic: true }), {
      code: "truncated",
    });
  }
  assert.deepEqual(fs.readdirSync(parent, { recursive: true }), ["empty"]);
  for (const out of [absent, empty]) {
    await extract(archive, out, { atomic: true });
    assert.deepEqual(filesUnder(out), files);
  }
  assert.deepEqual(fs.readdirSync(parent), ["absent", "empty"]);
});

diskTest("a file: URL with a drive is a path", async (directory) => {
  const [file, out] = ["ü #1.tar", "50% out"]
    .map((name) => pathToFileURL(join(directory, name)));
  await saveTar(file, [{ path: "a", body: "1" }]);
  await appendTar(file, [{ path: "b", body: "2" }]);
  await deleteFromTar(file, ["a"]);
  await extract(file, out);
  assert.deepEqual(filesUnder(join(directory, "50% out")), { b: "2" });
  assert.deepEqual(filesIn(await bytesOf(pack("b", { cwd: out }))), { b: "2" });
  assert.equal([...await openTar(fileSource(file))].length, 1);
});
