// Inputs in other shapes and from other realms, slips, and tarSize.

import { assertEquals, assertThrows } from "@std/assert";
import * as fc from "fast-check";
import { runInNewContext } from "node:vm";
import {
  buildTar,
  parseTar,
  readTar,
  type TarInput,
  tarSize,
  writeTar,
} from "../../../mod.ts";
import {
  bytesOf,
  fails,
  fixture,
  noise,
  readAll,
  utf8,
} from "../../support/archives.ts";

Deno.test("content under another key is named, and other extra keys are not", () => {
  for (
    const slip of [{ content: "a" }, { data: utf8("a") }, {
      whatever: new Blob(),
    }, { Body: "a" }]
  ) {
    assertThrows(
      () => buildTar([{ path: "a", ...slip } as never]),
      TypeError,
      '"body"',
    );
  }
  assertThrows(
    () => buildTar([{ path: "a", linkPath: "b" }]),
    TypeError,
    '"symlink"',
  );
  assertThrows(() => writeTar({ path: "a" } as never), TypeError, "array");
  assertEquals(
    parseTar(buildTar([{ path: "a", id: "7" } as never]))[0].size,
    0,
  );
});

Deno.test("the inputs of @std/tar are taken", async () => {
  const options = { mode: 0o700, uid: 5, mtime: 9, uname: "u" };
  const entries = await readAll(writeTar([
    {
      type: "file",
      path: "a",
      size: 2,
      readable: new Blob(["hi"]).stream(),
      options,
    },
    { type: "directory", path: "d", options },
    { type: "symlink", path: "l", linkname: "a", options },
  ]));
  assertEquals(
    entries.map((
      e,
    ) => [e.body.length, e.linkPath, e.mode, e.uid, +e.mtime, e.uname]),
    [[2, ""], [0, ""], [0, "a"]].map((own) => [...own, 0o700, 5, 9000, "u"]),
  );
});

Deno.test("values from another realm are taken like any other", async () => {
  const input = runInNewContext(`({
    path: "a", mtime: new Date(5000), body: new Uint8Array([1, 2]).buffer,
    pax: new Map([["comment", "c"]]), xattrs: new Map([["user.a", new Uint8Array([7])]]),
  })`);
  const foreign = runInNewContext("(bytes) => Uint8Array.from(bytes).buffer")(
    buildTar([input]),
  );
  const [entry] = await readAll(foreign);
  assertEquals(
    [+entry.mtime, [...entry.body], entry.pax!.get("comment"), [
      ...entry.xattrs!.get("user.a")!,
    ]],
    [5000, [1, 2], "c", [7]],
  );
});

Deno.test("text that is not ASCII gets a record, unless the format has none", () => {
  const input = {
    path: "é",
    type: "symlink",
    linkPath: "日",
    uname: "ü",
    gname: "g",
  } as const;
  const records = (
    format?: "pax" | "gnu",
  ) => [...parseTar(buildTar([input], { format }))[0].pax?.keys() ?? []];
  assertEquals(records(), ["path", "linkpath", "uname"]);
  assertEquals(records("pax"), ["path", "linkpath", "uname", "mtime"]);
  assertEquals(records("gnu"), []);
  assertEquals(buildTar([{ path: "caf\udce9" }]).length, 1536);
});

Deno.test("tarSize is the length of what is written", () =>
  fc.assert(
    fc.asyncProperty(
      fc.array(fc.tuple(fc.nat(600), fc.nat(1100), fc.nat(4)), {
        maxLength: 5,
      }),
      fc.constantFrom(undefined, "pax" as const, "gnu" as const),
      async (shapes, format) => {
        const inputs = () =>
          shapes.map(([length, size, kind]): TarInput => {
            const [path, body] = ["n".repeat(length + 1), noise(size)];
            return [
              { path, body: "é".repeat(size) },
              { path, body: new Blob([body]) },
              { path, size, body: new Blob([body]).stream() },
              { path, type: "symlink" as const, linkPath: path },
              {
                path,
                body: new Uint8Array(size * 9),
                sparse: [{ offset: size, length: size }],
              },
            ][kind];
          });
        const given = inputs();
        assertEquals(
          tarSize(given, { format }),
          (await bytesOf(writeTar(given, { format }))).length,
        );
      },
    ),
    { seed: 5 },
  ));

Deno.test("tarSize takes entries as they are read, and needs a stream's size", async () => {
  const bytes = fixture("sparse-1.0.tar");
  assertEquals(
    await tarSize(readTar(bytes)),
    (await bytesOf(writeTar(readTar(bytes)))).length,
  );
  await fails(
    () => tarSize([{ path: "a", body: new Blob().stream() }]),
    "size-mismatch",
    "needs its size",
  );
});

Deno.test("other libraries' entries do not become empty files", () => {
  const slips = {
    '"body"': [{ json: "{}" }, { response: new Response("a") }, {
      entry: { readable: new ReadableStream() },
    }],
    readTree: [{ name: "a", isFile: true }, { isFile: false }],
    linkPath: [{ header: { typeflag: "2", linkname: "b" } }],
  };
  for (const [advice, all] of Object.entries(slips)) {
    for (const slip of all) {
      const entries = [{ path: "a", ...slip }];
      assertThrows(() => buildTar(entries), TypeError, advice);
    }
  }
});

Deno.test("a field of the wrong type says what is wanted", async () => {
  const build = (slip: object) => () => buildTar([{ path: "a", ...slip }]);
  await fails(build({ mode: "755" }), "does-not-fit", "give a number");
  await fails(build({ type: "text/plain" }), "does-not-fit", 'under "body"');
});
