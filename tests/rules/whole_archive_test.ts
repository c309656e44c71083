// A success means the whole archive. That a file fails if its time changes while
// it is read is tested in io/fs/pack/tree_test.ts.

import { assert, assertEquals, assertRejects } from "@std/assert";
import { gzipSync } from "node:zlib";
import {
  appendTar,
  compareTar,
  deleteFromTar,
  extract,
  extractEntries,
  fileSource,
  pack,
  readTree,
  saveTar,
  updateTar,
} from "../../io/fs/mod.ts";
import {
  openTar,
  type ParseOptions,
  parseTar,
  readTar,
  UntarStream,
  writeTar,
} from "../../mod.ts";
import { residentCommand } from "../cli/command.ts";
import {
  archiveOf,
  bytesOf,
  chunked,
  END,
  fails,
  inFile,
  inRecords,
  join,
  member,
  noise,
  texts,
} from "../support/archives.ts";
import { diskTest, sh, sha256, snapshot } from "../support/system.ts";

const { tartan } = residentCommand();

const WHOLE = archiveOf(
  { path: "north", body: "ice" },
  { path: "south", body: "sand" },
);
const UNMARKED = WHOLE.slice(0, -END.length);
const NAMES = ["north", "south"];
const TEXTS = ["north: ice", "south: sand"];
const SECOND = archiveOf({ path: "west", body: "sea" });

type Options = Pick<ParseOptions, "ignoreZeros" | "requireEndMarker">;
type Bytes = Uint8Array<ArrayBuffer>;

function pathsOf(entries: Iterable<{ path: string }>) {
  return Array.from(entries, ({ path }) => path);
}

/** Every way to read an archive. Each gives the names that it found. */
function readersIn(cwd: string) {
  const fresh = () => Deno.makeTempDirSync({ dir: cwd });
  const saved = (bytes: Bytes) => {
    const path = `${fresh()}/saved`;
    Deno.writeFileSync(path, bytes);
    return path;
  };
  const filled = async (fill: (out: string) => Promise<unknown>) => {
    const out = fresh();
    await fill(out);
    return Array.from(Deno.readDirSync(out), ({ name }) => name).sort();
  };
  const collected = async (entries: AsyncIterable<{ path: string }>) =>
    pathsOf(await Array.fromAsync(entries));
  const readers: ((bytes: Bytes, options?: Options) => Promise<string[]>)[] = [
    async (bytes, options) => pathsOf(await parseTar(bytes, options)),
    (bytes, options) => collected(readTar(bytes, options)),
    (bytes, options) => collected(readTar(chunked(bytes, 70_001), options)),
    (bytes, options) => collected(readTar(fileSource(saved(bytes)), options)),
    (bytes, options) =>
      collected(chunked(bytes, 70_001).pipeThrough(new UntarStream(options))),
    async (bytes, options) => pathsOf(await openTar(bytes, options)),
    (bytes, options) => collected(compareTar(bytes, fresh(), options)),
    (bytes, options) => filled((out) => extract(saved(bytes), out, options)),
    (bytes, options) =>
      filled((out) => extractEntries(readTar(bytes, options), out)),
  ];
  return readers;
}

/** Every edit, with what it makes of {@link WHOLE}. */
const EDITS: [(path: string, options?: Options) => unknown, string[]][] = [
  [
    (path, options) => appendTar(path, [{ path: "east" }], options),
    [...TEXTS, "east: "],
  ],
  [
    (path, options) => updateTar(path, [{ path: "east" }], options),
    [...TEXTS, "east: "],
  ],
  [(path, options) => deleteFromTar(path, ["north"], options), ["south: sand"]],
];

diskTest("every reader refuses an archive with no zero block", async (cwd) => {
  for (const read of readersIn(cwd)) {
    const { message } = await fails(
      () => read(UNMARKED),
      "truncated",
      "requireEndMarker: false",
    );
    assert(/\bcut\b/.test(message) && /Julia.*Zig/.test(message), message);
    assertEquals(await read(UNMARKED, { requireEndMarker: false }), NAMES);
  }
});

diskTest("a missing marker is reported after the entries", async (cwd) => {
  const seen: string[] = [];
  await fails(async () => {
    for await (const entry of readTar(UNMARKED)) seen.push(await entry.text());
  }, "truncated");
  assertEquals(seen, ["ice", "sand"]);
  await fails(() => extract(UNMARKED, cwd), "truncated");
  assertEquals(snapshot(cwd), TEXTS);
});

diskTest("an edit needs the marker, unless it is told not to", async (cwd) => {
  const path = `${cwd}/cut.tar`;
  for (const [edit, expected] of EDITS) {
    Deno.writeFileSync(path, UNMARKED);
    await fails(() => edit(path), "truncated", "requireEndMarker: false");
    assertEquals(Deno.readFileSync(path), UNMARKED);
    await edit(path, { requireEndMarker: false });
    assertEquals(await inFile(path), expected);
  }
});

