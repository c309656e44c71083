// No option is ignored where that could hurt, and any other key is the user's own.

import { assertEquals, assertRejects } from "@std/assert";
import { existsSync } from "node:fs";
import {
  appendTar,
  extract,
  pack,
  readTree,
  saveTar,
} from "../../io/fs/mod.ts";
import {
  buildTar,
  openTar,
  parseTar,
  readTar,
  TarStream,
  UntarStream,
  writeTar,
} from "../../mod.ts";
import { bytesOf, fails, texts } from "../support/archives.ts";
import { diskTest, sh, sha256 } from "../support/system.ts";

const ENTRIES = [{ path: "a", body: "hi" }, { path: ".env", body: "secret" }];
const TAR = buildTar(ENTRIES);
const integrity = `sha256:${sha256(TAR)}`;

function callsIn(cwd: string) {
  return {
    readTar: (options) => texts(TAR, options),
    UntarStream: (options) => new UntarStream(options),
    parseTar: (options) => parseTar(TAR, options),
    openTar: (options) => openTar(TAR, options),
    extract: (options) => extract(TAR, `${cwd}/out`, options),
    writeTar: (options) => bytesOf(writeTar(ENTRIES, options)),
    TarStream: (options) => new TarStream(options),
    buildTar: (options) => buildTar(ENTRIES, options),
    saveTar: (options) => saveTar(`${cwd}/a.tar`, ENTRIES, options),
    appendTar: (options) => appendTar(`${cwd}/b.tar`, ENTRIES, options),
    readTree: (options) => Array.fromAsync(readTree(cwd, options)),
    pack: (options) => bytesOf(pack(cwd, options)),
  } satisfies Record<string, (options: object) => unknown>;
}

type Row = [keyof ReturnType<typeof callsIn>, options: object, says: string];

function refuses(name: string, rows: Row[]) {
  diskTest(name, async (cwd) => {
    for (const [call, options, says] of rows) {
      const calling = async () => await callsIn(cwd)[call](options);
      const { message } = await assertRejects(calling, TypeError);
      assertEquals(message, `Cannot use the option ${says}`);
    }
    assertEquals(existsSync(`${cwd}/out`) || existsSync(`${cwd}/a.tar`), false);
  });
}

// deno-fmt-ignore
refuses("a slip of the keyboard is refused, with the right spelling", [
  ["readTar",     { limit: {} },           "limit: use limits"],
  ["readTar",     { integirty: "x" },      "integirty: use integrity"],
  ["UntarStream", { ignorezeros: true },   "ignorezeros: use ignoreZeros"],
  ["parseTar",    { encodings: "latin1" }, "encodings: use encoding"],
  ["openTar",     { header: {} },          "header: use headers"],
  ["extract",     { excludes: ["a"] },     "excludes: use exclude"],
  ["extract",     { stirp: 1 },            "stirp: use strip"],
  ["writeTar",    { compresion: "gzip" },  "compresion: use compression"],
  ["TarStream",   { formet: "pax" },       "formet: use format"],
  ["buildTar",    { levle: 0 },            "levle: use level"],
  ["readTree",    { Filter: () => true },  "Filter: use filter"],
  ["pack",        { recursve: false },     "recursve: use recursive"],
  ["extract",     { preserveTime: false }, "preserveTime: use preserveTimes"],
]);

// deno-fmt-ignore
refuses("another library's name for an option is refused, with ours", [
  ["writeTar", { gzip: true },         "gzip: use compression"],
  ["saveTar",  { gzip: true },         "gzip: use compression"],
  ["pack",     { gzip: true },         "gzip: use compression"],
  ["pack",     { portable: true },     "portable: use reproducible"],
  ["readTree", { dereference: true },  "dereference: use followSymlinks"],
  ["extract",  { stripComponents: 1 }, "stripComponents: use strip"],
  ["extract",  { keep: true },         "keep: use existing"],
  ["extract",  { noMtime: true },      "noMtime: use preserveTimes"],
  ["extract",  { utimes: false },      "utimes: use preserveTimes"],
  ["saveTar",  { ignore: () => true }, "ignore: use filter"],
]);

const IGNORED = "this call would ignore it";
const ELSEWHERE = "give it to";

