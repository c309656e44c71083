import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { gunzipSync } from "node:zlib";
import { fileSource, pack, readTree, saveTar } from "../../../io/fs/mod.ts";
import {
  buildTar,
  type EntryChanges,
  openTar,
  parseTar,
  readTar,
  type TarBody,
  type TarInput,
  type TarInputs,
  type TarMetadata,
  tarSize,
  TarStream,
  type WriteOptions,
  writeTar,
} from "../../../mod.ts";
import {
  bytesOf,
  chunked,
  fails,
  fixture,
  hardlink,
  MTIME,
  noise,
  utf8,
} from "../../support/archives.ts";
import { refillingRanges } from "../../support/buffers.ts";
import { diskTest, sh, snapshot } from "../../support/system.ts";

type Entry = TarMetadata & { with(changes: EntryChanges): TarInput };
type Entries = Iterable<Entry> | AsyncIterable<Entry>;
/** Returns what to write for an entry. */
type Change = (entry: Entry) => TarInput | TarInput[];

const written = (entries: TarInputs, options?: WriteOptions) =>
  bytesOf(writeTar(entries, options));

async function rewritten(entries: Entries, change: Change) {
  async function* changed() {
    for await (const entry of entries) yield* [change(entry)].flat();
  }
  return parseTar(await written(changed(), { format: "pax" }));
}

/** Each entry as `path: text`, or as `path => target`. */
function lines(entries: ReturnType<typeof parseTar>) {
  return entries.map(({ path, linkPath, body }) =>
    linkPath
      ? `${path} => ${linkPath}`
      : `${path}: ${new TextDecoder().decode(body)}`
  );
}

/** Changes the entry of one name, and passes the others on. */
function changing(path: string, changes: EntryChanges): Change {
  return (entry) => entry.path === path ? entry.with(changes) : entry;
}

/** Three ways to get the entries of some files on disk. */
const SOURCES: Record<string, (paths: string[], cwd: string) => unknown> = {
  readTar: (paths, cwd) => readTar(pack(paths, { cwd, sparse: true })),
  openTar: async (paths, cwd) =>
    await openTar(await bytesOf(pack(paths, { cwd, sparse: true }))),
  readTree: (paths, cwd) => readTree(paths, { cwd, sparse: true }),
};

for (const [name, source] of Object.entries(SOURCES)) {
  /** A test that gets the files a, b, c and d, of which b and d are hard links to a. */
  const linkTest = (
    title: string,
    body: (
      rewrite: (change: Change) => ReturnType<typeof rewritten>,
    ) => unknown,
  ) =>
    diskTest(`${name}: ${title}`, async (cwd) => {
      await sh(
        `printf first >a; printf other >c; ln a b; ln a d
        chmod 640 a; touch -d @1700000000 a`,
        { cwd },
      );
      const open = () => source(["a", "b", "c", "d"], cwd) as Promise<Entries>;
      await body(async (change) => rewritten(await open(), change));
    });

  linkTest(
    "with changes the given fields, and keeps the rest",
    async (rewrite) => {
      const mtime = new Date(1_234_567_890_500);
      const [before] = await rewrite((entry) => entry);
      const [after] = await rewrite(changing("a", { uid: 77, mtime }));
      assertEquals([after.uid, after.mtime], [77, mtime]);
      assertEquals(
        [after.path, after.mode, after.gid, after.body.slice()],
        ["a", 0o640, before.gid, utf8("first")],
      );
    },
  );

  linkTest("with leaves the entry itself as it was", async (rewrite) => {
    const entries = await rewrite((entry) => {
      entry.with({ path: "elsewhere", mode: 0 });
      return entry;
    });
    assertEquals(lines(entries), ["a: first", "b => a", "c: other", "d => a"]);
    assertEquals(entries[0].mode, 0o640);
  });

  linkTest(
    "a new body has its own size, and the links share it",
    async (rewrite) => {
      const text = "longer than before";
      for (const body of [text, new Blob([text]), chunked(utf8(text), 4)]) {
        const entries = await rewrite(changing("a", { body }));
        assertEquals(lines(entries), [
          `a: ${text}`,
          "b => a",
          "c: other",
          "d => a",
        ]);
        assertEquals([entries[0].mode, entries[0].mtime], [0o640, MTIME]);
      }
      assertEquals(lines(await rewrite(changing("a", { body: "" })))[0], "a: ");
    },
  );

  linkTest(
    "hard links follow a target that with has renamed",
    async (rewrite) => {
      assertEquals(
        lines(await rewrite(changing("a", { path: "z" }))),
        ["z: first", "b => z", "c: other", "d => z"],
      );
      assertEquals(
        lines(await rewrite(changing("a", { path: "z", body: "new" }))),
        ["z: new", "b => z", "c: other", "d => z"],
      );
      const move: Change = (it) => it.with({ path: `v/${it.path}` });
      assertEquals(
        lines(await rewrite(move)),
        ["v/a: first", "v/b => v/a", "v/c: other", "v/d => v/a"],
      );
    },
  );

  linkTest(
    "a link stays with its file when two files swap names",
    async (rewrite) => {
      const swapped: Record<string, string> = { a: "c", c: "a" };
      const swap: Change = (it) =>
        it.with({ path: swapped[it.path] ?? it.path });
      assertEquals(
        lines(await rewrite(swap)),
        ["c: first", "b => c", "a: other", "d => c"],
      );
    },
  );

  linkTest("a link can be made a file of its own", async (rewrite) => {
    assertEquals(
      lines(await rewrite(changing("b", { type: "file", body: "own" }))),
      ["a: first", "b: own", "c: other", "d => a"],
    );
  });

  linkTest(
    "a link whose target is dropped gets the content, or fails the job",
    async (rewrite) => {
      const drop: Change = (it) => it.path === "a" ? [] : it.with({ gid: 5 });
      if (name === "readTar") await fails(() => rewrite(drop), "io");
      else {
        const entries = await rewrite(drop);
        assertEquals(lines(entries), ["b: first", "c: other", "d => b"]);
      }
    },
  );

  linkTest(
    "a change that the writer cannot obey is refused",
    async (rewrite) => {
      await fails(() => rewrite(changing("a", { size: 4 })), "size-mismatch");
      await fails(() => rewrite(changing("b", { body: "x" })), "size-mismatch");
      await fails(
        () => rewrite(changing("a", { path: "../a" })),
        "unsafe-path",
      );
      for (const changes of [undefined, null, "path", { body: 7 }]) {
        const change = changing("a", changes as unknown as EntryChanges);
        await assertRejects(() => rewrite(change), TypeError);
      }
    },
  );

  diskTest(
    `${name}: holes are kept with the content, and dropped with it`,
    async (cwd) => {
      await sh("truncate -s 1M holes; seq 30000 >>holes", { cwd });
      const rewrite = async (changes: EntryChanges) =>
        rewritten(
          await source(["holes"], cwd) as Entries,
          changing("holes", changes),
        );
      const [renamed] = await rewrite({ path: "moved" });
      assert(renamed.sparse);
      assertEquals(renamed.body.slice(), Deno.readFileSync(`${cwd}/holes`));
      const replaced = await rewrite({ body: "solid" });
      assertEquals(lines(replaced), ["holes: solid"]);
      assertEquals(replaced[0].sparse, undefined);
    },
  );
}

