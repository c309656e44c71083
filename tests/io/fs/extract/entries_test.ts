import { assert, assertEquals, assertRejects } from "@std/assert";
import {
  extract,
  extractEntries,
  type ExtractEntriesOptions,
  fileSource,
  pack,
  readTree,
} from "../../../../io/fs/mod.ts";
import {
  openTar,
  parseTar,
  readTar,
  type TarEntry,
  type TarErrorCode,
  type TarInput,
  type TarInputs,
  UntarStream,
} from "../../../../mod.ts";
import {
  archiveOf,
  bytesOf,
  chunked,
  fails,
  hardlink,
  MTIME,
  noise,
  stalling,
  symlink,
  utf8,
} from "../../../support/archives.ts";
import { RangeFile, serving } from "../../../support/server.ts";
import { diskTest, sh, sha256, snapshot } from "../../../support/system.ts";
import { makeTree } from "../../../support/tree.ts";

async function* mapped(
  entries: AsyncIterable<TarEntry> | Iterable<TarEntry>,
  change: (entry: TarEntry) => TarInput,
) {
  for await (const entry of entries) yield change(entry);
}

const inode = (path: string) => Deno.lstatSync(path).ino;

diskTest(
  "entries from any source give the tree that extract gives",
  async (cwd) => {
    await makeTree(cwd);
    const bytes = await bytesOf(pack("tree", { cwd, sparse: true }));
    const report = await extract(bytes, `${cwd}/expected`);
    const expected = snapshot(`${cwd}/expected`, { full: true });
    const waiting = new UntarStream({ unread: "wait" });
    const sources: Record<string, TarInputs> = {
      reader: readTar(chunked(bytes, 30_000)),
      parsed: parseTar(bytes),
      opened: await openTar(bytes),
      disk: readTree("tree", { cwd }),
      copies: mapped(readTar(bytes), (entry) => entry.with({})),
      piped: chunked(bytes, 30_000).pipeThrough(waiting)
        .pipeThrough(new TransformStream()),
    };
    for (const [name, entries] of Object.entries(sources)) {
      assertEquals(
        await extractEntries(entries, `${cwd}/${name}`),
        report,
        name,
      );
      assertEquals(snapshot(`${cwd}/${name}`, { full: true }), expected, name);
    }
  },
);

diskTest("entries written by hand may have any body", async (cwd) => {
  Deno.writeTextFileSync(`${cwd}/source`, "from disk");
  const report = await extractEntries([
    { path: "text", body: "plain", mode: 0o500, mtime: MTIME },
    { path: "deep/blob", body: new Blob(["blob"]) },
    { path: "deep/stream", body: chunked(utf8("no size"), 2) },
    { path: "file", body: fileSource(`${cwd}/source`) },
    { path: "words", body: new Uint16Array([0x4141, 0x4242]).subarray(1) },
    { path: "none" },
    hardlink("twin", "text"),
  ], `${cwd}/out`);
  assertEquals(snapshot(`${cwd}/out`), [
    "deep/",
    "deep/blob: blob",
    "deep/stream: no size",
    "file: from disk",
    "none: ",
    "text: plain",
    "twin: plain",
    "words: BB",
  ]);
  const { mode, mtime, nlink } = Deno.statSync(`${cwd}/out/text`);
  assertEquals([mode! & 0o777, mtime, nlink], [0o500, MTIME, 2]);
  assertEquals([report.files, report.links, report.bytes], [6, 1, 27]);
});

diskTest("no entry reaches outside the destination", async (root) => {
  const victim = `${root}/safe/victim`;
  await sh("mkdir safe; printf intact >safe/victim", { cwd: root });
  const before = snapshot(`${root}/safe`, { full: true });
  const body = "overwritten";
  const [read] = await openTar(archiveOf({ path: "innocent", body }));
  const attempts: TarInput[][] = [
    [{ path: "../safe/victim", body }],
    [{ path: "a/../../safe/new/" }],
    [{ path: "nul\0name", body }],
    [{ path: ".", body }],
    [read.with({ path: "../safe/victim" })],
    [symlink("door", "../safe")],
    [symlink("door", `${root}/safe`), { path: "door/victim", body }],
    [symlink("a", "."), symlink("b", "a/.."), { path: "b/safe/victim", body }],
    [{ path: "old-door/victim", body }],
    [hardlink("twin", "../safe/victim")],
    [hardlink("twin", victim)],
    [hardlink("twin", "old-door/victim")],
  ];
  for (const [i, entries] of attempts.entries()) {
    const out = `${root}/${i}`;
    Deno.mkdirSync(out);
    Deno.symlinkSync("../safe", `${out}/old-door`);
    await fails(() => extractEntries(entries, out), "unsafe-path");
    assertEquals(snapshot(`${root}/safe`, { full: true }), before);
  }
  await extractEntries([{ path: victim, body }], `${root}/absolute`);
  assertEquals(Deno.readTextFileSync(`${root}/absolute${victim}`), body);
  assertEquals(snapshot(`${root}/safe`, { full: true }), before);
});

