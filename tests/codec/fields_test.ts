// A value is written so that it reads back, or it is refused. No write touches a
// byte outside its own field.

import { assertEquals, assertThrows } from "@std/assert";
import { createCodec, decodeHeader, encodeHeader } from "../../codec/mod.ts";
import { buildTar, parseTar, type TarWarning } from "../../mod.ts";
import { END, fails, join, member, utf8 } from "../support/archives.ts";

// deno-fmt-ignore
const LAYOUT = {
  title: { offset:  2, width: 6, kind: "text" },
  owner: { offset:  8, width: 6, kind: "terminated" },
  count: { offset: 14, width: 4, kind: "number" },
  data:  { offset: 18, width: 4, kind: "bytes" },
} as const;
const { fields } = createCodec(LAYOUT);

const FULL = "#".repeat(24);

/** What a write makes of bytes that are all in use. */
function afterWrite(write: (bytes: Uint8Array) => void) {
  const bytes = utf8(FULL);
  write(bytes);
  return new TextDecoder().decode(bytes).replaceAll("\0", ".");
}

Deno.test("a write replaces all of its field, and nothing else", () => {
  // deno-fmt-ignore
  const rows: [(bytes: Uint8Array) => void, string][] = [
    [(bytes) => fields.title.write(bytes, "ab"),      "##ab....################"],
    [(bytes) => fields.title.write(bytes, ""),        "##......################"],
    [(bytes) => fields.title.write(bytes, "abcdef"),  "##abcdef################"],
    [(bytes) => fields.owner.write(bytes, "abcde"),   "########abcde.##########"],
    [(bytes) => fields.count.write(bytes, 8),         "##############010.######"],
    [(bytes) => fields.data.write(bytes, utf8("z")),  "##################z...##"],
  ];
  for (const [write, expected] of rows) {
    assertEquals(afterWrite(write), expected);
  }
});

Deno.test("a value that does not fit is refused, and changes no byte", async () => {
  const writes: ((bytes: Uint8Array) => void)[] = [
    (bytes) => fields.title.write(bytes, "abcdefg"),
    (bytes) => fields.title.write(bytes, "abcdeé"),
    (bytes) => fields.title.write(bytes, "a\0c"),
    (bytes) => fields.owner.write(bytes, "abcdef"),
    (bytes) => fields.count.write(bytes, 0o1000),
    (bytes) => fields.count.write(bytes, -1),
    (bytes) => fields.count.write(bytes, 1.5),
    (bytes) => fields.data.write(bytes, utf8("vwxyz")),
  ];
  for (const write of writes) {
    const bytes = utf8(FULL);
    await fails(() => write(bytes), "does-not-fit");
    assertEquals(bytes, utf8(FULL));
  }
});

Deno.test("a field is not written into bytes that end inside it", () => {
  assertThrows(() => fields.owner.write(new Uint8Array(10), "a"), RangeError);
});

Deno.test("a field may be given a part of its own bytes", () => {
  const bytes = utf8("##################wxyz");
  fields.data.write(bytes, bytes.subarray(20));
  assertEquals(fields.data.read(bytes), utf8("yz\0\0"));
});

Deno.test("a record may use only one of two fields that share bytes", async () => {
  const codec = createCodec({
    whole: { offset: 0, width: 12, kind: "bytes" },
    tail: { offset: 8, width: 4, kind: "number" },
  });
  assertEquals(codec.decode(codec.encode({ tail: 9 })).tail, 9);
  const both = { whole: utf8("x"), tail: 9 };
  await fails(() => codec.encode(both), "does-not-fit", "overlaps whole");
});

Deno.test("a codec for a code page refuses text that would not read back", async () => {
  const texts = { "windows-1252": "né", "koi8-r": "да", "euc-kr": "é" };
  for (const [encoding, title] of Object.entries(texts)) {
    const codec = createCodec(LAYOUT, { encoding });
    assertEquals(codec.fields.title.fits(title), false);
    await fails(() => codec.encode({ title }), "does-not-fit", "encoding");
    assertEquals(codec.decode(codec.encode({ title: "ascii" })).title, "ascii");
  }
});

Deno.test("a NUL in a target or an owner's name is refused in every format", async () => {
  const entries = {
    linkPath: { path: "h", type: "symlink", linkPath: `${"t".repeat(200)}\0u` },
    uname: { path: "f", uname: "guest\0root" },
    gname: { path: "f", pax: { gname: "guest\0wheel" } },
  } as const;
  for (const format of [undefined, "ustar", "gnu", "pax"] as const) {
    for (const [field, entry] of Object.entries(entries)) {
      const options = { format, allowUnsafePaths: true };
      await fails(() => buildTar([entry], options), "does-not-fit", field);
    }
  }
});

Deno.test("encodeHeader refuses a name that would reach the mode", async () => {
  const name = "n".repeat(100);
  const header = { format: "star", name, mode: 0o600 } as const;
  assertEquals(decodeHeader(encodeHeader(header)).name, name);
  await fails(
    () => encodeHeader({ ...header, name: `${name}7` }),
    "does-not-fit",
  );
});

Deno.test("a PAX record without a value costs a warning, and no other record", () => {
  const records = "11 uname=a\n10 orphan\n11 gname=b\n";
  const tar = join(
    member({ name: "pax", typeflag: "x" }, records),
    member({ name: "file" }),
    END,
  );
  const warnings: TarWarning[] = [];
  const [entry] = parseTar(tar, { onWarning: (it) => warnings.push(it) });
  assertEquals([entry.uname, entry.gname], ["a", "b"]);
  assertEquals(warnings.map(({ code }) => code), ["ignored-data"]);
});

Deno.test("under a code page, a field takes only ASCII and bytes that the page cannot read", () => {
  const { title } = createCodec(LAYOUT, { encoding: "shift_jis" }).fields;
  // The UTF-8 of "あ" is not Shift JIS. We would read it back, but no other program would.
  const values = ["plain", "a\udcff", "あ", "\udcb1"];
  assertEquals(values.map((value) => title.fits(value)), [
    true,
    true,
    false,
    false,
  ]);
  assertEquals(
    createCodec(LAYOUT, { encoding: "utf-8" }).fields.title.fits("あ"),
    true,
  );
});
