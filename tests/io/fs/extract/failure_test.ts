// What an entry that fails leaves for the others.

import { assertEquals } from "@std/assert";
import {
  extract,
  extractEntries,
  extractEntry,
} from "../../../../io/fs/mod.ts";
import { openTar } from "../../../../mod.ts";
import {
  archiveOf,
  chunked,
  fails,
  hardlink,
  symlink,
  utf8,
} from "../../../support/archives.ts";
import { diskTest, snapshot } from "../../../support/system.ts";

diskTest("a link to an entry that failed gets no older file", async (cwd) => {
  Deno.writeTextFileSync(`${cwd}/a`, "old");
  const archive = archiveOf(
    hardlink("early", "a"),
    { path: "a", body: "new" },
    hardlink("late", "a"),
    symlink("copy", "a"),
  );
  const failed: unknown[] = [];
  await extract(archive, cwd, {
    existing: "refuse",
    symlinks: "copy",
    onError: ({ path }) => failed.push(path),
  });
  assertEquals(failed, ["a", "early", "late", "copy"]);
  assertEquals([...Deno.readDirSync(cwd)].map(({ name }) => name), ["a"]);
});

diskTest("extractEntry holds attributes to metadataSize", async (cwd) => {
  const xattrs = { "user.a": new Uint8Array(101) };
  const [entry] = await openTar(archiveOf({ path: "a", xattrs }));
  const options = { xattrs: true, limits: { metadataSize: 100 } };
  await fails(() => extractEntry(entry, cwd, options), "limit");
});

diskTest(
  "a body of the wrong size goes to onError, and leaves no file",
  async (cwd) => {
    const errors: string[] = [];
    await extractEntries(
      [
        { path: "short", size: 5, body: chunked(utf8("abc"), 1) },
        { path: "long", size: 2, body: chunked(utf8("abc"), 1) },
        { path: "right", body: "abc" },
      ],
      cwd,
      { onError: ({ code, path }) => errors.push(`${path}: ${code}`) },
    );
    assertEquals(errors, ["short: size-mismatch", "long: size-mismatch"]);
    assertEquals(snapshot(cwd), ["right: abc"]);
  },
);
