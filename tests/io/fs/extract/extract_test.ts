import { assert, assertEquals, assertRejects } from "@std/assert";
import {
  extract,
  extractEntry,
  type ExtractOptions,
} from "../../../../io/fs/mod.ts";
import { openTar, readTar, type TarError } from "../../../../mod.ts";
import {
  archiveOf,
  chunked,
  fails,
  fixture,
  hardlink,
  noise,
  stalling,
  symlink,
} from "../../../support/archives.ts";
import {
  diskTest,
  ROOT,
  run,
  script,
  sh,
  snapshot,
} from "../../../support/system.ts";

const file = (path: string, body = path) => ({ path, body });

diskTest(
  "the report counts what was made, and lists what was skipped or renamed",
  async (out) => {
    const bytes = archiveOf(
      { path: "./" },
      { path: "d/" },
      file("/d/a"),
      symlink("l", "d"),
      { path: "p", type: "fifo" },
      hardlink("q", "p"),
    );
    const codes: string[] = [];
    assertEquals(
      await extract(bytes, out, { onWarning: ({ code }) => codes.push(code) }),
      {
        files: 1,
        directories: 1,
        links: 1,
        bytes: 4,
        skipped: [{ path: "p", reason: "special-file" }, {
          path: "q",
          reason: "special-file",
        }],
        renamed: [{ path: "/d/a", to: "d/a" }],
      },
    );
    assertEquals(codes, ["renamed", "skipped", "skipped"]);
  },
);

diskTest("a path is a source, and xz and bzip2 need no set-up", async (out) => {
  for (const suffix of ["", ".gz", ".xz", ".bz2"]) {
    assertEquals(
      (await extract(`${ROOT}/fixtures/gnu.tar${suffix}`, `${out}/x${suffix}`))
        .files,
      5,
    );
    assertEquals(snapshot(`${out}/x${suffix}`), snapshot(`${out}/x`));
  }
  await fails(() => extract(`${out}/none.tar`, `${out}/y`), "io", "none.tar");
  await fails(() => extract(noise(999), `${out}/y`), "not-tar");
  assert(!snapshot(out).includes("y/"));
});

diskTest(
  "strip, filter and map apply in order, and hard links follow",
  async (out) => {
    const bytes = archiveOf(
      { path: "p/", mode: 0o700 },
      file("p/a"),
      file("p/skip"),
      hardlink("p/h", "p/a"),
      symlink("p/s", "a"),
    );
    Deno.chmodSync(out, 0o755);
    const report = await extract(bytes, out, {
      strip: 1,
      filter: ({ path }) => path !== "skip",
      map: (entry) => ({ ...entry, path: `new/${entry.path}` }),
    });
    assertEquals(snapshot(out), [
      "new/",
      "new/a: p/a",
      "new/h: p/a",
      "new/s -> a",
    ]);
    assertEquals([report.skipped, Deno.statSync(`${out}/new/h`).nlink], [[{
      path: "p",
      reason: "stripped",
    }], 2]);
    assertEquals(Deno.statSync(out).mode! & 0o777, 0o755);
  },
);

diskTest(
  "members take a name and all below it, and one not found is an error",
  async (out) => {
    const bytes = archiveOf(
      file("./d/a"),
      file("./dd"),
      file("./e"),
      hardlink("h", "dd"),
    );
    await extract(bytes, out, { members: ["d/", "e"] });
    assertEquals(snapshot(out), ["d/", "d/a: ./d/a", "e: ./e"]);
    await fails(
      () => extract(bytes, out, { members: ["e", "nope"] }),
      "io",
      '"nope"',
    );
    await extract(bytes, out, { members: ["h"] });
    assertEquals(snapshot(out).at(-1), "h: ./dd");
  },
);

