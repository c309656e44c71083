// A hard link from an open archive or a tree knows its file, however the user's code
// reorders, mixes or changes the entries. The writer and `extractEntries` agree.

import { assertEquals } from "@std/assert";
import {
  extract,
  extractEntries,
  readTree,
  saveTar,
} from "../../../io/fs/mod.ts";
import {
  type EntryChanges,
  openTar,
  parseTar,
  readTar,
  type TarInput,
  writeTar,
} from "../../../mod.ts";
import { archiveOf, bytesOf, fails, hardlink } from "../../support/archives.ts";
import { diskTest, sh, snapshot } from "../../support/system.ts";

type Entry = TarInput & { with(changes: EntryChanges): TarInput };

/** Each gives the file `a` with some text, and then `b`, which is a hard link to it. */
const SOURCES: Record<string, (text: string, cwd: string) => Promise<Entry[]>> =
  {
    "an open archive": async (
      body,
    ) => [...await openTar(archiveOf({ path: "a", body }, hardlink("b", "a")))],
    async "a tree"(text, root) {
      const cwd = Deno.makeTempDirSync({ dir: root });
      await sh(`printf ${text} >a; ln a b`, { cwd });
      return Array.fromAsync(readTree(["a", "b"], { cwd }));
    },
  };

/** Each puts entries into the directory `out`. */
const CONSUMERS: Record<
  string,
  (entries: TarInput[], out: string) => Promise<unknown>
> = {
  async "the writer"(entries, out) {
    await saveTar(`${out}.tar`, entries);
    await extract(`${out}.tar`, out);
  },
  extractEntries,
};

for (const [source, open] of Object.entries(SOURCES)) {
  for (const [consumer, consume] of Object.entries(CONSUMERS)) {
    const linkTest = (
      name: string,
      body: (cwd: string, out: string) => unknown,
    ) =>
      diskTest(
        `from ${source} to ${consumer}: ${name}`,
        (cwd) => body(cwd, `${cwd}/out`),
      );

    linkTest(
      "a file cannot get other content after its link",
      async (cwd, out) => {
        const [file, link] = await open("secret", cwd);
        const entries = [link, file.with({ body: "redacted" })];
        await fails(
          () => consume(entries, out),
          "io",
          "put it before its links",
        );
      },
    );

    linkTest(
      "content that a spread has replaced does not come back through a link",
      async (cwd, out) => {
        const [file, link] = await open("secret", cwd);
        const redacted = { ...file, size: undefined, body: "redacted" };
        await fails(
          () => consume([link, redacted], `${out}1`),
          "io",
          "put it before its links",
        );
        await fails(
          () => consume([{ ...redacted, path: "c" }, link], `${out}2`),
          "io",
          "use entry.with",
        );
      },
    );

    for (const [otherSource, openOther] of Object.entries(SOURCES)) {
      linkTest(
        `a link does not take the file of that name from ${otherSource}`,
        async (cwd, out) => {
          const [, link] = await open("mine", cwd);
          const [other] = await openOther("theirs", cwd);
          await consume([other, link], `${out}1`);
          assertEquals(snapshot(`${out}1`), ["a: theirs", "b: mine"]);
          await consume([other.with({ body: "changed" }), link], `${out}2`);
          assertEquals(snapshot(`${out}2`), ["a: changed", "b: mine"]);
        },
      );
    }

    linkTest("a file can become a link to another file", async (cwd, out) => {
      const [[first], [second]] = [
        await open("one", cwd),
        await open("two", cwd),
      ];
      await consume([
        first,
        second.with({ path: "c", type: "hardlink", linkPath: "a" }),
      ], out);
      assertEquals(snapshot(out), ["a: one", "c: one"]);
    });

    linkTest(
      "a link that becomes a file keeps its new time",
      async (cwd, out) => {
        const [, link] = await open("text", cwd);
        await consume([link.with({ mtime: new Date(5000) })], out);
        assertEquals(snapshot(out), ["b: text"]);
        assertEquals(Deno.statSync(`${out}/b`).mtime, new Date(5000));
      },
    );

    linkTest(
      "the links of two interleaved sources keep their files",
      async (cwd, out) => {
        const [north, south] = [
          await open("ice", cwd),
          await open("sand", cwd),
        ];
        await consume([
          north[0].with({ path: "north" }),
          south[0].with({ path: "south" }),
          north[1].with({ path: "north-link" }),
          south[1].with({ path: "south-link" }),
        ], out);
        assertEquals(snapshot(out), [
          "north: ice",
          "north-link: ice",
          "south: sand",
          "south-link: sand",
        ]);
        assertEquals(Deno.statSync(`${out}/north`).nlink, 2);
      },
    );
  }
}