diskTest("an old link is replaced, and not written through", async (cwd) => {
  await sh(
    "mkdir out; printf intact >victim; ln victim out/hard; ln -s ../victim out/soft",
    { cwd },
  );
  const entries = [{ path: "hard", body: "1" }, { path: "soft", body: "2" }];
  await extractEntries(entries, `${cwd}/out`);
  assertEquals(snapshot(cwd), [
    "out/",
    "out/hard: 1",
    "out/soft: 2",
    "victim: intact",
  ]);
});

diskTest(
  "a hard link is not made to a file that was there before",
  async (cwd) => {
    Deno.writeTextFileSync(`${cwd}/private`, "key");
    await fails(
      () => extractEntries([hardlink("public", "private")], cwd),
      "io",
    );
    assertEquals(snapshot(cwd), ["private: key"]);
  },
);

diskTest("setuid bits, owners and devices need their options", async (cwd) => {
  const report = await extractEntries([
    { path: "su", mode: 0o6700, uid: 4321 },
    { path: "disk", type: "block-device", devMajor: 240, devMinor: 0 },
  ], cwd);
  const { mode, uid } = Deno.statSync(`${cwd}/su`);
  assertEquals([mode! & 0o7777, uid], [0o700, Deno.uid()]);
  assertEquals(report.skipped, [{ path: "disk", reason: "special-file" }]);
  assertEquals(snapshot(cwd), ["su: "]);
});

diskTest(
  "a new destination is no more open than the entries' top",
  async (cwd) => {
    const entries = [{ path: "top/", mode: 0o700 }, { path: "top/key" }];
    await extractEntries(entries, `${cwd}/out`, { strip: 1 });
    assertEquals(Deno.statSync(`${cwd}/out`).mode! & 0o777, 0o700);
  },
);

diskTest(
  "two names never become one file, and of one name the last wins",
  async (cwd) => {
    const entries = ["x/f", "./x//f", "y/f"].map((path) => ({
      path,
      body: path,
    }));
    await extractEntries(entries.slice(0, 2), `${cwd}/same`);
    assertEquals(snapshot(`${cwd}/same`), ["x/", "x/f: ./x//f"]);
    const { message } = await assertRejects(
      () =>
        extractEntries([entries[0], entries[2]], `${cwd}/two`, { strip: 1 }),
      Error,
    );
    assert(message.includes("x/f") && message.includes("y/f"), message);
    assertEquals(snapshot(`${cwd}/two`), ["f: x/f"]);
  },
);

diskTest("limits hold, also for a stream that never ends", async (cwd) => {
  const endless = () => ({
    path: "endless",
    body: new ReadableStream({ pull: (to) => to.enqueue(noise(4096)) }),
  });
  const cases: [TarInput[], ExtractEntriesOptions["limits"]][] = [
    [[endless()], { entrySize: 100_000 }],
    [[endless()], { totalSize: 100_000 }],
    [[{ path: "large", body: noise(11) }], { entrySize: 10 }],
    [[{ path: "a" }, { path: "b" }], { entries: 1 }],
    [[{ path: "a/b/c" }], { pathDepth: 2 }],
    [[{ path: "eleven-long" }], { nameSize: 10 }],
  ];
  for (const [entries, limits] of cases) {
    const options = { limits, atomic: true };
    await fails(() => extractEntries(entries, `${cwd}/out`, options), "limit");
    assertEquals(snapshot(cwd), []);
  }
});

diskTest(
  "a body that is not of its stated size leaves the old file",
  async (cwd) => {
    Deno.writeTextFileSync(`${cwd}/f`, "old");
    for (const length of [100, 100_000]) {
      for (const size of [length - 1, length + 1]) {
        for (const body of [noise(length), chunked(noise(length), 9000)]) {
          const extracting = () =>
            extractEntries([{ path: "f", size, body }], cwd);
          await fails(extracting, "size-mismatch");
          assertEquals(snapshot(cwd), ["f: old"]);
        }
      }
    }
  },
);