Deno.test("the output of a writer that failed between entries is truncated", async () => {
  const received: Uint8Array[] = [];
  const delivered = Promise.withResolvers<void>();
  async function* failing() {
    yield { path: "north", body: "ice" };
    await delivered.promise;
    throw new RangeError("The database has gone");
  }
  await assertRejects(async () => {
    for await (const chunk of writeTar(failing())) {
      received.push(chunk);
      delivered.resolve();
    }
  }, RangeError);
  assertEquals(join(...received).length, 1024);
  await fails(() => texts(join(...received)), "truncated");
});

diskTest("one zero block, or a whole compression, is an end", async (cwd) => {
  const ends = [join(UNMARKED, new Uint8Array(512)), join(gzipSync(UNMARKED))];
  for (const read of readersIn(cwd)) {
    for (const bytes of ends) assertEquals(await read(bytes), NAMES);
  }
});

Deno.test("a gzip that fetch has undone is an end, if the response says so", async () => {
  const headers = { "content-encoding": "gzip" };
  await using server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    ({ url }) =>
      url.endsWith("/encoded")
        ? new Response(join(gzipSync(UNMARKED)), { headers })
        : new Response(UNMARKED),
  );
  const get = (name: string) =>
    fetch(`http://127.0.0.1:${server.addr.port}/${name}`);
  const encoded = await get("encoded");
  // Deno 2.5 removes the header, so that nobody can tell.
  if (encoded.headers.has("content-encoding")) {
    assertEquals(await texts(encoded), TEXTS);
  } else await fails(() => texts(encoded), "truncated");
  await fails(async () => await texts(await get("plain")), "truncated");
});

diskTest("a right digest, and a layer, need no marker", async (cwd) => {
  const integrity = `sha256:${sha256(UNMARKED)}`;
  assertEquals(await texts(chunked(UNMARKED, 300), { integrity }), TEXTS);
  const allowed = [{ integrity }, { integrity, atomic: true }, { layer: true }];
  for (const [i, options] of allowed.entries()) {
    await extract(chunked(UNMARKED, 300), `${cwd}/${i}`, options);
    assertEquals(snapshot(`${cwd}/${i}`), TEXTS);
  }
});

diskTest("every reader refuses a second archive, unless told", async (cwd) => {
  const joined = [
    join(WHOLE, SECOND),
    join(inRecords(WHOLE), inRecords(SECOND)),
    join(gzipSync(WHOLE), gzipSync(SECOND)),
  ];
  for (const read of readersIn(cwd)) {
    for (const bytes of joined) {
      await fails(() => read(bytes), "bad-header", "ignoreZeros");
      assertEquals(await read(bytes, { ignoreZeros: false }), NAMES);
      assertEquals(await read(bytes, { ignoreZeros: true }), [
        ...NAMES,
        "west",
      ]);
    }
  }
});

Deno.test("a header is found up to 16 MiB after the marker", async () => {
  const after = (gap: number) => join(WHOLE, new Uint8Array(gap), SECOND);
  for (const read of [parseTar, openTar, texts]) {
    await fails(() => read(after(2 ** 24 - 512)), "bad-header", "ignoreZeros");
  }
  assertEquals(await texts(after(2 ** 24)), TEXTS);
});

diskTest("an edit leaves two joined archives as they are", async (cwd) => {
  const [path, joined] = [`${cwd}/two.tar`, join(inRecords(WHOLE), SECOND)];
  Deno.writeFileSync(path, joined);
  for (const [edit] of EDITS) {
    await fails(() => edit(path), "bad-header", "ignoreZeros");
    assertEquals(Deno.readFileSync(path), joined);
  }
});

diskTest("an unfinished append is no second archive", async (cwd) => {
  const path = `${cwd}/log.tar`;
  Deno.writeFileSync(path, WHOLE);
  let unfinished = WHOLE;
  function* entries() {
    for (let i = 0; i < 8; i++) yield { path: `${i}`, body: noise(100_000) };
    unfinished = Deno.readFileSync(path);
  }
  await appendTar(path, entries());
  assert(unfinished.length > 300_000);
  for (const read of readersIn(cwd)) {
    assertEquals(await read(unfinished), NAMES);
  }
});

diskTest("stale headers pass only within the last record", async (cwd) => {
  // A writer that reuses its buffer leaves the rest of the record before.
  const names = Array.from({ length: 23 }, (_, i) => `part-${10 + i}`);
  const tar = archiveOf(...names.map((path) => ({ path })));
  const stale = join(tar, tar.subarray(tar.length - 10240, 10240));
  assertEquals(stale.length, 20480);
  for (const read of readersIn(cwd)) {
    assertEquals(await read(stale), names);
    await fails(() => read(join(stale, SECOND)), "bad-header", "ignoreZeros");
  }
});

