// Saving, appending to, updating and deleting from archive files.

import { assert, assertEquals, assertRejects } from "@std/assert";
import { FileSink } from "../../../../io/fs/system/file_sink.ts";
import {
  appendTar,
  deleteFromTar,
  readTree,
  saveTar,
  updateTar,
} from "../../../../io/fs/mod.ts";
import { DiskFile } from "../../../../io/fs/system/file.ts";
import { parseTar } from "../../../../mod.ts";
import {
  archiveOf,
  chunked,
  END,
  fails,
  fixture,
  hardlink,
  inFile,
  inRecords,
  join,
  member,
  MTIME,
  noise,
  pax,
  texts,
  utf8,
} from "../../../support/archives.ts";
import {
  diskTest,
  DROP_ROOT,
  ROOT,
  run,
  script,
  sh,
  snapshot,
} from "../../../support/system.ts";

const file = (path: string, body = path) => ({ path, body, mtime: MTIME });

async function* failing() {
  yield { path: "big", body: noise(3e5) };
  throw new RangeError("source");
}

diskTest(
  "a saved archive appears whole or not at all, and keeps the old file's mode",
  async (directory) => {
    Deno.writeTextFileSync(`${directory}/old`, "old", { mode: 0o600 });
    for (const name of ["old", "new"]) {
      for (const compression of [undefined, "gzip"] as const) {
        await assertRejects(
          () => saveTar(`${directory}/${name}`, failing(), { compression }),
          RangeError,
        );
      }
    }
    assertEquals(snapshot(directory), ["old: old"]);
    await saveTar(`${directory}/old`, [file("a")], {
      compression: "gzip",
      fsync: true,
    });
    assertEquals([
      await inFile(`${directory}/old`),
      Deno.statSync(`${directory}/old`).mode! & 0o777,
    ], [["a: a"], 0o600]);
    await fails(() => saveTar(`${directory}/no/a.tar`, []), "io", "no/a.tar");
  },
);

diskTest(
  "a body of unknown size is saved or appended without buffering",
  async (directory) => {
    const [path, options] = [`${directory}/a.tar`, {
      limits: { bufferSize: 10 },
    }];
    const entries = ["a", "n".repeat(200)].map((path) => ({
      path,
      body: noise(200_001),
      mtime: MTIME,
    }));
    const unsized = () =>
      entries.map((entry) => ({ ...entry, body: chunked(entry.body, 70_000) }));
    await saveTar(path, unsized(), options);
    await appendTar(path, unsized(), options);
    assertEquals(
      Deno.readFileSync(path),
      inRecords(archiveOf(...entries, ...entries)),
    );
  },
);

diskTest(
  "a header that turns out longer moves the body back",
  async (directory) => {
    const [open, body] = [
      new DiskFile(`${directory}/f`, "wx+"),
      noise(2_500_000),
    ];
    const sink = new FileSink(open, 0, 8);
    sink.write(join("..ab", body));
    await sink.splice(body.length + 2, 2, utf8("xyz"));
    open.write(sink.held, 0);
    open.close();
    assertEquals(Deno.readFileSync(`${directory}/f`), join("..xyz", body));
  },
);

diskTest(
  "an archive inside the packed tree is left out, with a warning",
  async (cwd) => {
    await sh("echo a >a", { cwd });
    for (const save of [saveTar, saveTar, appendTar]) {
      const codes: string[] = [];
      await save(
        `${cwd}/out.tar`,
        readTree(".", { cwd, onWarning: ({ code }) => codes.push(code) }),
      );
      assertEquals(
        new Set(await inFile(`${cwd}/out.tar`)),
        new Set([".: ", "./a: a\n"]),
      );
      assertEquals(codes[0], "skipped");
    }
  },
);