diskTest(
  "nothing is written until a reader's integrity has passed",
  async (cwd) => {
    const bytes = archiveOf({ path: "d/" }, {
      path: "d/f",
      body: noise(90_000),
    });
    const changes = [
      (entry: TarEntry) => entry,
      (entry: TarEntry) => entry.with({ mode: 0o700 }),
      (entry: TarEntry) => entry.with({ type: "file", body: "replaced" }),
    ];
    const read = (of: Uint8Array) =>
      readTar(chunked(bytes, 9000), { integrity: `sha256:${sha256(of)}` });
    for (const change of changes) {
      const entries = mapped(read(noise(1)), change);
      await assertRejects(
        () => extractEntries(entries, cwd),
        Error,
        "integrity",
      );
      assertEquals(snapshot(cwd), []);
    }
    await extractEntries(read(bytes), cwd);
    assertEquals(snapshot(cwd), ["d/", `d/f: ${sha256(noise(90_000))}`]);
  },
);

diskTest(
  "the options that choose and rename apply to entries",
  async (root) => {
    const entries = ["p/a.js", "p/b.md"].map((path) => ({ path, body: "." }));
    const cases: [ExtractEntriesOptions, string][] = [
      [{ members: ["p/a.js"] }, "a.js"],
      [{ exclude: ["*.js"] }, "b.md"],
      [{ globs: ["*/*.md"] }, "b.md"],
      [{ filter: ({ path }) => path === "a.js" }, "a.js"],
      [{ exclude: ["b.*"], map: (entry) => ({ ...entry, path: "c" }) }, "c"],
    ];
    for (const [i, [options, name]] of cases.entries()) {
      await extractEntries(entries, `${root}/${i}`, { strip: 1, ...options });
      assertEquals(snapshot(`${root}/${i}`), [`${name}: .`]);
    }
    await fails(() => extractEntries(entries, root, { members: ["q"] }), "io");
  },
);

diskTest(
  "a hard link has the name and the content that with gave its target",
  async (root) => {
    const bytes = archiveOf(
      { path: "conf", body: "password" },
      hardlink("conf.bak", "conf"),
    );
    const change = (entry: TarEntry) =>
      entry.type === "file" ? entry.with({ path: "safe", body: "***" }) : entry;
    const sources = [readTar(chunked(bytes, 512)), await openTar(bytes)];
    for (const [i, entries] of sources.entries()) {
      const cwd = `${root}/${i}`;
      await extractEntries(mapped(entries, change), cwd);
      assertEquals(snapshot(cwd), ["conf.bak: ***", "safe: ***"]);
      assertEquals(inode(`${cwd}/conf.bak`), inode(`${cwd}/safe`));
    }
    const list = [...await openTar(bytes)].map(change);
    await extractEntries(list, `${root}/link`, { members: ["conf.bak"] });
    assertEquals(snapshot(`${root}/link`), ["conf.bak: ***"]);
  },
);

diskTest(
  "a link without its target gets the content, unless that is gone",
  async (cwd) => {
    const bytes = archiveOf(
      { path: "file", body: "shared" },
      hardlink("one", "file"),
      hardlink("two", "file"),
    );
    const options = { exclude: ["file"] };
    await extractEntries(await openTar(bytes), `${cwd}/out`, options);
    assertEquals(snapshot(`${cwd}/out`), ["one: shared", "two: shared"]);
    assertEquals(inode(`${cwd}/out/one`), inode(`${cwd}/out/two`));
    const once = readTar(chunked(bytes, 512));
    await fails(() => extractEntries(once, `${cwd}/once`, options), "io");
  },
);

diskTest(
  "a stream that is skipped, or never reached, is cancelled",
  async (cwd) => {
    const [skipped, kept, unreached] = [1, 2, 3].map(() => stalling(noise(9)));
    Deno.writeTextFileSync(`${cwd}/kept`, "old");
    const entries = [
      { path: "skipped", body: skipped.stream },
      { path: "kept", body: kept.stream },
      { path: "../unsafe" },
      { path: "unreached", body: unreached.stream },
    ];
    const options = { exclude: ["skipped"], existing: "keep" } as const;
    await fails(() => extractEntries(entries, cwd, options), "unsafe-path");
    for (const { state } of [skipped, kept, unreached]) assert(state.cancelled);
    assertEquals(snapshot(cwd), ["kept: old"]);
  },
);

