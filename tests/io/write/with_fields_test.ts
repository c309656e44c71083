// Each change that is given to `with` is applied or refused, and never dropped.

import { assertEquals, assertThrows } from "@std/assert";
import {
  buildTar,
  type EntryChanges,
  openTar,
  parseTar,
  writeTar,
} from "../../../mod.ts";
import { archiveOf, bytesOf, MTIME, utf8 } from "../../support/archives.ts";

/** Only this format keeps fractions of a second. */
const PAX = { format: "pax" } as const;
const STORED = archiveOf({
  path: "key",
  body: "secret",
  mode: 0o600,
  uid: 7,
  gid: 8,
  uname: "ann",
  gname: "staff",
  atimeNs: 1_000_000_001n,
  atime: new Date(1000),
  ctimeNs: 2_000_000_002n,
  ctime: new Date(2000),
  xattrs: { "user.old": utf8("1") },
  pax: { comment: "kept" },
});

/** The stored entry, after it is changed, written and read again. */
async function changed(changes: EntryChanges) {
  const [entry] = await openTar(STORED);
  return parseTar(await bytesOf(writeTar([entry.with(changes)], PAX)))[0];
}

Deno.test("with refuses a key that is not a field", async () => {
  const [entry] = await openTar(STORED);
  for (const key of ["content", "name", "readable", "toString"]) {
    assertThrows(() => entry.with({ [key]: "public" }), TypeError, `"${key}"`);
  }
});

Deno.test("undefined leaves a required field as it is", async () => {
  const fields = [
    "path",
    "type",
    "size",
    "body",
    "mode",
    "uid",
    "gid",
    "uname",
    "gname",
    "mtime",
    "mtimeNs",
  ];
  const { path, body, mode, uid, gid, uname, gname, mtime } = await changed(
    Object.fromEntries(fields.map((field) => [field, undefined])),
  );
  assertEquals(
    [path, body, mode, uid, gid, uname, gname, mtime],
    ["key", utf8("secret"), 0o600, 7, 8, "ann", "staff", MTIME],
  );
});

Deno.test("undefined removes an optional field, and a time takes its nanoseconds along", async () => {
  const removal = {
    atime: undefined,
    ctime: undefined,
    xattrs: undefined,
    pax: undefined,
  };
  const [entry] = await openTar(STORED);
  const { atimeNs, ctimeNs } = entry.with(removal);
  assertEquals([atimeNs, ctimeNs], [undefined, undefined]);
  const { atime, ctime, xattrs, pax } = await changed(removal);
  assertEquals([atime, ctime, xattrs], [undefined, undefined, undefined]);
  assertEquals([...pax!.keys()], ["mtime"]);
});

Deno.test("a new PAX record changes its field, unless the field is given too", async () => {
  const pax = {
    path: "moved",
    uid: "70",
    uname: "bob",
    mtime: "5.000000006",
    "SCHILY.xattr.user.new": "2",
  };
  const { path, uid, uname, mtimeNs, xattrs } = await changed({
    pax,
    uname: "cyd",
  });
  assertEquals([path, uid, uname, mtimeNs], [
    "moved",
    70,
    "cyd",
    5_000_000_006n,
  ]);
  assertEquals(
    xattrs,
    new Map([["user.old", utf8("1")], ["user.new", utf8("2")]]),
  );
});

Deno.test("with refuses a PAX time that is not valid", async () => {
  const [entry] = await openTar(STORED);
  assertThrows(() => entry.with({ pax: { mtime: "noon" } }), TypeError, "time");
});

const TIMES = { atimeNs: 3_000_000_003n, ctimeNs: 4_000_000_004n };

Deno.test("atimeNs and ctimeNs alone replace an entry's times", async () => {
  const { atimeNs, ctimeNs } = await changed(TIMES);
  assertEquals({ atimeNs, ctimeNs }, TIMES);
});

Deno.test("atimeNs and ctimeNs alone are stored for a new entry", () => {
  for (const [field, time] of Object.entries(TIMES)) {
    const [entry] = parseTar(buildTar([{ path: "a", [field]: time }], PAX));
    assertEquals(Reflect.get(entry, field), time);
  }
});

Deno.test("with reads the getters of a class", async () => {
  class Redaction {
    get body() {
      return "redacted";
    }
  }
  assertEquals((await changed(new Redaction())).body, utf8("redacted"));
});

Deno.test("with drops the content of a file that gets another type", async () => {
  const { type, size, linkPath } = await changed({
    type: "symlink",
    linkPath: "other",
  });
  assertEquals([type, size, linkPath], ["symlink", 0, "other"]);
});

Deno.test("with refuses a PAX record that is not a string", async () => {
  const [entry] = await openTar(STORED);
  assertThrows(
    () => entry.with({ pax: { uid: 5 as never } }),
    TypeError,
    '"uid"',
  );
});