diskTest("existing files are overwritten, kept or refused", async (out) => {
  await extract(
    archiveOf(
      file("a", "old"),
      file("big", "old"),
      file("l", "old"),
      file("d", "old"),
    ),
    out,
  );
  const next = archiveOf(
    file("a", "new"),
    file("big", "new".repeat(1e5)),
    symlink("l", "a"),
    { path: "d/" },
    file("b", "new"),
  );
  await fails(() => extract(next, out, { existing: "refuse" }), "io", "exists");
  assertEquals(
    (await extract(next, out, { existing: "keep" })).skipped.length,
    4,
  );
  assertEquals(snapshot(out), [
    "a: old",
    "b: new",
    "big: old",
    "d: old",
    "l: old",
  ]);
  await extract(next, out);
  assertEquals(snapshot(out).filter((line) => !line.startsWith("big")), [
    "a: new",
    "b: new",
    "d/",
    "l -> a",
  ]);
  await assertRejects(
    () => extract(next, out, { existing: "skip" as never }),
    TypeError,
  );
});

diskTest(
  "of two entries with one name the last wins, whatever their types",
  async (out) => {
    const kinds = [
      file("x", "file"),
      { path: "x/" },
      symlink("x", "t"),
      hardlink("x", "t"),
    ];
    for (const [i, last] of kinds.entries()) {
      for (const first of kinds) {
        await extract(archiveOf(file("t"), first, last), `${out}/o`);
        assertEquals(snapshot(`${out}/o`), [
          "t: t",
          ["x: file", "x/", "x -> t", "x: t"][i],
        ]);
        Deno.removeSync(`${out}/o`, { recursive: true });
      }
    }
    await fails(
      () => extract(archiveOf(file("d/a"), file("d")), out),
      "io",
      "empty",
    );
    assertEquals(snapshot(out), ["d/", "d/a: d/a"]);
  },
);

diskTest("progress marks every step, with the bytes", async (out) => {
  const bytes = archiveOf(
    { path: "d/" },
    file("d/a", "123"),
    symlink("l", "d"),
    file("b", "45"),
  );
  const steps = async (options: ExtractOptions) => {
    const seen: string[] = [];
    await extract(bytes, out, {
      ...options,
      onProgress: (e) =>
        seen.push(`${e.type} ${e.entry.path} ${e.bytes} ${e.step}`),
    });
    return seen;
  };
  const synced = await steps({ fsync: true });
  assertEquals(synced.slice(0, 7), [
    "directory d 0 0",
    "file-start d/a 0 0",
    "file-progress d/a 3 3",
    "file-sync d/a 3 0",
    "directory-sync d/a 3 0",
    "file-end d/a 3 0",
    "link l 3 0",
  ]);
  assertEquals(
    await steps({}),
    synced.filter((step) => !step.includes("sync")),
  );
});

diskTest("sparse files get real holes, and times are exact", async (out) => {
  await extract(fixture("sparse-1.0.tar"), out);
  const { size, blocks, mtime } = Deno.statSync(`${out}/holes`);
  assertEquals([size, +mtime!], [2 ** 16, 1700000000250]);
  assert(blocks! * 512 < size / 2);
});

diskTest(
  "names that differ only in bytes that are not UTF-8 land on different files",
  async (out) => {
    const names = ["a\udce4", "a\udcf6", "a\ufffd", "a\ufffdE4"];
    const report = await extract(
      archiveOf(
        ...names.map((name, i) => file(name, `${i}`)),
        symlink("l", names[1]),
      ),
      out,
    );
    assertEquals([snapshot(out).length, report.renamed.length], [5, 3]);
    assertEquals(Deno.readTextFileSync(`${out}/l`), "1");
  },
);

diskTest("extractEntry takes one entry from either reader", async (out) => {
  const bytes = archiveOf(file("d/a"), { path: "b", body: noise(2e5) });
  for await (const entry of readTar(chunked(bytes, 999))) {
    await extractEntry(entry, `${out}/1`);
  }
  for (const entry of await openTar(bytes)) {
    await extractEntry(entry, `${out}/2`);
  }
  await extract(bytes, `${out}/3`);
  assertEquals([snapshot(`${out}/1`), snapshot(`${out}/2`)], [
    snapshot(`${out}/3`),
    snapshot(`${out}/3`),
  ]);
});