diskTest(
  "onError hears of a failed entry, and the job goes on",
  async (cwd) => {
    const codes: TarErrorCode[] = [];
    await extractEntries(
      [{ path: "../up" }, { path: "ok" }, { path: "ok/below" }, { path: "z" }],
      cwd,
      { onError: ({ code }) => codes.push(code) },
    );
    assertEquals(codes, ["unsafe-path", "io"]);
    assertEquals(snapshot(cwd), ["ok: ", "z: "]);
  },
);

diskTest(
  "a producer's error comes out unchanged, and atomic leaves nothing",
  async (cwd) => {
    const reason = new Error("no more rows");
    function* entries() {
      yield { path: "first", body: "written" };
      throw reason;
    }
    const extracting = () =>
      extractEntries(entries(), `${cwd}/new/out`, { atomic: true });
    assert(await assertRejects(extracting) === reason);
    assertEquals(snapshot(cwd), []);
  },
);

diskTest(
  "an abort ends a stalled body, and leaves no part of its file",
  async (cwd) => {
    const { stream: body, state } = stalling(noise(1000));
    const aborter = new AbortController();
    const error = await assertRejects(() =>
      extractEntries([{ path: "stalled", body }], cwd, {
        signal: aborter.signal,
        onProgress({ type }) {
          if (type === "file-progress") setTimeout(() => aborter.abort());
        },
      })
    );
    assert(error === aborter.signal.reason && state.cancelled);
    assertEquals(snapshot(cwd), []);
  },
);

diskTest(
  "bad arguments are a TypeError before anything is written",
  async (cwd) => {
    const out = `${cwd}/out`;
    const notEntries = ["a.tar", undefined, {}, archiveOf({ path: "a" }), [
      "a",
    ]];
    for (const entries of [...notEntries, [{ path: "a", content: "lost" }]]) {
      await assertRejects(
        () => extractEntries(entries as never, out),
        TypeError,
      );
    }
    const mistakes = [
      { integrity: `sha256:${sha256(noise(1))}` },
      { cwd },
      { strip: 0.5 },
      { globs: [] },
      { atomic: "yes" },
      { existing: "skip" },
      { limits: { entry: 1 } },
    ] as ExtractEntriesOptions[];
    for (const options of mistakes) {
      const { stream: body, state } = stalling(noise(1));
      const extracting = () =>
        extractEntries([{ path: "a", body }], out, options);
      await assertRejects(extracting, TypeError);
      assert(state.cancelled);
    }
    assertEquals(snapshot(cwd), []);
  },
);

const SIZE = 400_000;
const part = (number: number) => noise(SIZE, number + 1);
const BACKUP = archiveOf(
  ...Array.from({ length: 24 }, (_, i) => ({
    path: `day${Math.floor(i / 2)}/${i}`,
    body: part(i),
  })),
  hardlink("latest", "day3/6"),
);
const RESTORES: [ExtractEntriesOptions, string[]][] = [
  [{ members: ["day9/19"] }, ["day9/", `day9/19: ${sha256(part(19))}`]],
  [{ globs: ["*/1"], strip: 1 }, [`1: ${sha256(part(1))}`]],
  [{ exclude: ["day*"] }, [`latest: ${sha256(part(6))}`]],
];

diskTest("of an open archive, only the chosen file is read", async (root) => {
  let bytesRead = 0;
  const read = (offset: number, length: number) => {
    bytesRead += length;
    return Promise.resolve(BACKUP.subarray(offset, offset + length));
  };
  const archive = await openTar({ size: BACKUP.length, read });
  for (const [i, [options, expected]] of RESTORES.entries()) {
    bytesRead = 0;
    await extractEntries(archive, `${root}/${i}`, options);
    assertEquals(snapshot(`${root}/${i}`), expected);
    assert(bytesRead < 1.5 * SIZE, `${bytesRead} bytes were read`);
  }
});

diskTest(
  "of a remote archive, little more than the chosen file is fetched",
  async (root) => {
    const index = await (await openTar(BACKUP)).index();
    const file = new RangeFile(BACKUP);
    await serving(file.handle, async (url) => {
      for (const [i, [options, expected]] of RESTORES.entries()) {
        file.sent = 0;
        await using archive = await openTar(url, { index });
        await extractEntries(archive, `${root}/${i}`, options);
        assertEquals(snapshot(`${root}/${i}`), expected);
        assert(file.sent < 2 * SIZE, `${file.sent} bytes were sent`);
      }
    });
  },
);
