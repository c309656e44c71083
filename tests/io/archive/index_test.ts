// The saved index, version 2.

import { assert, assertEquals } from "@std/assert";
import { checksumOf } from "../../../io/archive/saved_index.ts";
import {
  openTar,
  parseTar,
  type TarArchive,
  type TarIndex,
} from "../../../mod.ts";
import { fuzz } from "../../generated/main.ts";
import {
  archiveOf,
  END,
  fails,
  fixture,
  hardlink,
  join,
  member,
  pax,
} from "../../support/archives.ts";

const saved = async (archive: TarArchive) =>
  JSON.parse(JSON.stringify(await archive.index()));
const all = (archive: TarArchive) =>
  Promise.all(
    [...archive].map(async (entry) => ({
      ...entry,
      body: await entry.bytes(),
    })),
  );
const json = (name: string) =>
  JSON.parse(new TextDecoder().decode(fixture(name)));

Deno.test("an index of format version 2 opens its archive, and is what a scan makes", async () => {
  const [bytes, index] = [
    fixture("index-v2/a.tar.gz"),
    json("index-v2/a.json"),
  ];
  assert(index.checkpoints.length > 2);
  const entries = parseTar(bytes);
  const archive = await openTar(bytes, { index });
  assertEquals(
    await (await archive.get(entries.at(-1)!.path))!.bytes(),
    entries.at(-1)!.body,
  );
  assertEquals(await all(archive), entries);
  const fresh = await saved(await openTar(bytes, { span: 2 ** 16 }));
  // The rest is deflated, and its bytes depend on the runtime.
  for (const key of ["size", "sample", "names", "end", "tarSize", "pages"]) {
    assertEquals(fresh[key], index[key]);
  }
});

Deno.test("an index of version 1 is saved again as version 2", async () => {
  const bytes = fixture("index-v1/gnu.tar");
  const index = await saved(
    await openTar(bytes, { index: json("index-v1/gnu.json") }),
  );
  assertEquals([index.version, await all(await openTar(bytes, { index }))], [
    2,
    parseTar(bytes),
  ]);
});

Deno.test("global records, end markers and links hold across groups of headers", async () => {
  const files = (from: number) =>
    join(
      ...Array.from({ length: 600 }, (_, i) =>
        member({ name: `f${from + i}` }, `${i}`)),
    );
  const bytes = join(
    pax({ uid: "7", uname: "", comment: "c" }, "g"),
    files(0),
    member({ name: "link", typeflag: "1", linkname: "f3" }, "data"),
    pax({ gid: "8" }, "g"),
    files(600),
    new Uint8Array(2 ** 20),
    files(0),
    archiveOf(hardlink("last", "link")),
  );
  const options = { ignoreZeros: true };
  const index = await saved(await openTar(bytes, options));
  assert(index.groups.length > 6);
  const archive = await openTar(bytes, { index });
  assertEquals(await all(archive), parseTar(bytes, options));
  const [linked, latest] = [
    await archive.get("last", { follow: true }),
    await archive.get("f3"),
  ];
  assertEquals([linked!.path, linked!.uid, latest!.uid], ["last", 7, 0]);
  assert(latest === await archive.get("./f3"));
});

Deno.test("options have the effect on an index that they have on a scan", async () => {
  const bytes = join(
    member({ name: "caf\udce9" }, "a"),
    member({ name: "b" }),
    new Uint8Array(512),
  );
  const index = await saved(await openTar(bytes));
  const codes: string[] = [];
  const archive = await openTar(bytes, {
    index,
    encoding: "latin1",
    onWarning: ({ code }) => codes.push(code),
  });
  assertEquals([await (await archive.get("café"))?.text(), codes], ["a", [
    "missing-end-marker",
  ]]);
  await fails(() => openTar(bytes, { index, limits: { entries: 1 } }), "limit");
  await fails(
    () => openTar(bytes, { index, requireEndMarker: true }),
    "truncated",
  );
  assertEquals([
    ...await openTar(END, { index: await saved(await openTar(END)) }),
  ], []);
});

Deno.test("a change to any key is refused, with a true checksum or without", async () => {
  const [bytes, index] = [
    fixture("index-v2/a.tar.gz"),
    json("index-v2/a.json"),
  ];
  const expected = parseTar(bytes);
  for (const key of Object.keys(index).filter((key) => key !== "version")) {
    for (
      const value of [undefined, -1, 2 ** 52, "AAAA", [[
        2 ** 40,
        2 ** 40,
        0,
        2 ** 40,
        1,
      ]], [[0, 0, 2 ** 40, ""]]]
    ) {
      const changed: TarIndex = { ...index, [key]: value };
      await fails(
        () => openTar(bytes, { index: changed }),
        "bad-checksum",
        "index",
      );
      if (key === "checksum") continue;
      Object.assign(changed, { checksum: await checksumOf(changed) });
      const outcome = await openTar(bytes, { index: changed }).then(all).catch((
        { code },
      ) => code);
      // Only a name for the encoding is as good as another.
      assertEquals(
        outcome,
        key === "encoding" && value === "AAAA" ? expected : "bad-checksum",
        `${key} ${value}`,
      );
    }
  }
});

Deno.test("a mutated index gives a TarError or the archive's own content", async () => {
  const outcomes = await fuzz(500, 1, { target: "index" });
  assert(outcomes.has("bad-checksum") && outcomes.has("content"));
});
