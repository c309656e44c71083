import { assert, assertEquals, assertThrows } from "@std/assert";
import { encodeHeader } from "../../codec/mod.ts";
import {
  openTar,
  type ParseOptions,
  parseTar,
  type TarError,
  type TarErrorCode,
} from "../../mod.ts";
import {
  archiveOf,
  chunked,
  END,
  fails,
  join,
  latin1,
  member,
  noise,
  patch,
  pax,
  readAll,
  texts,
  utf8,
} from "../support/archives.ts";

const A = member({ name: "a" }, "A");
const B = member({ name: "b" }, "B");
const longName = (name: string, typeflag = "L") =>
  member({ format: "gnu", name: "@", typeflag }, name);
const first = (...parts: Uint8Array[]) => parseTar(join(...parts, END))[0];

/** All three readers must refuse it alike. */
async function refused(
  bytes: Uint8Array,
  code: TarErrorCode,
  includes = "",
  options?: ParseOptions,
) {
  const error = await fails(() => parseTar(bytes, options), code, includes);
  assertEquals(
    (await fails(() => readAll(chunked(bytes, 500), options), code)).message,
    error.message,
  );
  assertEquals(
    (await fails(() => openTar(bytes, options), code)).message,
    error.message,
  );
  return error;
}

function warnings(bytes: Uint8Array, options?: ParseOptions) {
  const codes: string[] = [];
  parseTar(bytes, { ...options, onWarning: ({ code }) => codes.push(code) });
  return codes;
}

Deno.test("a GNU long name or link is folded in, and cut at its first NUL", () => {
  const link = member({ name: "x", typeflag: "2", linkname: "y" });
  const entry = first(
    longName("target\0junk", "K"),
    longName("name\0junk"),
    link,
  );
  assertEquals([entry.path, entry.linkPath, entry.offset], [
    "name",
    "target",
    0,
  ]);
});

Deno.test("a signed checksum is accepted", () => {
  const block = encodeHeader({ format: "v7", name: "é" });
  const signed = new Int8Array(block.fill(32, 148, 156).buffer).reduce((a, b) =>
    a + b
  );
  block.set(latin1(`${signed.toString(8).padStart(7, "0")}\0`), 148);
  assertEquals(first(block).path, "é");
});

Deno.test("global records apply until changed, yield to local ones, and stay visible", () => {
  const entries = parseTar(join(
    pax({ uname: "all", uid: "5", comment: "c" }, "g"),
    A,
    pax({ uid: "6", uname: "" }),
    B,
    pax({ uid: "", comment: "" }, "g"),
    member({ name: "c", uid: 7 }),
    END,
  ));
  assertEquals(entries.map((e) => [e.uid, e.uname, e.pax!.get("comment")]), [
    [5, "all", "c"],
    [6, "", "c"],
    [7, "all", undefined],
  ]);
  assertEquals(entries[0].offset, 1024);
});

Deno.test("local records skip other metadata headers, and Solaris' X is one", () => {
  const entry = first(
    pax({ size: "1", path: "p" }, "X"),
    longName("long"),
    pax({ uid: "1" }, "g"),
    patch(A, 124, "00000000000"),
  );
  assertEquals([entry.path, entry.uid, entry.body], ["p", 1, utf8("A")]);
});

Deno.test("a file whose final name ends in a slash is a directory", () => {
  assertEquals(
    [first(member({ format: "v7", name: "d/", typeflag: "" }))].map((
      e,
    ) => [e.path, e.type, e.format]),
    [["d", "directory", "v7"]],
  );
  assertEquals(
    first(pax({ path: "d/file" }), member({ name: "d/" })).type,
    "file",
  );
});

Deno.test("a link or directory that states a size keeps the reader in step", async () => {
  for (const typeflag of "123456") {
    const bytes = join(member({ name: "x", typeflag, size: 700 }), B, END);
    assertEquals(await texts(bytes), ["x: ", "b: B"]);
  }
});

Deno.test("a hard link that does carry data is stepped over, with a warning", async () => {
  const bytes = join(
    A,
    member({ name: "x", typeflag: "1", linkname: "a" }, noise(700)),
    B,
    END,
  );
  assertEquals(await texts(chunked(bytes, 100)), ["a: A", "x: ", "b: B"]);
  assertEquals(warnings(bytes), ["ignored-data"]);
});