Deno.test("a change wins over the PAX record that the field came from", async () => {
  const xattrs = new Map([["user.tag", utf8("kept")]]);
  const archive = buildTar(
    [{ path: "p".repeat(200), uid: 9e6, xattrs, pax: { comment: "kept" } }],
    { format: "pax" },
  );
  const mtimeNs = 1_500_000_000_123_456_789n;
  const change: Change = (it) => it.with({ path: "short", uid: 1, mtimeNs });
  const [entry] = await rewritten(readTar(archive), change);
  assertEquals([entry.path, entry.uid, entry.mtimeNs], ["short", 1, mtimeNs]);
  assertEquals([entry.xattrs, entry.pax!.get("comment")], [xattrs, "kept"]);
});

Deno.test("an entry that the reader has passed keeps no content, but takes a new one", async () => {
  const entries = await Array.fromAsync(readTar(fixture("gnu.tar")));
  const entry = entries.find(({ path }) => path === "tree/hello.txt")!;
  await fails(() => written([entry.with({ path: "late" })]), "stale-entry");
  const archive = await written([entry.with({ body: "bye" })]);
  assertEquals(lines(parseTar(archive)), ["tree/hello.txt: bye"]);
});

Deno.test("an entry of an open archive can be written twice, or in part", async () => {
  const [file, link] = await openTar(buildTar([
    { path: "file", body: "whole" },
    hardlink("link", "file"),
  ]));
  const archive = await written([
    file.with({}),
    file.with({ path: "part", body: file.slice(1, 3) }),
    link,
  ]);
  assertEquals(lines(parseTar(archive)), [
    "file: whole",
    "part: ho",
    "link => file",
  ]);
});

const NO_BUFFER = { limits: { bufferSize: 1000 } };

/** The content that a body gives, where the writer may buffer almost nothing. */
async function contentOf(body: TarBody) {
  const entries = [{ path: "f", body }];
  const archive = await written(entries, NO_BUFFER);
  assertEquals(tarSize(entries), archive.length);
  return parseTar(archive)[0].body.slice();
}

Deno.test("a typed array is written as the bytes that it views", async () => {
  for (const length of [0, 64, 200_000]) {
    const { buffer } = noise(length + 32).slice();
    const views = [
      new Int8Array(buffer, 16, length),
      new Uint8ClampedArray(buffer, 16, length),
      new Uint16Array(buffer, 16, length / 2),
      new Float64Array(buffer, 16, length / 8),
      new BigInt64Array(buffer, 16, length / 8),
      new DataView(buffer, 16, length),
    ];
    const expected = new Uint8Array(buffer.slice(16, 16 + length));
    for (const body of views) {
      assertEquals(await contentOf(body), expected);
      const [built] = parseTar(buildTar([{ path: "f", body }]));
      assertEquals(built.body.slice(), expected);
    }
  }
});