for (const [consumer, consume] of Object.entries(CONSUMERS)) {
  diskTest(
    `the links of two interleaved readers keep their files, in ${consumer}`,
    async (cwd) => {
      const entries: TarInput[] = [];
      for (const body of ["ice", "sand"]) {
        for await (
          const entry of readTar(
            archiveOf({ path: "a", body }, hardlink("b", "a")),
          )
        ) {
          const path = `${body}-${entry.path}`;
          entries.push(
            entry.with(
              entry.size ? { path, body: await entry.bytes() } : { path },
            ),
          );
        }
      }
      await consume(
        [entries[0], entries[2], entries[1], entries[3]],
        `${cwd}/out`,
      );
      assertEquals(snapshot(`${cwd}/out`), [
        "ice-a: ice",
        "ice-b: ice",
        "sand-a: sand",
        "sand-b: sand",
      ]);
    },
  );
}

/** The link does not repeat its file's fields. */
const UNLIKE = archiveOf({
  path: "a",
  body: "text",
  mode: 0o750,
  uid: 7,
  gid: 8,
}, hardlink("b", "a"));

Deno.test("a link that becomes a file keeps the fields that were changed on it", async () => {
  const [, link] = await openTar(UNLIKE);
  const changes = { mode: 0o600, uid: 70, uname: "ann", mtime: new Date(5000) };
  const [{ type, gid, mode, uid, uname, mtime }] = parseTar(
    await bytesOf(writeTar([link.with(changes)])),
  );
  assertEquals({ type, gid, mode, uid, uname, mtime }, {
    type: "file",
    gid: 8,
    ...changes,
  });
});

diskTest(
  "map sees the file's fields when a link is extracted as that file",
  async (cwd) => {
    await extract(UNLIKE, cwd, {
      members: ["b"],
      preserveModes: true,
      map: (header) => ({ ...header, mode: header.mode & 0o700 }),
    });
    assertEquals(Deno.statSync(`${cwd}/b`).mode! & 0o777, 0o700);
  },
);

Deno.test("a change to a link counts even if the link had that value", async () => {
  const xattrs = { "user.key": Uint8Array.of(1) };
  const [, link] = await openTar(
    archiveOf({ path: "a", mode: 0o4755, uid: 7, xattrs }, hardlink("b", "a")),
  );
  const changed = link.with({
    mode: link.mode,
    uid: link.uid,
    xattrs: undefined,
  });
  const [file] = parseTar(await bytesOf(writeTar([changed])));
  assertEquals([file.mode, file.uid, file.xattrs], [0o644, 0, undefined]);
});

Deno.test("an entry of another archive at a target's offset is refused with a way out", async () => {
  const [, link] = await openTar(UNLIKE);
  const [other] = parseTar(archiveOf({ path: "other", body: "own" }));
  await fails(
    () => bytesOf(writeTar([other, link])),
    "io",
    "set offset to undefined",
  );
  const written = parseTar(
    await bytesOf(writeTar([{ ...other, offset: undefined }, link])),
  );
  assertEquals(written.map(({ size }) => size), [3, 4]);
});