Deno.test("labels are no entries, a dumpdir is a directory, and unknown flags are files", async () => {
  const bytes = join(
    member({ name: "label", typeflag: "V" }),
    member({ name: "d", typeflag: "D" }, "Ya\0\0"),
    member({ name: "q", typeflag: "Q" }, "Q"),
    END,
  );
  assertEquals(await texts(bytes), ["d: ", "q: Q"]);
  assertEquals(warnings(bytes), ["unknown-type"]);
});

Deno.test("the prefix counts only under ustar's magic, and star's is shorter", () => {
  const gnu = first(member({ format: "gnu", name: "a", atime: 5, ctime: 6 }));
  assertEquals([gnu.path, gnu.atimeNs, gnu.ctime], [
    "a",
    5_000_000_000n,
    new Date(6000),
  ]);
  const star = first(
    member({ format: "star", name: "a", prefix: "p".repeat(131), atime: 5 }),
  );
  assertEquals([star.path, star.format], [`${"p".repeat(131)}/a`, "star"]);
});

Deno.test("encoding names the code page of all but UTF-8 PAX records", () => {
  const bytes = join(
    patch(A, 0, "\x93\xfa\x96\x7b"),
    pax({ path: "é" }),
    B,
    pax({ path: "\udc93\udcfa" }),
    B,
    END,
  );
  assertEquals(parseTar(bytes, { encoding: "shift_jis" }).map((e) => e.path), [
    "日本",
    "é",
    "日",
  ]);
});

Deno.test("xattrs are binary, from either kind of record", () => {
  const { xattrs } = first(
    pax({
      "SCHILY.xattr.a%3Db": "\0\udcff",
      "LIBARCHIVE.xattr.%C3%A9": "AQI",
      "SCHILY.xattr.e": "",
    }),
    A,
  );
  assertEquals(
    xattrs,
    new Map([["a=b", Uint8Array.of(0, 255)], ["é", Uint8Array.of(1, 2)], [
      "e",
      Uint8Array.of(),
    ]]),
  );
});

Deno.test("a damaged or zeroed header midway is an error with its offset", async () => {
  const bytes = join(A, B, A, END);
  bytes[1030] ^= 1;
  assertEquals((await refused(bytes, "bad-checksum")).offset, 1024);
  assertEquals(
    (await refused(bytes.fill(0, 1024, 1536), "bad-header")).offset,
    1024,
  );
});

Deno.test("impossible values are bad headers", async () => {
  for (
    const parts of [
      [patch(A, 124, "0000000009\0")],
      [patch(A, 124, "\xff".repeat(12))],
      [patch(A, 124, "\x80\x7f")],
      [patch(A, 108, "abc")],
      [patch(A, 136, "abc")],
      [pax({ size: "-1" }), A],
      [pax({ size: "9007199254740993" }), A],

      [pax({ uid: "1e3" }), A],
      [pax({ path: "nobody follows" })],
      [longName("nobody follows")],
      ...["0,2", "1,1,0,1", "9,1", "0", "x,1"].map((
        map,
      ) => [pax({ "GNU.sparse.size": "9", "GNU.sparse.map": map }), A]),
      ...["9999999999\n", "1\n0\n", "x\n"].map((map) => [
        pax({ "GNU.sparse.major": "1", "GNU.sparse.realsize": "9" }),
        member({ name: "s" }, map.padEnd(512, "\0")),
      ]),
    ]
  ) await refused(join(...parts, END), "bad-header");
  await refused(join(pax({ "GNU.sparse.major": "2" }), A, END), "unsupported");
});

Deno.test("what is not tar is named", async () => {
  await refused(new Uint8Array(), "not-tar", "empty");
  await refused(join("PK\x03\x04", noise(900)), "not-tar", "zip");
  await refused(utf8("\n<!DOCTYPE html><p>Not found"), "not-tar", "HTML");
  await refused(
    utf8("x".repeat(257) + "ustar 00" + "x".repeat(400)),
    "not-tar",
    "xxx",
  );
  await refused(A.subarray(0, 99), "truncated");
});

Deno.test("a missing end marker fails, and half of one warns", async () => {
  for (const tail of [0, 100, 512, 1023]) {
    const bytes = join(A, new Uint8Array(tail));
    if (tail >= 512) assertEquals(warnings(bytes), ["missing-end-marker"]);
    else await refused(bytes, "truncated", "requireEndMarker: false");
    assertEquals(parseTar(bytes, { requireEndMarker: false }).length, 1);
    await refused(bytes, "truncated", "end marker", { requireEndMarker: true });
  }
  assertEquals([parseTar(END), warnings(END)], [[], []]);
});

