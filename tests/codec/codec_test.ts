import { assert, assertEquals } from "@std/assert";
import {
  createCodec,
  decodeHeader,
  decodePax,
  encodeHeader,
  encodePax,
} from "../../codec/mod.ts";
import { decodeText, encodeText } from "../../codec/text.ts";
import { formatTime, parseTime } from "../../codec/time.ts";
import { fails, latin1, noise, utf8 } from "../support/archives.ts";

const NUMBER = { n: { offset: 0, width: 8, kind: "number" } } as const;

Deno.test("a user's table becomes a typed codec", async () => {
  const codec = createCodec({
    title: { offset: 0, width: 4, kind: "text" },
    gap: { offset: 4, width: 2, kind: "unused" },
    raw: { offset: 6, width: 2, kind: "bytes" },
  });
  const record = codec.decode(
    codec.encode({ title: "abcd", raw: Uint8Array.of(1, 2) }),
  );
  assertEquals(record, { title: "abcd", raw: Uint8Array.of(1, 2) });
  // @ts-expect-error Unused bytes are no field.
  assertEquals(record.gap, undefined);
  await fails(() => codec.encode({ title: "abcé" }), "does-not-fit", "title");
  await fails(() => codec.decode(new Uint8Array(7)), "bad-header");
});

Deno.test("numbers are read in every padding", () => {
  const { read } = createCodec(NUMBER).fields.n;
  for (
    const text of [
      "0000644\0",
      "   644 \0",
      "644\0junk",
      "00000644",
      "\0 000644",
      "644     ",
    ]
  ) {
    assertEquals(read(latin1(text)), 0o644, text);
  }
  assertEquals(read(latin1("        ")), 0);
  assertEquals(read(latin1("\x80\0\0\0\0\0\x01\0")), 256);
  assertEquals(read(latin1("\xff".repeat(8))), -1);
  for (const text of ["0000648\0", "12 34\0\0\0", "-1\0\0\0\0\0\0"]) {
    assertEquals(read(latin1(text)), NaN);
  }
});

Deno.test("base-256 is written only on request, and only past octal", () => {
  const [octal, gnu] = [
    createCodec(NUMBER),
    createCodec(NUMBER, { base256: true }),
  ];
  assertEquals([2097151, 2097152, -1, 0.5].map(octal.fields.n.fits), [
    true,
    false,
    false,
    false,
  ]);
  assertEquals(gnu.encode({ n: 2097151 }), latin1("7777777\0"));
  for (const n of [2097152, -1, -(2 ** 40), 2 ** 53 - 1]) {
    assertEquals(gnu.decode(gnu.encode({ n })).n, n);
  }
});

Deno.test("each variant survives on its own, and a bad block is refused", async () => {
  for (const format of ["v7", "ustar", "gnu", "star"] as const) {
    const header = decodeHeader(encodeHeader({ format, name: "a", uid: 7 }));
    assertEquals([header.format, header.name, header.uid], [format, "a", 7]);
    assertEquals("prefix" in header, format === "ustar" || format === "star");
    assertEquals({
      ...decodeHeader(encodeHeader(header)),
      checksum: header.checksum,
    }, header);
  }
  await fails(() => decodeHeader(noise(512)), "bad-checksum");
  await fails(() => decodeHeader(new Uint8Array(512)), "bad-checksum");
});

Deno.test("a PAX record's length counts itself, across 10, 100 and 1000", () => {
  for (let length = 0; length < 1010; length++) {
    const records = new Map([[
      "k",
      "é".repeat(length % 2) + "v".repeat(length),
    ]]);
    const bytes = encodePax(records);
    assertEquals(parseInt(decodeText(bytes)), bytes.length);
    assertEquals(decodePax(bytes), records);
  }
});

Deno.test("PAX values may hold spaces, =, newlines and binary", () => {
  const records = new Map([["a b", " x=y\n12 c=d\n"], [
    "__proto__",
    decodeText(noise(300)),
  ]]);
  assertEquals(decodePax(encodePax(records)), records);
});

Deno.test("malformed PAX records are refused", async () => {
  for (
    const text of [
      "0 a=b\n",
      "5 a=b\n",
      "7 a=b\n",
      "5 =b\n",
      "x a=b\n",
      "6 a=bc",
      "6 a=b\n\0x",
    ]
  ) {
    await fails(() => decodePax(utf8(text)), "bad-header");
  }
  // Android's backups have a record without an equals sign.
  assertEquals(decodePax(utf8("6 abc\n6 a=b\n")).get("a"), "b");
  await fails(() => encodePax(new Map([["a=b", "c"]])), "does-not-fit");
});

Deno.test("any bytes survive as text", () => {
  const odd = [
    "\xed\xa0\x80",
    "\xc0\x80",
    "\xef\xbb\xbfa",
    "\xef\xbf\xbd\xff",
    "\xf0\x90\x82\x80\x80",
    "\xe2\x82",
  ];
  for (const bytes of [...odd.map(latin1), noise(20000)]) {
    assertEquals(encodeText(decodeText(bytes)), bytes);
  }
  assertEquals(decodeText(latin1("caf\xe9")), "caf\udce9");
});

Deno.test("times keep nanoseconds and their sign", () => {
  for (
    const text of ["0", "1.000000001", "-0.5", "-1.25", "1700000000.123456789"]
  ) {
    assertEquals(formatTime(parseTime(text)!), text);
  }
  assertEquals(parseTime("-1.5"), -1_500_000_000n);
  assertEquals(parseTime("1.0000000019"), 1_000_000_001n);
  assert(
    ["", "1e3", "1.2.3", "x"].every((text) => parseTime(text) === undefined),
  );
});