diskTest("a file's continuation from a volume is unsupported", async (cwd) => {
  const volumes = [
    join(member({ format: "gnu", name: "film", typeflag: "M" }, "tail"), END),
  ];
  Deno.writeFileSync(`${cwd}/film`, noise(25_000));
  for (const format of ["gnu", "pax"]) {
    await sh(`tar -cM -H ${format} -L 20 -f first -f second film`, { cwd });
    volumes.push(Deno.readFileSync(`${cwd}/second`));
  }
  for (const read of readersIn(cwd)) {
    for (const bytes of volumes) await fails(() => read(bytes), "unsupported");
  }
}, ["GNU tar"]);

diskTest("an update sees a change within the stored second", async (cwd) => {
  const [path, second] = [`${cwd}/notes.tar`, 1_600_000_000];
  const write = (text: string, fraction: number) => {
    Deno.writeTextFileSync(`${cwd}/note`, text);
    Deno.utimeSync(`${cwd}/note`, second, second + fraction);
  };
  // deno-fmt-ignore
  const rows: [text: string, changed: number, saved: number, isAdded: boolean][] = [
    ["draft",        0.25, 0.5, false],
    ["final",        0.75, 0.5, true],
    ["draft",        0.75, 60,  false],
    ["a long draft", 0.25, 60,  true],
    ["",             0.25, 60,  true],
  ];
  for (const [text, changed, saved, isAdded] of rows) {
    write("draft", 0.25);
    await saveTar(path, readTree("note", { cwd }));
    Deno.utimeSync(path, second, second + saved);
    write(text, changed);
    const added = await updateTar(path, readTree("note", { cwd }));
    assertEquals([text, added], [text, isAdded ? ["note"] : []]);
    assertEquals((await inFile(path)).at(-1), `note: ${text}`);
  }
});

diskTest("a strip that leaves no file is an error", async (cwd) => {
  const tar = archiveOf(
    { path: "app/" },
    { path: "app/empty/deeper/" },
    { path: "app/main", body: "code" },
  );
  await fails(() => extract(tar, `${cwd}/a`, { strip: 2 }), "io", "strip");
  await fails(
    () => extractEntries(readTar(tar), `${cwd}/b`, { strip: 2, atomic: true }),
    "io",
    "strip",
  );
  assertEquals(snapshot(cwd).filter((line) => line.startsWith("b")), []);
  assertEquals((await extract(tar, `${cwd}/c`, { strip: 1 })).files, 1);
  const noFiles = archiveOf({ path: "app/" });
  assertEquals((await extract(noFiles, `${cwd}/d`, { strip: 1 })).files, 0);
});

diskTest("an exclude that leaves no given path is an error", async (cwd) => {
  await sh("mkdir logs; touch logs/today notes.tmp readme", { cwd });
  const options = { cwd, exclude: ["logs", "*.tmp"] };
  const path = `${cwd}/backup.tar`;
  Deno.writeFileSync(path, WHOLE);
  for (const paths of [["logs/today"], ["logs", "notes.tmp"]]) {
    await fails(() => saveTar(path, readTree(paths, options)), "io", "exclude");
    await fails(() => bytesOf(pack(paths, options)), "io", "exclude");
  }
  assertEquals(await inFile(path), TEXTS);
  assertEquals(await texts(pack(["logs", "readme"], options)), ["readme: "]);
});

diskTest("the command names its flags for both kinds of end", async (cwd) => {
  Deno.writeFileSync(`${cwd}/cut`, UNMARKED);
  Deno.writeFileSync(`${cwd}/two`, join(WHOLE, SECOND));
  // deno-fmt-ignore
  const rows: [args: string, status: number, advice: string, names: string[]][] = [
    ["-tf cut",                     2, "--allow-missing-end", NAMES],
    ["-tf cut --allow-missing-end", 0, "",                    NAMES],
    ["-tf two",                     2, "--no-ignore-zeros",   NAMES],
    ["-tf two --no-ignore-zeros",   0, "",                    NAMES],
    ["-tf two --ignore-zeros",      0, "",                    [...NAMES, "west"]],
    ["--delete -f cut north",       2, "--allow-missing-end", []],
    ["--delete -f cut north --allow-missing-end", 0, "",      []],
    ["-tf cut",                     0, "",                    ["south"]],
  ];
  for (const [args, status, advice, names] of rows) {
    const { code, out, err } = await tartan(args, { cwd });
    const listed = out.split("\n").slice(0, -1);
    assertEquals([args, code, listed], [args, status, names]);
    assert(err.includes(advice), err);
  }
});

Deno.test("a Content-Encoding that nothing has decoded is no end", async () => {
  const headers = { "content-encoding": "gzip" };
  await fails(() => texts(new Response(UNMARKED, { headers })), "truncated");
});

diskTest(
  "a second archive that just fills the record is not stale blocks",
  async (cwd) => {
    const size = 10240 - WHOLE.length - 512 - END.length;
    const joined = join(WHOLE, archiveOf({ path: "west", body: noise(size) }));
    assertEquals(joined.length, 10240);
    for (const read of readersIn(cwd)) {
      await fails(() => read(joined), "bad-header", "ignoreZeros");
    }
  },
);
