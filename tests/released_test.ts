// What users have stored with the releases 27d31ad, b050a7d and f1bbb0a must go on
// opening. Those releases wrote fixtures/released/, so it is never made again.
//
// - edited.tar was saved, appended to, updated and deleted from, and then copied with
//   gzip and zstd. All three releases wrote the same bytes.
// - 27d31ad wrote the index of version 1. The other two wrote those of version 2.
// - Each killed-*.tar.gz is an archive whose append got SIGKILL, compressed later.

import { assertEquals } from "@std/assert";
import { gunzipSync } from "node:zlib";
import { zstd } from "../io/compression/mod.ts";
import { appendTar, deleteFromTar, extract } from "../io/fs/mod.ts";
import {
  buildTar,
  openTar,
  parseTar,
  type TarArchive,
  type TarInput,
  type WriteOptions,
  writeTar,
} from "../mod.ts";
import {
  bytesOf,
  fails,
  fixture,
  hardlink,
  inFile,
  join,
  MTIME,
  noise,
  readAll,
  symlink,
  texts,
} from "./support/archives.ts";
import { diskTest, sha256, snapshot } from "./support/system.ts";

const LONG_NAME = `site/grüße-${"n".repeat(110)}`;
const HOLES = join(new Uint8Array(4096), "island", new Uint8Array(898));

// deno-fmt-ignore
const MEMBERS = [
  ["site",         "directory", 0o750, ""],
  ["site/run",     "file",      0o755, "#!/bin/sh\n"],
  ["site/heir",    "file",      0o644, "passed on"],
  ["site/twin",    "hardlink",  0o755, "site/run"],
  ["site/start",   "symlink",   0o777, "run"],
  [LONG_NAME,      "file",      0o644, "long"],
  ["site/holes",   "file",      0o644, new TextDecoder().decode(HOLES)],
  ["site/version", "file",      0o644, "1"],
  ["site/added",   "file",      0o644, "appended"],
  ["site/version", "file",      0o644, "2"],
];

const plugins = [zstd];
const released = (name: string) => fixture(`released/${name}`);

function contentsOf(archive: TarArchive) {
  return Promise.all(
    Array.from(
      archive,
      async (entry) => ({ ...entry, body: await entry.bytes() }),
    ),
  );
}

function assertWhole(entries: Awaited<ReturnType<typeof readAll>>) {
  assertEquals(
    entries.map(({ path, type, mode, linkPath, body }) => [
      path,
      type,
      mode,
      linkPath || new TextDecoder().decode(body),
    ]),
    MEMBERS,
  );
  const { uid, uname, mtime } = entries[1];
  assertEquals([uid, uname, mtime], [3_000_000, "ann", MTIME]);
  assertEquals(entries[5].xattrs?.get("user.note"), Uint8Array.of(0, 255));
  assertEquals(entries[6].sparse?.[0], { offset: 4096, length: 512 });
}

for (const name of ["edited.tar", "edited.tar.gz", "edited.tar.zst"]) {
  diskTest(`the released ${name} is read and extracted whole`, async (cwd) => {
    const bytes = released(name);
    assertWhole(await readAll(bytes, { plugins }));
    assertWhole(await contentsOf(await openTar(bytes, { plugins })));
    await extract(bytes, cwd);
    assertEquals(snapshot(cwd), [
      "site/",
      "site/added: appended",
      `${LONG_NAME}: long`,
      "site/heir: passed on",
      `site/holes: ${sha256(HOLES)}`,
      "site/run: #!/bin/sh\n",
      "site/start -> run",
      "site/twin: #!/bin/sh\n",
      "site/version: 2",
    ]);
  });
}

for (
  const [indexName, name] of [
    ["tar-index-v1.json", "edited.tar"],
    ["tar-index-v2.json", "edited.tar"],
    ["gzip-index-v2.json", "edited.tar.gz"],
    ["zstd-index-v2.json", "edited.tar.zst"],
  ]
) {
  Deno.test(`the released ${indexName} opens its archive`, async () => {
    const index = JSON.parse(new TextDecoder().decode(released(indexName)));
    const archive = await openTar(released(name), { index, plugins });
    assertWhole(await contentsOf(archive));
    assertEquals(await (await archive.get("site/twin"))!.text(), "#!/bin/sh\n");
    assertEquals(await (await archive.get("site/version"))!.text(), "2");
  });
}

diskTest("a released archive can still be edited", async (cwd) => {
  const path = `${cwd}/a.tar`;
  Deno.writeFileSync(path, released("edited.tar"));
  await appendTar(path, [{ path: "later" }]);
  assertEquals((await inFile(path)).at(-1), "later: ");
  await deleteFromTar(path, ["later"]);
  assertWhole(await readAll(Deno.readFileSync(path)));
});

