import { assertEquals, assertThrows } from "@std/assert";
import { createCodec, decodeHeader, seal } from "../../codec/mod.ts";
import { parseTar } from "../../mod.ts";
import { USTAR } from "../../schema/mod.ts";
import {
  END,
  fails,
  fixture,
  join,
  member,
  noise,
  pax,
  utf8,
} from "../support/archives.ts";

const { fields } = createCodec(USTAR);

Deno.test("seal writes six octal digits, a NUL and a space, and nothing else", () => {
  const blocks = [
    new Uint8Array(512),
    new Uint8Array(512).fill(0xff),
    ...[1, 2, 3].map((seed) => noise(512, seed)),
  ];
  for (const block of blocks) {
    const expected = block.slice().fill(0x20, 148, 156);
    const sum = expected.reduce((total, byte) => total + byte, 0);
    expected.set(utf8(`${sum.toString(8).padStart(6, "0")}\0 `), 148);
    seal(block);
    assertEquals(block, expected);
  }
});

Deno.test("seal restores the checksum that another tar wrote", () => {
  for (const name of ["v7", "ustar", "gnu", "pax", "bsdtar", "python"]) {
    const original = fixture(`${name}.tar`).slice(0, 512);
    const block = original.slice().fill(0x37, 148, 156);
    seal(block);
    assertEquals(block, original, name);
  }
});

Deno.test("a patched header is valid once sealed, and keeps a vendor's bytes", async () => {
  const archive = join(member({ name: "a" }), member({ name: "b" }, "B"), END);
  // The view starts at an odd address, as a part of a firmware image may.
  const image = join("x", archive).subarray(1);
  const block = image.subarray(512, 1024);
  block.set(utf8("VENDOR-SIGN!"), 500);
  fields.gid.write(block, 4242);
  await fails(() => parseTar(image), "bad-checksum");
  seal(block);
  assertEquals(parseTar(image).map(({ gid }) => gid), [0, 4242]);
  assertEquals(block.slice(500), utf8("VENDOR-SIGN!"));
  assertEquals(image.slice(0, 512), archive.slice(0, 512));
  assertEquals(image.slice(1024), archive.slice(1024));
});

Deno.test("a PAX record wins over a patched field", () => {
  const block = member({ name: "a" });
  fields.uid.write(block, 1);
  seal(block);
  assertEquals(decodeHeader(block).uid, 1);
  assertEquals(parseTar(join(pax({ uid: "2" }), block, END))[0].uid, 2);
});

Deno.test("seal refuses bytes that are not one block, and leaves them alone", () => {
  for (const length of [0, 511, 513, 1024]) {
    const bytes = noise(length);
    assertThrows(() => seal(bytes), Error, `${length} bytes`);
    assertEquals(bytes, noise(length));
  }
});
