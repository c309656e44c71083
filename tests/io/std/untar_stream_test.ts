import { assert, assertEquals, assertRejects } from "@std/assert";
import {
  TarStream,
  type TarStreamEntry,
  type TarStreamInput,
  UntarStream,
} from "../../../io/std/mod.ts";
import { parseTar } from "../../../mod.ts";
import {
  archiveOf,
  bytesOf,
  chunked,
  END,
  fails,
  fixture,
  join,
  member,
  noise,
  pax,
  stalling,
  utf8,
} from "../../support/archives.ts";

const entriesOf = (archive: Uint8Array, chunkSize = 3000) =>
  chunked(archive, chunkSize).pipeThrough(new UntarStream());

/** Each entry, with its content in place of its stream. */
function read(archive: Uint8Array) {
  return Array.fromAsync(entriesOf(archive), async (entry) => ({
    path: entry.path,
    header: entry.header,
    body: entry.readable && await bytesOf(entry.readable),
  }));
}

/** Whether a promise is still unsettled after the event loop has had many turns. */
async function isPending(promise: Promise<unknown>) {
  const pause = new Promise((resolve) => setTimeout(resolve, 20, true));
  const answer = await Promise.race([promise.then(() => false), pause]);
  await pause;
  return answer;
}

Deno.test("a ustar header has @std/tar's fields, and the path joins two of them", async () => {
  const fields = {
    name: "run.sh",
    prefix: "opt/tool",
    mode: 0o750,
    uid: 33,
    gid: 44,
    mtime: 1_600_000_001,
    uname: "www",
    gname: "video",
  };
  const [entry] = await read(join(member(fields, "exit"), END));
  assertEquals([entry.path, entry.body], ["opt/tool/run.sh", utf8("exit")]);
  assertEquals(entry.header, {
    ...fields,
    size: 4,
    typeflag: "0",
    linkname: "",
    magic: "ustar\0",
    version: "00",
    devmajor: "",
    devminor: "",
  });
});

Deno.test("a v7 header has only the old fields", async () => {
  const entries = await read(fixture("v7.tar"));
  assertEquals(entries.find(({ path }) => path === "tree/hello.txt")!.header, {
    name: "tree/hello.txt",
    mode: 0o644,
    uid: 1000,
    gid: 50,
    size: 6,
    mtime: 1_700_000_000,
    typeflag: "0",
    linkname: "",
  });
});

Deno.test("a path is exactly as it is stored", async () => {
  const directories = ["bare", "slash/", "two//", "./", "/"];
  const files = ["/srv/absolute", "../../up", "./a//b/./c"];
  const long = `${"x".repeat(200)}//`;
  const archive = join(
    ...directories.map((name) => member({ name, typeflag: "5" })),
    ...files.map((name) => member({ name })),
    pax({ path: long }),
    member({ name: "short", typeflag: "5" }),
    END,
  );
  assertEquals(
    (await read(archive)).map(({ path }) => path),
    [...directories, ...files, long],
  );
});

Deno.test("only a file has a readable, even an empty file", async () => {
  const typeflags = ["0", "1", "2", "3", "4", "5", "6"];
  const members = typeflags.map((typeflag) =>
    member({ name: `type${typeflag}`, typeflag, linkname: "type0" })
  );
  const entries = await read(join(...members, END));
  assertEquals(entries.map(({ header }) => header.typeflag), typeflags);
  assertEquals(entries[0].body, new Uint8Array());
  assertEquals(entries.filter(({ body }) => body).length, 1);
});