// deno-fmt-ignore
refuses("a defence is refused where it would not apply", [
  ["parseTar",  { integrity },              `integrity: ${IGNORED}`],
  ["openTar",   { integrity },              `integrity: ${IGNORED}`],
  ["writeTar",  { integrity },              `integrity: ${ELSEWHERE} readTar alone`],
  ["parseTar",  { filter: () => false },    `filter: ${IGNORED}`],
  ["openTar",   { exclude: [".env"] },      `exclude: ${IGNORED}`],
  ["saveTar",   { exclude: [".env"] },      `exclude: ${ELSEWHERE} readTree alone`],
  ["appendTar", { exclude: [".env"] },      `exclude: ${ELSEWHERE} readTree alone`],
  ["writeTar",  { filter: () => false },    `filter: ${ELSEWHERE} readTree alone`],
  ["buildTar",  { exclude: [".env"] },      `exclude: ${ELSEWHERE} readTree alone`],
  ["writeTar",  { limits: { entries: 1 } }, `limits.entries: ${ELSEWHERE} readTar alone`],
  ["readTar",   { exclude: [".env"] },      `exclude: ${IGNORED}`],
  ["saveTar",   { cwd: "d" },               `cwd: ${ELSEWHERE} readTree alone`],
  ["pack",      { strip: 1 },               `strip: ${IGNORED}`],
  ["extract",   { prefix: "p" },            `prefix: ${IGNORED}`],
  ["openTar",   Object.create({ integrity }), `integrity: ${IGNORED}`],
  ["readTar",   { totalSize: 1 },           "totalSize: use limits.totalSize"],
  ["extract",   { entries: 0 },             "entries: use limits.entries"],
]);

diskTest("other keys, and options that are off, are let be", async (cwd) => {
  const options = {
    name: "x",
    max: 1,
    cmd: "x",
    gzip: false,
    sync: false,
    noMtime: false,
    noDirRecurse: false,
    filter: undefined,
  };
  for (const call of Object.values(callsIn(cwd))) await call(options);
});

diskTest("readTree and saveTar can share one object", async (cwd) => {
  await sh("mkdir d; printf hi >d/a; printf secret >d/.env", { cwd });
  const options = { cwd, exclude: [".env"], compression: "gzip" as const };
  await saveTar(`${cwd}/a.tgz`, readTree("d", options), options);
  const saved = Deno.readFileSync(`${cwd}/a.tgz`);
  assertEquals([saved[0], await texts(saved)], [0x1f, ["d: ", "d/a: hi"]]);
  const unaware = readTree("d", { cwd });
  await assertRejects(
    () => saveTar(`${cwd}/b.tgz`, unaware, options),
    TypeError,
    `exclude: ${ELSEWHERE} readTree alone`,
  );
  assertEquals(existsSync(`${cwd}/b.tgz`), false);
});

diskTest("readTree and appendTar can share their limits", async (cwd) => {
  await sh("touch f", { cwd });
  const options = { cwd, limits: { entries: 9 } };
  await appendTar(`${cwd}/a.tar`, readTree("f", options), options);
  assertEquals(await texts(Deno.readFileSync(`${cwd}/a.tar`)), ["f: "]);
  await fails(
    () => bytesOf(pack(".", { cwd, limits: { entries: 1 } })),
    "limit",
  );
});

diskTest("readTar and extract can share one object", async (cwd) => {
  const limits = { entries: 2 };
  const options = { integrity, limits, atomic: true };
  assertEquals(await texts(TAR, options), ["a: hi", ".env: secret"]);
  assertEquals((await extract(TAR, `${cwd}/out`, options)).files, 2);
});

Deno.test("readTar and writeTar can share their limits", async () => {
  const options = { limits: { entries: 2 } };
  const copy = writeTar(readTar(TAR, options), options);
  assertEquals(await texts(copy), ["a: hi", ".env: secret"]);
});

/** Objects that have these properties, but not as their own keys. */
function disguises(properties: object): object[] {
  class Settings {}
  for (const [key, value] of Object.entries(properties)) {
    Object.defineProperty(Settings.prototype, key, { get: () => value });
  }
  return [new Settings(), Object.create(properties)];
}

diskTest(
  "limits that are inherited, or getters of a class, are applied",
  async (cwd) => {
    const calls = callsIn(cwd);
    for (const limits of disguises({ entries: 1 })) {
      for (
        const call of [
          calls.readTar,
          calls.parseTar,
          calls.openTar,
          calls.extract,
        ]
      ) {
        await fails(() => call({ limits }), "limit", "limits.entries");
      }
    }
  },
);

Deno.test("a writer refuses such limits too, since it would ignore them", async () => {
  for (const limits of disguises({ entries: 1 })) {
    await assertRejects(
      async () => await bytesOf(writeTar(ENTRIES, { limits })),
      TypeError,
      "limits.entries",
    );
  }
});

diskTest(
  "another library's option is refused if it is inherited",
  async (cwd) => {
    for (const options of disguises({ keepNewerFiles: true })) {
      await assertRejects(
        () => extract(TAR, cwd, options),
        TypeError,
        "existing",
      );
    }
  },
);