const COMMITTED = ["monday: rain", "tuesday: sun"];
const NEXT = [{ path: "wednesday", body: "fog" }];

function killed(release: string) {
  return join(gunzipSync(released(`killed-${release}.tar.gz`)));
}

for (const release of ["b050a7d", "f1bbb0a"]) {
  diskTest(
    `a killed append of ${release} leaves the old members`,
    async (cwd) => {
      const [bytes, path] = [killed(release), `${cwd}/a.tar`];
      assertEquals(await texts(bytes), COMMITTED);
      assertEquals([parseTar(bytes).length, [...await openTar(bytes)].length], [
        2,
        2,
      ]);
      Deno.writeFileSync(path, bytes);
      await appendTar(path, NEXT);
      assertEquals(await inFile(path), [...COMMITTED, "wednesday: fog"]);
      assertEquals(Deno.statSync(path).size, 10240);
    },
  );
}

diskTest(
  "a killed append of 27d31ad has no mark, and needs ignoreZeros: false",
  async (cwd) => {
    const [bytes, path] = [killed("27d31ad"), `${cwd}/a.tar`];
    const options = { ignoreZeros: false };
    Deno.writeFileSync(path, bytes);
    await fails(() => texts(bytes), "bad-header", "ignoreZeros");
    await fails(() => appendTar(path, NEXT), "bad-header", "ignoreZeros");
    assertEquals(await texts(bytes, options), COMMITTED);
    assertEquals([...await openTar(bytes, options)].length, 2);
    await appendTar(path, NEXT, options);
    assertEquals(await texts(Deno.readFileSync(path), options), [
      ...COMMITTED,
      "wednesday: fog",
    ]);
  },
);

const PLAIN: TarInput<string | Uint8Array>[] = [
  { path: "app/", mode: 0o700 },
  {
    path: "app/run",
    body: "#!/bin/sh\n",
    mode: 0o4750,
    uid: 1000,
    uname: "ann",
  },
  { path: "app/data", body: noise(70_000), mode: 0o600, mtime: MTIME },
  { path: "app/empty" },
  hardlink("app/twin", "app/run"),
  symlink("app/start", "run"),
  { path: `app/${"d".repeat(90)}/${"f".repeat(90)}`, body: "split" },
];
const EXTENDED: typeof PLAIN = [
  ...PLAIN,
  { path: LONG_NAME, body: "long" },
  symlink("app/far", "t".repeat(150)),
  { path: "app/holes", body: HOLES, sparse: [{ offset: 4096, length: 512 }] },
];
const ANNOTATED: typeof PLAIN = [{
  path: "noted",
  xattrs: { "user.z": Uint8Array.of(1), "user.a": Uint8Array.of(0, 255) },
  pax: { comment: "kept" },
}];

/** The SHA-256 of what f1bbb0a writes. Compressed bytes depend on the runtime, so none are here. */
// deno-fmt-ignore
const DIGESTS: [typeof PLAIN, Pick<WriteOptions, "format" | "mtime">, string][] = [
  [[],        {},                  "5f70bf18a086007016e948b04aed3b82103a36bea41755b6cddfaf10ace3c6ef"],
  [PLAIN,     {},                  "a934875501407bafe7d67335921f39d7f2c3086bf03cd673e291e73db77c211c"],
  [PLAIN,     { mtime: MTIME },    "3ea55f562199edf2dde82bc30fb75a6b889895fcd1ce39fa16345232ba9b793b"],
  [PLAIN,     { format: "ustar" }, "a934875501407bafe7d67335921f39d7f2c3086bf03cd673e291e73db77c211c"],
  [EXTENDED,  {},                  "7e71514574d994598ad4e182ed617245255a6235f75949fad7e043cbf1314a88"],
  [EXTENDED,  { format: "pax" },   "1fe1291dfec4bcf50c6e9cfd3a6d5171bb9977f4fb62c294d55b75508ecefa7c"],
  [EXTENDED,  { format: "gnu" },   "241926d99b2ef89bb30ce584e3b5b07cf37a8b5e17e7d23aa75a13932242bbce"],
  [ANNOTATED, {},                  "e3496a302fee94faf2e501072782a08337883167ca3dedfa2ed7d510bcb36ac3"],
];

Deno.test("reproducible archives have the bytes that f1bbb0a gave them", async () => {
  for (const [entries, given, digest] of DIGESTS) {
    const options = { ...given, reproducible: true };
    assertEquals(sha256(buildTar(entries, options)), digest);
    assertEquals(sha256(await bytesOf(writeTar(entries, options))), digest);
  }
});
