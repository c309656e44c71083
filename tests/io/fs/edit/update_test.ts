// What updating stores for hard links, and does with the bodies that it skips.

import { assertEquals } from "@std/assert";
import { createReadStream } from "node:fs";
import { saveTar, updateTar } from "../../../../io/fs/mod.ts";
import { openTar, type TarInput, type TarInputs } from "../../../../mod.ts";
import {
  chunked,
  fails,
  hardlink,
  MTIME,
  utf8,
} from "../../../support/archives.ts";
import { diskTest } from "../../../support/system.ts";

diskTest("a link to a skipped file gets that file's content", async (cwd) => {
  const file = `${cwd}/a.tar`;
  const older = { path: "a", mtime: new Date(0), body: "own" };
  const links = [hardlink("b", "a"), hardlink("c", "./a")];
  function* refilling() {
    const body = utf8("own");
    yield { ...older, body };
    body.fill(0);
    yield* links;
  }
  const cases: Record<string, TarInputs> = {
    refilled: refilling(),
    stream: [{ ...older, body: chunked(utf8("own"), 1) }, ...links],
    spelled: [{ ...older, path: "./a" }, ...links],
    "same time": [{ ...older, mtime: MTIME }, ...links],
    superseded: [{ ...older, body: "x" }, { path: "a", body: "own" }, ...links],
  };
  for (const [name, entries] of Object.entries(cases)) {
    await saveTar(file, [{ path: "a", mtime: MTIME, body: "stored" }]);
    await updateTar(file, entries);
    const archive = await openTar(Deno.readFileSync(file));
    for (const { path } of links) {
      const entry = await archive.get(path, { follow: true });
      assertEquals([name, await entry!.text()], [name, "own"]);
    }
  }
});

diskTest("bodies that are not written are closed", async (cwd) => {
  const [file, source] = [`${cwd}/a.tar`, `${cwd}/body`];
  Deno.writeTextFileSync(source, "a");
  await saveTar(file, [{ path: "a" }]);
  const stream = createReadStream(source);
  const closed = new Promise<void>((resolve) => stream.on("close", resolve));
  const own = Deno.openSync(source);
  const skipped = [stream, own].map((body) => (
    { path: "a", mtime: MTIME, body: body as never }
  ));
  assertEquals(await updateTar(file, skipped), []);
  assertEquals(stream.destroyed, true);
  await closed;
  // `diskTest` fails if a file stays open.
  const open = () => Deno.openSync(source).readable;
  const bad = [{ body: open() } as never, {
    path: "b",
    body: Deno.openSync(source) as never,
  }];
  const error = await saveTar(file, new Set(bad)).catch((error) => error);
  assertEquals(error.name, "TypeError");
});

diskTest("a maker that waits for its skipped streams goes on", async (cwd) => {
  const file = `${cwd}/a.tar`;
  const paths = ["a", "b"];
  await saveTar(file, paths.map((path) => ({ path, mtime: MTIME })));
  Deno.copyFileSync(file, `${cwd}/b.tar`);
  async function* waiting(last: TarInput) {
    for (const path of paths) {
      const { promise, resolve: cancel } = Promise.withResolvers<void>();
      yield { path, mtime: new Date(0), body: new ReadableStream({ cancel }) };
      await promise;
    }
    yield last;
  }
  const [added] = await Promise.all([
    updateTar(file, waiting({ path: "d" })),
    // The content is gone, and the link must not get the stored one.
    fails(
      () => updateTar(`${cwd}/b.tar`, waiting(hardlink("e", "a"))),
      "limit",
    ),
  ]);
  assertEquals(added, ["d"]);
});

diskTest(
  "an update with no time is new, and one with a bad time fails",
  async (cwd) => {
    const file = `${cwd}/a.tar`;
    await saveTar(file, [{ path: "a", body: "1" }]);
    assertEquals(await updateTar(file, [{ path: "a", body: "2" }]), ["a"]);
    for (const mtime of ["2030-01-01", new Date(NaN), {}] as never[]) {
      await fails(
        () => updateTar(file, [{ path: "a", mtime }]),
        "does-not-fit",
      );
    }
  },
);

diskTest(
  "at the stored second, a link is added if its file has another size",
  async (cwd) => {
    const file = `${cwd}/a.tar`;
    const target = (body: string) => ({ path: "a", mtime: MTIME, body });
    const link = { ...hardlink("b", "a"), mtime: MTIME };
    await saveTar(file, [target("old"), link]);
    // The stored link still refers to the old content after this.
    assertEquals(await updateTar(file, [target("longer")]), ["a"]);
    assertEquals(await updateTar(file, [target("longer"), link]), ["b"]);
    assertEquals(await updateTar(file, [target("longer"), link]), []);
    const archive = await openTar(Deno.readFileSync(file));
    assertEquals(await (await archive.get("b"))!.text(), "longer");
  },
);

diskTest(
  "a link is not aimed at an early link that waits for it",
  async (cwd) => {
    const file = `${cwd}/a.tar`;
    await saveTar(file, [{ path: "x", mtime: MTIME }]);
    await updateTar(file, [
      { path: "file", body: "text" },
      { ...hardlink("x", "y"), mtime: new Date() },
      { ...hardlink("x", "file"), mtime: new Date(0) },
      hardlink("y", "x"),
    ]);
    const archive = await openTar(Deno.readFileSync(file));
    assertEquals(await (await archive.get("y"))!.text(), "text");
  },
);