diskTest(
  "appending keeps the old bytes, and a failure changes nothing",
  async (directory) => {
    const [path, old] = [`${directory}/a.tar`, fixture("gnu.tar")];
    Deno.writeFileSync(path, old);
    await assertRejects(() => appendTar(path, failing()), RangeError);
    assertEquals(Deno.readFileSync(path), old);
    await appendTar(path, [file("new")]);
    const bytes = Deno.readFileSync(path);
    const { offset } = parseTar(bytes).at(-1)!;
    assertEquals(
      bytes,
      inRecords(join(old.subarray(0, offset), archiveOf(file("new")))),
    );
    Deno.writeFileSync(path, fixture("gnu.tar.gz"));
    await fails(() => appendTar(path, []), "not-seekable");
    await fails(() => deleteFromTar(path, ["tree"]), "not-seekable");
  },
);

diskTest(
  "appended entries escape the archive's global records, and supply a missing end marker",
  async (directory) => {
    const path = `${directory}/a.tar`;
    Deno.writeFileSync(
      path,
      join(pax({ uid: "9", uname: "all" }, "g"), member({ name: "a" })),
    );
    await fails(
      () => appendTar(path, [file("b")]),
      "truncated",
      "requireEndMarker",
    );
    await appendTar(path, [{ ...file("b"), uid: 1 }], {
      requireEndMarker: false,
    });
    assertEquals(
      parseTar(Deno.readFileSync(path), { requireEndMarker: true }).map((
        e,
      ) => [e.uid, e.uname]),
      [[9, "all"], [1, ""]],
    );
    await fails(
      () => appendTar(path, [file("c")], { format: "gnu" }),
      "does-not-fit",
      "global",
    );
  },
);

diskTest("updating adds only what is new or newer", async (directory) => {
  const path = `${directory}/a.tar`;
  await saveTar(path, [file("./a"), file("b")]);
  const later = (name: string, ms: number) => ({
    ...file(name),
    body: name === "a" ? "new" : name,
    mtime: new Date(+MTIME + ms),
  });
  assertEquals(
    await updateTar(path, [
      later("a", 999),
      later("b", 1000),
      later("c", -5000),
    ]),
    ["b", "c"],
  );
  assertEquals(await inFile(path), ["./a: ./a", "b: b", "b: b", "c: c"]);
});

diskTest(
  "deleting keeps the other members' bytes, and every global record",
  async (directory) => {
    const path = `${directory}/a.tar`;
    const [a, b, g] = [
      member({ format: "v7", name: "a" }, "A"),
      member({ name: "dd" }),
      pax({ uid: "9" }, "g"),
    ];
    Deno.writeFileSync(
      path,
      join(
        a,
        g,
        member({ name: "d/1" }, "1"),
        pax({ path: "d/2" }),
        g,
        a,
        b,
        END,
      ),
    );
    await fails(() => deleteFromTar(path, ["d", "none"]), "io", "none");
    await deleteFromTar(path, ["d"]);
    assertEquals(Deno.readFileSync(path), inRecords(join(a, g, g, b, END)));
  },
);

diskTest(
  "deleting a hard link's target hands the content to the link",
  async (directory) => {
    const path = `${directory}/a.tar`;
    const after = async (names: string[]) => {
      await saveTar(path, [
        file("a", "data"),
        hardlink("b", "a"),
        hardlink("c", "a"),
        hardlink("d", "b"),
      ]);
      await deleteFromTar(path, names);
      return parseTar(Deno.readFileSync(path)).map((e) =>
        `${e.path} ${e.linkPath || new TextDecoder().decode(e.body)}`
      );
    };
    assertEquals(await after(["a"]), ["b data", "c b", "d b"]);
    assertEquals(await after(["b"]), ["a data", "c a", "d a"]);
    assertEquals(await after(["a", "b", "c"]), ["d data"]);
  },
);