Deno.test("a RangeSource may give short reads in one buffer, and is not buffered", async () => {
  for (const length of [0, 1, 300_000]) {
    const source = refillingRanges(noise(length), 7001);
    assertEquals(await contentOf(source), noise(length).slice());
  }
});

Deno.test("a RangeSource that ends early, or fails, fails the archive", async () => {
  const short = { ...refillingRanges(noise(50), 10), size: 60 };
  await fails(() => contentOf(short), "truncated");
  const reason = new Error("bad sector");
  const broken = { size: 1, read: () => Promise.reject(reason) };
  assert(await assertRejects(() => contentOf(broken)) === reason);
});

diskTest(
  "fileSource is a body that is not buffered, and can be used again",
  async (cwd) => {
    for (const length of [0, 2_500_000]) {
      Deno.writeFileSync(`${cwd}/data`, noise(length));
      const body = fileSource(`${cwd}/data`);
      assertEquals(await contentOf(body), noise(length).slice());
      assertEquals(await contentOf(body), noise(length).slice());
    }
  },
);

diskTest(
  "a file that changes after fileSource fails the archive",
  async (cwd) => {
    for (const change of ["echo more >>f", "touch -d @1 f", ": >f", "rm f"]) {
      Deno.writeTextFileSync(`${cwd}/f`, "before");
      const body = fileSource(`${cwd}/f`);
      await sh(change, { cwd });
      await fails(() => contentOf(body), "io");
    }
  },
);

diskTest("every writer pads to recordSize, and tarSize agrees", async (cwd) => {
  // With its header and the end marker, this body makes 2048 bytes.
  const entries = [{ path: "f", body: noise(512), mtime: MTIME }];
  const sizes = [[512, 2048], [1536, 3072], [2048, 2048], [2 ** 20, 2 ** 20]];
  for (const [recordSize, size] of sizes) {
    const expected = new Uint8Array(size);
    expected.set(buildTar(entries));
    const options = { recordSize };
    const stream = ReadableStream.from(entries)
      .pipeThrough(new TarStream(options));
    await saveTar(`${cwd}/a.tar`, entries, options);
    const gzip = { recordSize, compression: "gzip" } as const;
    const archives = [
      buildTar(entries, options),
      await written(entries, options),
      await bytesOf(stream),
      Deno.readFileSync(`${cwd}/a.tar`),
      new Uint8Array(gunzipSync(await written(entries, gzip))),
      new Uint8Array(gunzipSync(buildTar(entries, gzip))),
    ];
    for (const archive of archives) assertEquals(archive, expected);
    assertEquals(tarSize(entries, options), size);
  }
  const packed = await bytesOf(pack("a.tar", { cwd, recordSize: 7680 }));
  assertEquals(packed.length % 7680, 0);
});

diskTest(
  "a recordSize that is no multiple of 512 is a TypeError at once",
  async (cwd) => {
    for (const recordSize of [0, -512, 20, 513, NaN, Infinity, "512"]) {
      const options = { recordSize: recordSize as number };
      assertThrows(() => buildTar([], options), TypeError);
      assertThrows(() => writeTar([], options), TypeError);
      assertThrows(() => new TarStream(options), TypeError);
      assertThrows(() => tarSize([], options), TypeError);
      assertThrows(() => pack(cwd, options), TypeError);
      await assertRejects(
        () => saveTar(`${cwd}/a.tar`, [], options),
        TypeError,
      );
    }
    assertEquals(snapshot(cwd), []);
  },
);

Deno.test('"keep-modes" fixes all that reproducible does, but for the modes', async () => {
  const modes = [
    { path: "private/", mode: 0o700 },
    { path: "private/key", mode: 0o400, body: "k" },
    { path: "sudo", mode: 0o4111 },
    { path: "tmp/", mode: 0o1777 },
  ];
  const expected = buildTar(modes, { mtime: new Date(0) });
  const entries = modes.map((entry, i) => ({
    ...entry,
    ...{ uid: i, gid: 9, uname: "builder", gname: "ci" },
    ...{ mtime: MTIME, atime: MTIME },
  }));
  const options = { reproducible: "keep-modes" } as const;
  assertEquals(buildTar(entries, options), expected);
  assertEquals(await written(entries, options), expected);
  const misspelt = { reproducible: "keep-mode" as "keep-modes" };
  assertThrows(() => buildTar(entries, misspelt), TypeError);
});

diskTest(
  'under "keep-modes", only content and modes change a packed tree',
  async (cwd) => {
    const options = { cwd, reproducible: "keep-modes" } as const;
    const packed = () => bytesOf(pack("d", options));
    await sh("mkdir -m 710 d; printf k >d/key; chmod 604 d/key", { cwd });
    const first = await packed();
    assertEquals(parseTar(first).map(({ mode }) => mode), [0o710, 0o604]);
    await sh("touch -d @5 d d/key", { cwd });
    assertEquals(await packed(), first);
    await saveTar(`${cwd}/a.tar`, readTree("d", options), options);
    assertEquals(Deno.readFileSync(`${cwd}/a.tar`), first);
  },
);