diskTest(
  "onError hears of an entry that fails, and the rest is extracted",
  async (out) => {
    const errors: TarError[] = [];
    const report = await extract(
      archiveOf(file("../a"), file("b"), file("b/c"), file("d")),
      out,
      { onError: (e) => errors.push(e) },
    );
    assertEquals([errors.map((e) => e.code), report.skipped.length], [[
      "unsafe-path",
      "io",
    ], 2]);
    assertEquals(snapshot(out), ["b: b", "d: d"]);
  },
);

for (const size of [2000, 500_000]) {
  diskTest(
    `a failure in a file of ${size} bytes leaves no partial file, and old ones whole`,
    async (out) => {
      Deno.writeTextFileSync(`${out}/old`, "whole");
      for (const path of ["old", "new"]) {
        const bytes = archiveOf({ path, body: noise(size) });
        const half = bytes.subarray(0, size / 2 + 512);
        await fails(() => extract(half, out), "truncated");
        const onProgress = ({ type }: { type: string }) => {
          if (type === "file-progress") throw new RangeError("callback");
        };
        await assertRejects(
          () => extract(bytes, out, { onProgress, onError() {} }),
          RangeError,
        );
        const [aborter, { stream, state }] = [
          new AbortController(),
          stalling(half),
        ];
        setTimeout(() => aborter.abort(new RangeError("stop")), 20);
        await assertRejects(
          () => extract(stream, out, { signal: aborter.signal }),
          RangeError,
        );
        assertEquals([snapshot(out), state.cancelled], [["old: whole"], true]);
      }
    },
  );
}

diskTest(
  "a full disk rejects with its cause, and leaves no partial file",
  async (cwd) => {
    const command = script(
      cwd,
      `
    Deno.writeTextFileSync("out/old", "whole");
    const body = new Uint8Array(2e7);
    for (const job of [
      () => fs.extract(tar.buildTar([{ path: "old", body }]), "out"),
      () => fs.saveTar("out/old", [{ path: "a", body }]),
    ]) await job().catch((e) => console.log(e.code, e.path.split("/").pop(), /space|too large/i.test(e.message)));
    console.log([...Deno.readDirSync("out")].length, Deno.readTextFileSync("out/old"));`,
    );
    // A small file system where one can be mounted, and else a limit on file size.
    const { out } = await sh(
      `mkdir out
    if mount -t tmpfs -o size=1m tmpfs out 2>/dev/null; then trap 'umount out' EXIT
    else trap '' XFSZ; ulimit -f 16000; fi
    ${command.join(" ")}`,
      { cwd },
    );
    assertEquals(out, "io old true\nio old true\n1 whole\n");
  },
);

diskTest(
  "permission scoped to the paths given is enough, but for symlinks",
  async (cwd) => {
    await sh(
      "mkdir -p src/d; echo a >src/d/a; ln src/d/a src/h; ln -s d/a src/l; ln -s l src/m; ln -s d src/n; chmod 555 src/d",
      { cwd },
    );
    const command = script(
      cwd,
      `
    for (const _ of [1, 2]) await fs.saveTar("a.tar", fs.readTree("src"));
    await fs.saveTar("a.tar", [{ path: "/" + "x" }]).catch((e) => console.log(e.code));
    await fs.appendTar("a.tar", [{ path: "src/z", body: "z" }]);
    await fs.extract("a.tar", "out/1").catch((e) => console.log(e.message));
    for (const symlinks of ["skip", "copy"]) await fs.extract("a.tar", "out/" + symlinks, { symlinks, strip: 1, fsync: true });`,
      ["--allow-read=src,out,a.tar", "--allow-write=out,a.tar"],
    );
    const { out, err } = await run(command, { cwd });
    assertEquals(err, "");
    assert(
      /^unsafe-path\n.*unscoped --allow-read and --allow-write.*"copy" or "skip"/
        .test(out),
      out,
    );
    assertEquals(snapshot(`${cwd}/out/skip`), [
      "d/",
      "d/a: a\n",
      "h: a\n",
      "z: z",
    ]);
    assertEquals(snapshot(`${cwd}/out/copy`), [
      "d/",
      "d/a: a\n",
      "h: a\n",
      "l: a\n",
      "m: a\n",
      "z: z",
    ]);
  },
);