// The process kills itself before its first change to a file, then its second, and so on.
diskTest(
  "a kill at any write of an append or delete leaves the old members or the result",
  async (cwd) => {
    const old = archiveOf(
      file("a"),
      { path: "b", body: noise(3e5) },
      file("c"),
    );
    for (
      const [job, result] of [
        [
          'fs.appendTar("a.tar", [{ path: "d", body: new Uint8Array(3e5).fill(1) }, { path: "e" }])',
          "a b c d e",
        ],
        ['fs.deleteFromTar("a.tar", ["a"])', "b c"],
      ]
    ) {
      const command = script(
        cwd,
        `
      const { DiskFile } = await import("${ROOT}/io/fs/system/file.ts");
      let steps = Number(Deno.args[0]);
      for (const name of ["write", "truncate", "sync", "close"]) {
        const real = DiskFile.prototype[name];
        DiskFile.prototype[name] = function (...args) {
          if (steps-- === 0) Deno.kill(Deno.pid, "SIGKILL");
          return real.apply(this, args);
        };
      }
      await ${job};`,
      );
      const seen = new Set<string>();
      for (let step = 0, code = 1; code !== 0; step++) {
        assert(step < 60);
        Deno.writeFileSync(`${cwd}/a.tar`, old);
        ({ code } = await run([...command, `${step}`], { cwd }));
        const listed = await run(["tar", "tf", "a.tar"], { cwd });
        assertEquals(listed.code, 0);
        seen.add(listed.out.trim().replaceAll("\n", " "));
      }
      assertEquals([...seen], ["a b c", result]);
    }
  },
  ["GNU tar"],
);

diskTest(
  "what follows the end marker survives every edit, and ignoreZeros edits it",
  async (directory) => {
    const path = `${directory}/a.tar`;
    const all = () => texts(Deno.readFileSync(path), { ignoreZeros: true });
    Deno.writeFileSync(
      path,
      join(archiveOf(file("a"), file("b")), archiveOf(file("c"), file("d"))),
    );
    await fails(
      () => appendTar(path, [file("e")]),
      "bad-header",
      "ignoreZeros",
    );
    await fails(() => deleteFromTar(path, ["a"]), "bad-header", "ignoreZeros");
    const first = { ignoreZeros: false };
    await assertRejects(() => appendTar(path, failing(), first), RangeError);
    await deleteFromTar(path, ["a"], first);
    await appendTar(path, [file("e")], first);
    await deleteFromTar(path, ["c"], { ignoreZeros: true });
    await appendTar(path, [file("f")], { ignoreZeros: true });
    assertEquals(await all(), ["b: b", "e: e", "d: d", "f: f"]);
  },
);

diskTest(
  "edits of one file take turns, and a slip deletes nothing",
  async (directory) => {
    const path = `${directory}/a.tar`;
    await Promise.all([
      appendTar(path, [file("a")]),
      appendTar(path, [file("b")]),
      deleteFromTar(path, ["a"]),
      updateTar(path, [file("c")]),
    ]);
    await assertRejects(() => deleteFromTar(path, [""]), TypeError);
    await assertRejects(
      () => deleteFromTar(path, (() => Promise.resolve(false)) as never),
      TypeError,
    );
    assertEquals(await inFile(path), ["b: b", "c: c"]);
  },
);

diskTest("an update never links a new name to other content", async (cwd) => {
  await saveTar(`${cwd}/u.tar`, [file("a", "old")]);
  await sh("printf new >a; touch -d @5 a; ln a b", { cwd });
  await updateTar(`${cwd}/u.tar`, readTree(["a", "b"], { cwd }));
  assertEquals(await inFile(`${cwd}/u.tar`), ["a: old", "b: new"]);
});

diskTest(
  "saving respects write protection, symlinks and pipes",
  async (cwd) => {
    const command = script(
      cwd,
      `
    ${DROP_ROOT}
    for (const path of ["protected", "locked/a", "dangling", "pipe"]) {
      await fs.saveTar(path, [{ path: "a" }]).catch((error) => console.log(error.code, error.path));
    }`,
    );
    const { out } = await sh(
      `umask 0; chmod 777 .; mkdir locked; touch protected locked/a; chmod 444 protected; chmod 555 locked
    ln -s target dangling; mkfifo pipe; timeout 60 cat pipe >piped & ${
        command.join(" ")
      }; wait; stat -c %s protected locked/a target piped`,
      { cwd },
    );
    assertEquals(out, "io protected\n0\n10240\n10240\n10240\n");
  },
);

