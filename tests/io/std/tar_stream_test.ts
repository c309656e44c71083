import { assert, assertEquals, assertRejects } from "@std/assert";
import { decodeHeader } from "../../../codec/mod.ts";
import { TarStream, type TarStreamInput } from "../../../io/std/mod.ts";
import { parseTar } from "../../../mod.ts";
import {
  bytesOf,
  chunked,
  fails,
  join,
  noise,
  stalling,
  utf8,
} from "../../support/archives.ts";
import { diskTest, run } from "../../support/system.ts";

function file(path: string, bytes: Uint8Array = utf8("content")) {
  const readable = chunked(bytes, 7000);
  return { type: "file", path, size: bytes.length, readable } as const;
}

const streamOf = (...inputs: TarStreamInput[]) =>
  ReadableStream.from(inputs).pipeThrough(new TarStream());
const written = (...inputs: TarStreamInput[]) => bytesOf(streamOf(...inputs));

Deno.test("an archive without entries is only an end marker", async () => {
  assertEquals(await written(), new Uint8Array(1024));
});

Deno.test("each type has its default mode, owner 0 and the present time", async () => {
  const entries = parseTar(
    await written(
      file("notes"),
      { type: "directory", path: "shelf" },
      { type: "symlink", path: "latest", linkname: "notes" },
    ),
  );
  assertEquals(
    entries.map((it) => [it.type, it.mode, it.uid, it.gid, it.linkPath]),
    [
      ["file", 0o644, 0, 0, ""],
      ["directory", 0o755, 0, 0, ""],
      ["symlink", 0o777, 0, 0, "notes"],
    ],
  );
  for (const { mtime } of entries) assert(Math.abs(+mtime - Date.now()) < 6e4);
});

Deno.test("options set the header, with the time in seconds", async () => {
  const owner = { uid: 501, gid: 20, uname: "ada", gname: "staff" };
  const options = { ...owner, mode: 0o4710, mtime: 1_234_567_890.75 };
  const archive = await written({ ...file("tool"), options });
  const [{ uid, gid, uname, gname, mode, mtime }] = parseTar(archive);
  assertEquals({ uid, gid, uname, gname }, owner);
  assertEquals([mode, +mtime], [0o4710, 1_234_567_890_000]);
  assertEquals(decodeHeader(archive).format, "ustar");
});

Deno.test("a name is stored exactly as it is given", async () => {
  const directories = ["bare", "slash/", "two//", "./", ".", "/", "../up/"];
  for (const path of directories) {
    const archive = await written({ type: "directory", path });
    assertEquals(decodeHeader(archive).name, path);
  }
  for (const path of ["/srv/absolute", "../../up", "./a//b/./c", "back\\up"]) {
    assertEquals(decodeHeader(await written(file(path))).name, path);
  }
});

diskTest("GNU tar lists what ustar cannot hold as it was given", async () => {
  const [name, folder, target] = ["f", "d", "t"].map((it) => it.repeat(300));
  const archive = await written(
    { ...file(name), options: { uid: 5_000_000 } },
    { type: "directory", path: folder },
    { type: "directory", path: `${folder}/` },
    { type: "symlink", path: "ссылка", linkname: target },
  );
  const { out } = await run(["tar", "-tf", "-"], { input: archive });
  assertEquals(out, `${name}\n${folder}\n${folder}/\nссылка\n`);
  const entries = parseTar(archive);
  assertEquals([entries[0].uid, entries[3].linkPath], [5_000_000, target]);
}, ["GNU tar"]);

Deno.test("a reader with its own buffer gets the same bytes, at any size", async () => {
  const options = { mtime: 1 };
  const make = () =>
    streamOf(
      { ...file("large", noise(150_001)), options },
      { ...file("small"), options },
    );
  const expected = await bytesOf(make());
  assertEquals(parseTar(expected)[0].body.slice(), noise(150_001));
  for (const size of [333, 512, 2 ** 20]) {
    const reader = make().getReader({ mode: "byob" });
    const parts = [];
    while (true) {
      const { done, value } = await reader.read(new Uint8Array(size));
      if (done) break;
      parts.push(value);
    }
    assertEquals(join(...parts), expected);
  }
});

Deno.test("the chunks of a file stay with their producer", async () => {
  const chunk = noise(200_000);
  const readable = ReadableStream.from([chunk, chunk]);
  const archive = await written({ ...file("twice"), size: 400_000, readable });
  assertEquals(chunk, noise(200_000));
  assertEquals(parseTar(archive)[0].body.slice(), join(chunk, chunk));
});

Deno.test("a size that is not the content's fails the stream", async () => {
  for (const size of [0, 6, 8]) {
    await fails(() => written({ ...file("seven"), size }), "size-mismatch");
  }
});

Deno.test("an unknown type, or a symlink without a target, is a TypeError", async () => {
  const mistakes = [
    { type: "fifo", path: "pipe" },
    { path: "untyped" },
    { type: "symlink", path: "link", linkname: "" },
  ] as TarStreamInput[];
  for (const input of mistakes) {
    await assertRejects(() => written(input), TypeError);
  }
});

Deno.test("the error of a file's stream reaches the consumer unchanged", async () => {
  const reason = new Error("the disk went away");
  const readable = new ReadableStream({ pull: (to) => to.error(reason) });
  const writing = () => written({ ...file("lost"), readable });
  assert(await assertRejects(writing) === reason);
});

Deno.test("a cancel reaches the file that is being written", async () => {
  const { stream: readable, state } = stalling(noise(100));
  const reader = streamOf({ ...file("slow"), size: 200, readable }).getReader();
  await reader.read();
  await reader.cancel();
  assert(state.cancelled);
});
