// An option of another tar library is refused with what to write, unless ignoring
// it is harmless. A field or a record of an entry is stored or refused.

import { assertEquals, assertRejects, assertThrows } from "@std/assert";
import { extract, pack, readTree, saveTar } from "../../io/fs/mod.ts";
import { buildTar, parseTar, TarStream } from "../../mod.ts";
import { archiveOf, bytesOf, texts, utf8 } from "../support/archives.ts";
import { diskTest, sh, snapshot } from "../support/system.ts";

const TAR = archiveOf({ path: "note", body: "new" });
const callback = () => {};

function callsIn(cwd: string) {
  return {
    extract: (options) => extract(TAR, cwd, options),
    pack: (options) => bytesOf(pack("note", { cwd, ...options })),
    saveTar: (options) => saveTar(`${cwd}/note`, [], options),
    readTar: (options) => texts(TAR, options),
  } satisfies Record<string, (options: object) => unknown>;
}

type Row = [keyof ReturnType<typeof callsIn>, options: object, advice: string];

// deno-fmt-ignore
const REFUSED: Record<string, Row[]> = {
  "npm's tar": [
    ["extract", { k: true },                  "existing"],
    ["extract", { keepNewerFiles: true },     "existing"],
    ["extract", { "strip-components": 2 },    "strip"],
    ["extract", { C: "elsewhere" },           "second argument"],
    ["extract", { preserveOwner: true },      "preserveOwners"],
    ["extract", { uid: 0 },                   "map"],
    ["extract", { umask: 0 },                 "map"],
    ["extract", { maxDepth: 4 },              "limits.pathDepth"],
    ["extract", { transform: callback },      "entry.with"],
    ["extract", { onwarn: callback },         "onWarning"],
    ["extract", { sync: true },               "await"],
    ["readTar", { maxMetaEntrySize: 100 },    "limits.metadataSize"],
    ["readTar", { onReadEntry: callback },    "loop over readTar"],
    ["pack",    { follow: true },             "followSymlinks"],
    ["pack",    { noDirRecurse: true },       "recursive"],
    ["pack",    { noPax: true },              "format"],
    ["pack",    { brotli: {} },               "compression"],
    ["pack",    { onWriteEntry: callback },   "onProgress"],
    ["saveTar", { mode: 0o600 },              "mode"],
  ],
  "tar-fs": [
    ["extract", { ignore: callback },         "filter"],
    ["extract", { dmode: 0o700 },             "map"],
    ["extract", { readable: true },           "map"],
    ["extract", { chown: true },              "preserveOwners"],
    ["pack",    { entries: ["note"] },        "first argument"],
    ["pack",    { finalize: false },          "generator"],
    ["pack",    { fs: {} },                   "file system"],
  ],
  "tar-stream": [
    ["readTar", { filenameEncoding: "latin1" }, "encoding"],
  ],
  "modern-tar": [
    ["pack",    { baseDir: "/srv" },          "followSymlinks"],
    ["readTar", { strip: 1 },                 "would ignore it"],
  ],
  "@std/fs": [
    ["extract", { overwrite: false },         "existing"],
    ["saveTar", { overwrite: false },         "absent"],
  ],
};

for (const [library, rows] of Object.entries(REFUSED)) {
  diskTest(
    `options of ${library} are refused before any write`,
    async (cwd) => {
      Deno.writeTextFileSync(`${cwd}/note`, "old");
      for (const [call, options, advice] of rows) {
        const [name] = Object.keys(options);
        const calling = async () => await callsIn(cwd)[call](options);
        await assertRejects(calling, TypeError, `the option ${name}: `);
        await assertRejects(calling, TypeError, advice);
      }
      assertEquals(snapshot(cwd), ["note: old"]);
    },
  );
}

diskTest("options that tune, or ask for the default, pass", async (cwd) => {
  Deno.writeTextFileSync(`${cwd}/note`, "old");
  await callsIn(cwd).extract({
    overwrite: true,
    utimes: true,
    keep: false,
    unlink: true,
    concurrency: 4,
    maxReadSize: 4096,
    dirCache: new Map(),
  });
  const packed = await callsIn(cwd).pack({
    jobs: 2,
    sort: true,
    finalize: true,
  });
  assertEquals(await texts(packed), ["note: new"]);
});

diskTest("a root has its own prefix, and no other choice", async (cwd) => {
  await sh("mkdir app; printf key >app/id_rsa", { cwd });
  const choices = [
    { exclude: ["id_*"] },
    { filter: () => false },
    { globs: ["*.js"] },
    { ignoreFiles: [".gitignore"] },
    { followSymlinks: true },
  ];
  for (const choice of choices) {
    await assertRejects(
      async () =>
        await Array.fromAsync(readTree({ path: "app", ...choice }, { cwd })),
      TypeError,
      `${Object.keys(choice)}: give it to the call`,
    );
  }
  assertEquals(
    await texts(pack({ path: "app/id_rsa", prefix: "keys" }, { cwd })),
    ["keys/app/id_rsa: key"],
  );
});

Deno.test("TarStream obeys options that a class has as getters", async () => {
  class Settings {
    get format() {
      return "v7" as const;
    }
  }
  const stream = ReadableStream.from([{ path: "a" }])
    .pipeThrough(new TarStream(new Settings()));
  assertEquals(parseTar(await bytesOf(stream))[0].format, "v7");
});

Deno.test("a PAX record gives the field that an entry leaves out", () => {
  const pax = { gname: "staff", uid: "70000", mtime: "86400", atime: "60" };
  const [entry] = parseTar(buildTar([{ path: "a", pax }]));
  assertEquals(
    [entry.gname, entry.uid, entry.mtime, entry.atime],
    ["staff", 70000, new Date(86_400_000), new Date(60_000)],
  );
});

Deno.test("a field wins over its PAX record", () => {
  const [entry] = parseTar(
    buildTar([{ path: "a", gid: 7, pax: { gid: "8" } }]),
  );
  assertEquals(entry.gid, 7);
});

Deno.test("a PAX record that would be lost is refused", () => {
  assertThrows(
    () => buildTar([{ path: "a", pax: { uid: "nobody" } }]),
    Error,
    "uid",
  );
  const pax = { "SCHILY.xattr.user.lost": "1" };
  assertThrows(
    () => buildTar([{ path: "a", pax, xattrs: { "user.kept": utf8("2") } }]),
    TypeError,
    "user.lost",
  );
});