Deno.test("bytes after the end marker are ignored, unless ignoreZeros reads on", async () => {
  assertEquals(await texts(join(A, END, noise(999))), ["a: A"]);
  const two = join(pax({ uid: "9" }, "g"), A, END, END, B, END);
  assertEquals(
    parseTar(two, { ignoreZeros: true }).map((e) => [e.path, e.uid]),
    [["a", 9], ["b", 0]],
  );
  assertEquals(warnings(two, { ignoreZeros: true }), []);
});

Deno.test("each limit holds at its value and refuses just past it", async () => {
  const holes = archiveOf(
    { path: "s", body: new Uint8Array(5000), sparse: [] },
    { path: "t", body: "1" },
  );
  // A record of 99 bytes.
  const comment = { comment: "c".repeat(87) };
  const cases = [
    ["entries", 2, holes],
    ["entrySize", 5000, holes],
    ["totalSize", 5001, holes],
    [
      "metadataSize",
      109,
      join(pax(comment), longName("0123456789"), A, pax(comment), B, END),
    ],
    [
      "metadataSize",
      198,
      join(pax(comment, "g"), A, pax(comment, "g"), B, END),
    ],
  ] as const;
  for (const [name, max, bytes] of cases) {
    assertEquals((await readAll(bytes, { limits: { [name]: max } })).length, 2);
    await refused(bytes, "limit", name, { limits: { [name]: max - 1 } });
  }
  assertEquals(parseTar(holes, { limits: { bufferSize: 5000 } }).length, 2);
  await fails(
    () => parseTar(holes, { limits: { bufferSize: 4999 } }),
    "limit",
    "bufferSize",
  );
  await fails(
    () => readAll(holes, { limits: { bufferSize: 4999 } }),
    "limit",
    "bufferSize",
  );
  assertThrows(() => parseTar(holes, { limits: { entries: NaN } }), TypeError);
});

Deno.test("the default limits refuse on the stated size, before reading", async () => {
  const name = "n".repeat(2 ** 16);
  assert(first(longName(name), A).path === name);
  await refused(join(longName(`${name}n`), A, END), "limit", "nameSize");
  await refused(
    member({ name: "x", typeflag: "x", size: 2 ** 24 + 1 }),
    "limit",
    "metadataSize",
  );
  await fails(() => readAll(member({ name: "x", size: 2 ** 30 })), "truncated");
  await fails(
    () => readAll(member({ name: "x", size: 2 ** 30 + 1 })),
    "limit",
    "bufferSize",
  );
});

Deno.test("the quirks of old writers are read", () => {
  const go = patch(
    member({ format: "gnu", name: "foo", uid: 2 ** 21 }),
    345,
    "dir/below",
  );
  assertEquals([
    first(go).path,
    first(patch(member({ format: "gnu", name: "foo" }), 345, "junk")).path,
  ], ["dir/below/foo", "foo"]);
  const plexus = join(A, END);
  plexus[plexus.length - 1] = 1;
  assertEquals(warnings(plexus), ["missing-end-marker"]);
  const sparse = pax({ "GNU.sparse.major": "1", "GNU.sparse.realsize": "3" });
  assertEquals(
    first(
      sparse,
      member({ name: "s" }, `${"#note\n1\n1\n1\n".padEnd(512, "\0")}AB`),
    ).body,
    utf8("\0A\0"),
  );
  assertEquals(warnings(join(pax({ mtime: "12x" }), A, END)), ["ignored-data"]);
  assertEquals(
    first(pax({ [`SCHILY.xattr.${"%41".repeat(1e6)}`]: "v" }), A).xattrs?.size,
    1,
  );
});

Deno.test("a header reads the same after one that differs from it in any one byte", () => {
  const owner = {
    mode: 0o644,
    uid: 1,
    gid: 2,
    uname: "u".repeat(30),
    gname: "g".repeat(30),
  };
  const full = { name: "a", typeflag: "0", ...owner };
  const xustar = patch(
    encodeHeader({ format: "ustar", ...full }),
    476,
    "00000000001 00000000002 ",
  );
  const last = (...blocks: Uint8Array[]) => {
    try {
      return {
        ...parseTar(join(...blocks, END)).at(-1),
        offset: 0,
        dataOffset: 0,
      };
    } catch (error) {
      return (error as TarError).code;
    }
  };
  for (const format of ["ustar", "gnu", "star", undefined] as const) {
    const block = format ? encodeHeader({ format, ...full }) : xustar;
    for (let at = 0; at < 512; at++) {
      const changed = patch(block, at, "5");
      assertEquals(
        last(block, changed),
        last(changed),
        `${format}, byte ${at}`,
      );
    }
  }
});
