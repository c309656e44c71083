import { assert, assertEquals, assertThrows } from "@std/assert";
import { createHash } from "node:crypto";
import process from "node:process";
import { extract } from "../../../io/fs/mod.ts";
import { buildTar, readTar, TarError, UntarStream } from "../../../mod.ts";
import {
  chunked,
  fails,
  join,
  stalling,
  texts,
  utf8,
} from "../../support/archives.ts";
import { diskTest } from "../../support/system.ts";

const ENTRIES = [{ path: "a", body: "one" }, { path: "b", body: "two" }];
const TEXTS = ["a: one", "b: two"];
const TAR = buildTar(ENTRIES);
const TGZ = buildTar(ENTRIES, { compression: "gzip" });
const OTHER = utf8("other");

const sri = (hash: string, bytes: Uint8Array) =>
  `${hash}-${createHash(hash).update(bytes).digest("base64")}`;
const hex = (hash: string, bytes: Uint8Array) =>
  `${hash}:${createHash(hash).update(bytes).digest("hex")}`;

Deno.test("readTar takes each spelling of the right digest, from any source", async () => {
  for (const bytes of [TAR, TGZ]) {
    for (
      const integrity of [
        ...["sha256", "sha384", "sha512"].map((hash) => sri(hash, bytes)),
        hex("sha256", bytes),
        hex("sha512", bytes),
        hex("sha256", bytes).toUpperCase(),
      ]
    ) {
      for (const source of [bytes, new Blob([bytes]), chunked(bytes, 100)]) {
        assertEquals(await texts(source, { integrity }), TEXTS);
      }
    }
  }
});

Deno.test("a wrong digest rejects the loop at its end, and names the one found", async () => {
  for (const spell of [sri, hex]) {
    for (const bytes of [TAR, TGZ]) {
      const paths: string[] = [];
      const integrity = spell("sha256", OTHER);
      const list = async () => {
        for await (const { path } of readTar(bytes, { integrity })) {
          paths.push(path);
        }
      };
      await fails(list, "bad-checksum", spell("sha256", bytes));
      assertEquals(paths, ["a", "b"]);
    }
  }
});

Deno.test("the digest covers what follows the archive's end", async () => {
  const longer = join(TAR, "more");
  const read = (of: Uint8Array) =>
    texts(chunked(longer, 512), { integrity: hex("sha256", of) });
  assertEquals(await read(longer), TEXTS);
  await fails(() => read(TAR), "bad-checksum");
});

Deno.test("of several digests, any of the strongest hash must match", async () => {
  const read = (...all: string[]) => texts(TAR, { integrity: all.join(" ") });
  assertEquals(await read(sri("sha512", OTHER), hex("sha512", TAR)), TEXTS);
  await fails(
    () => read(sri("sha256", TAR), sri("sha512", OTHER)),
    "bad-checksum",
  );
});

Deno.test("UntarStream checks integrity", async () => {
  const list = (of: Uint8Array) => {
    const untar = new UntarStream({ integrity: hex("sha256", of) });
    return Array.fromAsync(chunked(TGZ, 50).pipeThrough(untar));
  };
  assertEquals((await list(TGZ)).length, 2);
  await fails(() => list(OTHER), "bad-checksum");
});

diskTest("extract takes a digest in hex", async (cwd) => {
  const into = (name: string, of: Uint8Array) =>
    extract(TGZ, `${cwd}/${name}`, {
      integrity: hex("sha512", of),
      atomic: true,
    });
  assertEquals((await into("good", TGZ)).files, 2);
  await fails(() => into("bad", OTHER), "bad-checksum");
  assertEquals([...Deno.readDirSync(cwd)].map(({ name }) => name), ["good"]);
});

Deno.test("a digest that cannot be read is refused at once", () => {
  const right = hex("sha256", TAR);
  for (
    const integrity of [
      "",
      right.slice("sha256:".length),
      right.slice(0, -1),
      `${right}0`,
      right.replace(":", "-"),
      right.replace("256", "512"),
      sri("sha1", TAR),
    ]
  ) assertThrows(() => readTar(TAR, { integrity }), TypeError, "sha256:HEX");
});

Deno.test("integrity is unsupported at once where a stream cannot be hashed", () => {
  const { getBuiltinModule } = process;
  const { stream, state } = stalling(TAR);
  const integrity = hex("sha256", TAR);
  Object.assign(process, { getBuiltinModule: () => undefined });
  try {
    const error = assertThrows(() => readTar(stream, { integrity }), TarError);
    assertEquals(error.code, "unsupported");
    assert(state.cancelled);
  } finally {
    Object.assign(process, { getBuiltinModule });
  }
});