diskTest("a hard link that precedes its target takes over too", async (cwd) => {
  const file = `${cwd}/a.tar`;
  const early = [hardlink("b", "a"), hardlink("c", "./a")];
  const files = [{ path: "a", body: "old" }, { path: "a", body: "new" }];
  Deno.writeFileSync(file, archiveOf(...early, ...files, hardlink("d", "a")));
  await deleteFromTar(file, ["a"]);
  const left = parseTar(Deno.readFileSync(file));
  assertEquals(
    left.map(({ path, linkPath, body }) => [path, linkPath, [...body]]),
    [["b", "", [...utf8("old")]], ["c", "b", []], ["d", "", [...utf8("new")]]],
  );

  // Where the first content of the name stays, so does the link.
  Deno.writeFileSync(file, archiveOf(early[0], ...files));
  let count = 0;
  await deleteFromTar(file, () => count++ === 2);
  assertEquals(
    Deno.readFileSync(file),
    inRecords(archiveOf(early[0], files[0])),
  );

  const chain = archiveOf(hardlink("c", "b"), files[0], early[0]);
  Deno.writeFileSync(file, chain);
  await deleteFromTar(file, ["a", "b"]);
  assertEquals(
    Deno.readFileSync(file),
    inRecords(archiveOf({ ...files[0], path: "c" })),
  );
});

diskTest("updating compares the times of @std/tar's inputs", async (cwd) => {
  const file = `${cwd}/a.tar`;
  const at = (mtime: number) => [{ path: "a", options: { mtime } }];
  await saveTar(file, at(2000));
  assertEquals(await updateTar(file, at(1000)), []);
  assertEquals(await updateTar(file, at(3000)), ["a"]);
});

diskTest(
  "a file gets the compression that its name promises, or is refused",
  async (cwd) => {
    const start = (name: string) => Deno.readFileSync(`${cwd}/${name}`)[0];
    for (const name of ["a.tgz", "a.TAR.GZ", "a.tar", "a.z"]) {
      await saveTar(
        `${cwd}/${name}`,
        [file("f")],
      );
    }
    assertEquals(["a.tgz", "a.TAR.GZ", "a.tar", "a.z"].map(start), [
      0x1f,
      0x1f,
      0x66,
      0x66,
    ]);
    for (
      const suffix of ["tar.xz", "tar.lz4", "tar.br", "tar.Z", "tzo", "zip"]
    ) {
      await fails(
        () => saveTar(`${cwd}/b.${suffix}`, []),
        "unsupported",
        "promises",
      );
    }
    await fails(() => appendTar(`${cwd}/b.tgz`, []), "unsupported", "promises");
    await fails(() => updateTar(`${cwd}/b.tgz`, []), "unsupported", "promises");
    assertEquals([...Deno.readDirSync(cwd)].length, 4);
    await saveTar(`${cwd}/plain.tgz`, [file("f")], { compression: "none" });
    await appendTar(`${cwd}/plain.tgz`, [file("g")]);
    assertEquals(start("plain.tgz"), 0x66);
  },
);

diskTest("a tree that is used up replaces no archive", async (cwd) => {
  await sh("mkdir d; touch d/a", { cwd });
  const [file, tree] = [`${cwd}/a.tar`, readTree("d", { cwd })];
  await fails(() => saveTar(`${cwd}/no/a.tar`, tree), "io");
  await saveTar(file, tree);
  await assertRejects(() => saveTar(file, tree), TypeError, "readTree again");
  const failing = readTree("no", { cwd });
  await fails(() => saveTar(file, failing), "io");
  await assertRejects(
    () => saveTar(file, failing),
    TypeError,
    "readTree again",
  );
  assertEquals(parseTar(Deno.readFileSync(file)).length, 2);

  const empty = readTree([]);
  await empty.next();
  assertEquals(await Array.fromAsync(empty), []);
});

diskTest(
  "deleting a link to a directory leaves the directory as it is",
  async (cwd) => {
    const file = `${cwd}/a.tar`;
    await saveTar(file, [hardlink("a", "d"), hardlink("b", "a"), {
      path: "d/",
    }]);
    await deleteFromTar(file, ["a"]);
    const left = parseTar(Deno.readFileSync(file));
    assertEquals(left.map(({ path, type }) => `${path} ${type}`), [
      "b hardlink",
      "d directory",
    ]);
  },
);