Deno.test("long names and links are folded in, with or without gzip", async () => {
  const long = "n".repeat(120);
  for (const name of ["gnu.tar", "gnu.tar.gz", "pax.tar", "bsdtar.tar"]) {
    const entries = await read(fixture(name));
    const named = (path: string) => entries.find((it) => it.path === path)!;
    assertEquals(named(`tree/${long}`).body, utf8("long\n"), name);
    assertEquals(named("tree/to-long").header.linkname, long, name);
    assertEquals(entries.filter(({ path }) => !/^tree\//.test(path)), [], name);
  }
});

Deno.test("PAX records win over the fields of the header", async () => {
  const records = { path: "in/pax", uid: "9000000", mtime: "77.9", size: "3" };
  const block = member({ name: "old", prefix: "stale", size: 0 }, "abc");
  const [{ path, header, body }] = await read(join(pax(records), block, END));
  assert("prefix" in header);
  assertEquals([path, header.name, header.prefix], ["in/pax", "in/pax", ""]);
  assertEquals([header.uid, header.mtime, header.size], [9_000_000, 77, 3]);
  assertEquals(body, utf8("abc"));
});

Deno.test("a sparse file is a plain file with its holes filled in", async () => {
  const expected = new Uint8Array(2 ** 16);
  for (let i = 1; i <= 6; i++) expected.set(utf8(`island ${i}`), i * 8192);
  for (const version of ["gnu", "0.0", "0.1", "1.0"]) {
    const entries = await read(fixture(`sparse-${version}.tar`));
    assertEquals(
      entries.map((it) => [it.path, it.header.typeflag, it.header.size]),
      [["holes", "0", 2 ** 16]],
    );
    assertEquals(entries[0].body, expected);
  }
});

Deno.test("a reader with its own buffer gets the content, and then the end", async () => {
  const bodies = [0, 1, 512, 90_001].map((size) => noise(size));
  const archive = archiveOf(...bodies.map((body) => ({ path: "f", body })));
  for (const chunkSize of [700, archive.length]) {
    const found = [];
    for await (const { readable } of entriesOf(archive, chunkSize)) {
      const reader = readable!.getReader({ mode: "byob" });
      const parts = [];
      while (true) {
        const { done, value } = await reader.read(new Uint8Array(500));
        if (done) break;
        parts.push(value);
      }
      found.push(join(...parts));
    }
    assertEquals(found, bodies);
  }
});

Deno.test("reading takes no buffer away from the source", async () => {
  const archive = archiveOf(
    { path: "large", body: noise(200_000) },
    { path: "small", body: "s" },
  );
  const before = archive.slice();
  const entries = ReadableStream.from([archive]).pipeThrough(new UntarStream());
  for await (const { readable } of entries) await bytesOf(readable!);
  assertEquals(archive, before);
});

Deno.test("the next entry waits until a file is read or cancelled", async () => {
  for (const size of [3, 100_000]) {
    const body = noise(size);
    const archive = archiveOf({ path: "1", body }, { path: "2", body });
    const reader = entriesOf(archive).getReader();
    const first = (await reader.read()).value!;
    const second = reader.read();
    assert(await isPending(second));
    assertEquals(await bytesOf(first.readable!), body);
    const end = reader.read();
    assert(await isPending(end));
    await (await second).value!.readable!.cancel();
    assert((await end).done);
  }
});

Deno.test("a file that is cancelled halfway leaves the next one whole", async () => {
  const archive = archiveOf(
    { path: "dropped", body: noise(100_000, 1) },
    { path: "kept", body: noise(100_000, 2) },
  );
  const entries = entriesOf(archive).getReader();
  const reader = (await entries.read()).value!.readable!.getReader();
  await reader.read();
  await reader.cancel();
  const { readable } = (await entries.read()).value!;
  assertEquals(await bytesOf(readable!), noise(100_000, 2));
  assert((await entries.read()).done);
});

Deno.test("a transform between the two streams copies files of any size", async () => {
  const bodies = [70_000, 0, 9, 600_000, 512].map((size) => noise(size, size));
  const archive = archiveOf(...bodies.map((body) => ({ path: "f", body })));
  const rename = new TransformStream<TarStreamEntry, TarStreamInput>({
    transform({ header: { size }, readable }, to) {
      to.enqueue({ type: "file", path: `${size}`, size, readable: readable! });
    },
  });
  const copy = entriesOf(archive, 50_000).pipeThrough(rename)
    .pipeThrough(new TarStream());
  assertEquals(
    parseTar(await bytesOf(copy)).map(({ path, body }) => [path, body.slice()]),
    bodies.map((body) => [`${body.length}`, body]),
  );
});

Deno.test("an archive that is cut or damaged fails", async () => {
  const archive = archiveOf({ path: "a", body: noise(5000) }, { path: "b" });
  await fails(() => read(archive.slice(0, 4000)), "truncated");
  await fails(() => read(archive.slice(0, -1024)), "truncated");
  archive[5632] ^= 1;
  await fails(() => read(archive), "bad-checksum");
});

Deno.test("leaving the loop cancels the source, and an unread file then fails", async () => {
  const archive = archiveOf({ path: "endless", body: noise(9000) });
  const source = stalling(archive.slice(0, 2000));
  const { readable, writable } = new UntarStream();
  const piping = source.stream.pipeTo(writable).catch(() => {});
  const reader = readable.getReader();
  const entry = (await reader.read()).value!;
  await reader.cancel();
  await piping;
  assert(source.state.cancelled);
  await assertRejects(() => bytesOf(entry.readable!));
});
