// Edits take turns, commit in a safe order, and recover from a kill.

import { assertEquals, assertRejects } from "@std/assert";
import { encodeMark } from "../../../../codec/unfinished.ts";
import { DiskFile } from "../../../../io/fs/system/file.ts";
import {
  appendTar,
  deleteFromTar,
  pack,
  readTree,
  saveTar,
  updateTar,
} from "../../../../io/fs/mod.ts";
import { parseTar } from "../../../../mod.ts";
import {
  archiveOf,
  END,
  fails,
  inRecords,
  join,
  member,
  MTIME,
  noise,
  texts,
} from "../../../support/archives.ts";
import {
  diskTest,
  run,
  script,
  sh,
  snapshot,
} from "../../../support/system.ts";

const file = (path: string, size = 1) => ({
  path,
  body: noise(size),
  mtime: MTIME,
});
const names = (path: string, ignoreZeros = false) =>
  parseTar(Deno.readFileSync(path), { ignoreZeros }).map((entry) => entry.path)
    .join(" ");

/** Shows `see` each change to a file before it is made. */
async function watching(
  see: (call: string, file: DiskFile, at: number) => void,
  job: () => Promise<unknown>,
) {
  const real = { ...Object.getOwnPropertyDescriptors(DiskFile.prototype) };
  for (const call of ["write", "truncate", "sync"] as const) {
    Reflect.set(
      DiskFile.prototype,
      call,
      function (this: DiskFile, ...args: never[]) {
        if (call !== "write" || (args[0] as Uint8Array).length > 0) {
          see(call, this, args[1]);
        }
        return (real[call].value as (...args: never[]) => unknown).apply(
          this,
          args,
        );
      },
    );
  }
  try {
    await job();
  } finally {
    Object.defineProperties(DiskFile.prototype, real);
  }
}

diskTest(
  "an append syncs, then commits with its first block last, then syncs",
  async (directory) => {
    const path = `${directory}/a.tar`;
    // The end marker lies across the edge of a page.
    await saveTar(path, [file("a", 3072)]);
    const calls: string[] = [];
    await watching(
      (call, _, at) => calls.push(call === "write" ? `write ${at}` : call),
      () => appendTar(path, [file("b", 5000)]),
    );
    assertEquals(calls.slice(calls.indexOf("sync")), [
      "sync",
      "write 4096",
      "write 3584",
      "truncate",
      "sync",
    ]);
  },
);

diskTest(
  "a file is synced before it replaces an archive, and its directory after",
  async (directory) => {
    const path = `${directory}/a.tar`;
    for (
      const edit of [
        () => saveTar(path, [file("b")], { fsync: true }),
        () => deleteFromTar(path, ["a"]),
        () => appendTar(path, [file("c")]),
      ]
    ) {
      Deno.writeFileSync(path, join(archiveOf(file("a"), file("b")), "more"));
      const synced: unknown[] = [];
      await watching((call, { path: its }) => {
        if (call === "sync") {
          synced.push([its === directory, names(path) === "a b"]);
        }
      }, edit);
      assertEquals(synced, [[false, true], [true, false]]);
    }
  },
);

diskTest("an abort stops the copy of an archive at once", async (cwd) => {
  const path = `${cwd}/a.tar`;
  const old = join(archiveOf(file("a"), file("big", 5e6)), "more");
  for (
    const edit of [
      (options: object) => deleteFromTar(path, ["a"], options),
      (options: object) => appendTar(path, [file("b")], options),
    ]
  ) {
    Deno.writeFileSync(path, old);
    const aborter = new AbortController();
    let writes = 0;
    const abort = () => (writes++, aborter.abort(new RangeError("stop")));
    await assertRejects(() => watching(abort, () => edit(aborter)), RangeError);
    assertEquals(writes, 1);
    assertEquals(Array.from(Deno.readDirSync(cwd)).length, 1);
    assertEquals(Deno.statSync(path).size, old.length);
  }
});

// What a kill would leave is the file as it is before each change.
diskTest(
  "what a kill leaves is never listed, and the next edit reclaims it",
  async (cwd) => {
    const [path, left] = [`${cwd}/a.tar`, `${cwd}/left.tar`];
    const added = [file("empty", 0), file("ghost"), file("big", 6e5)];
    for (let blocks = 0; blocks < 8; blocks++) {
      const old = file("a", 512 * blocks);
      await saveTar(path, [old]);
      const states: Uint8Array[] = [];
      await watching(
        () => states.push(Deno.readFileSync(path)),
        () => appendTar(path, added),
      );
      const seen = new Set<string>();
      for (const state of states) {
        Deno.writeFileSync(left, state);
        await appendTar(left, [file("z")]);
        const isDone = names(left) !== "a z";
        seen.add(names(left));
        assertEquals(
          Deno.readFileSync(left),
          inRecords(archiveOf(old, ...(isDone ? added : []), file("z"))),
        );
        // Between two commit writes, the archive is for the next edit to mend.
        if (blocks === 5 || blocks === 6) {
          continue;
        }
        Deno.writeFileSync(left, state);
        assertEquals(names(left, true), isDone ? "a empty ghost big" : "a");
      }
      assertEquals(seen.size, 2);
      Deno.writeFileSync(left, states[3]);
      assertEquals((await run(["tar", "-itf", left])).out, "a\n");
      await deleteFromTar(left, ["a"]);
      assertEquals(Deno.readFileSync(left), inRecords(END));
    }
  },
  ["GNU tar"],
);

diskTest("edits take turns however the file is spelled", async (cwd) => {
  await saveTar(`${cwd}/a.tar`, []);
  await sh("ln -s . here; ln -s a.tar link; ln a.tar twin; mkdir d", { cwd });
  const spellings = ["a.tar", "here/a.tar", "link", "twin", "d/../a.tar"];
  await Promise.all(
    spellings.map((name, i) =>
      appendTar(`${cwd}/${name}`, [file(`${i}`, 6e5)])
    ),
  );
  assertEquals(names(`${cwd}/a.tar`).split(" ").sort().join(""), "01234");
  await Promise.all([
    saveTar(`${cwd}/link`, [file("a"), file("b")]),
    deleteFromTar(`${cwd}/here/a.tar`, ["a"]),
    appendTar(`${cwd}/a.tar`, [file("c")]),
  ]);
  assertEquals(names(`${cwd}/a.tar`), "b c");
});

diskTest(
  "an edit that waits obeys its signal, and the next still waits its turn",
  async (directory) => {
    const path = `${directory}/a.tar`;
    const gate = Promise.withResolvers<void>();
    const first = saveTar(
      path,
      async function* () {
        yield await gate.promise.then(() => file("a"));
      }(),
    );
    const aborter = new AbortController();
    const second = appendTar(path, [file("b")], aborter);
    const third = appendTar(path, [file("c")]);
    aborter.abort(new RangeError("stop"));
    await assertRejects(() => second, RangeError);
    gate.resolve();
    await Promise.all([first, third]);
    assertEquals(names(path), "a c");
  },
);

diskTest(
  "processes take turns, on a file that none of them finds",
  async (cwd) => {
    const command = script(
      cwd,
      `const [me] = Deno.args;
    for (let i = 0; i < 10; i++) {
      await fs.appendTar("a.tar", [{ path: me + i, body: new Uint8Array(3e5) }]);
      if (i % 2) await fs.deleteFromTar("a.tar", [me + i]);
    }`,
    );
    const results = await Promise.all(
      [..."xyz"].map((me) => run([...command, me], { cwd })),
    );
    assertEquals(results.map(({ err }) => err), ["", "", ""]);
    assertEquals(
      names(`${cwd}/a.tar`).split(" ").sort(),
      [..."xyz"].flatMap((me) => [0, 2, 4, 6, 8].map((i) => me + i)),
    );
  },
);

diskTest(
  "an edit fails if a program that takes no lock changes the file",
  async (cwd) => {
    const path = `${cwd}/a.tar`;
    for (
      const line of ["tar -rf a.tar f", "cp a.tar b; tar -rf b f; mv b a.tar"]
    ) {
      await sh("echo x >f; tar -cf a.tar f", { cwd });
      const entries = async function* () {
        await sh(line, { cwd });
        yield file("ours");
      };
      await fails(() => appendTar(path, entries()), "io", "another program");
      assertEquals(names(path), "f f");
    }
  },
  ["GNU tar"],
);

diskTest(
  "a new archive is never opened over a file that has appeared",
  async (cwd) => {
    const { randomUUID } = crypto;
    crypto.randomUUID = () => "00000000-0000-4000-8000-000000000000";
    try {
      Deno.writeTextFileSync(`${cwd}/.tartan-00000000-0000-4000`, "theirs");
      await fails(() => saveTar(`${cwd}/a.tar`, []), "io", "a.tar");
      assertEquals(snapshot(cwd), [".tartan-00000000-0000-4000: theirs"]);
    } finally {
      crypto.randomUUID = randomUUID;
    }
  },
);

diskTest(
  "deleting a hard link takes the data that it carries",
  async (directory) => {
    const path = `${directory}/a.tar`;
    const [a, c] = [member({ name: "a" }, "A"), member({ name: "c" })];
    const link = member({ name: "b", typeflag: "1", linkname: "a" }, "A");
    for (const after of [join(c, END), END]) {
      Deno.writeFileSync(path, join(a, link, after));
      await deleteFromTar(path, ["b"]);
      assertEquals(Deno.readFileSync(path), inRecords(join(a, after)));
    }
  },
);

diskTest(
  "only the archive that a call writes is left out of its tree",
  async (cwd) => {
    await saveTar(`${cwd}/a.tar`, [file("old")]);
    await sh("ln a.tar backup", { cwd });
    await saveTar(
      `${cwd}/a.tar`,
      async function* () {
        assertEquals((await texts(pack("a.tar", { cwd }))).length, 1);
        yield* readTree(["a.tar", "backup"], { cwd });
      }(),
    );
    assertEquals(
      parseTar(Deno.readFileSync(`${cwd}/a.tar`)).map((e) => [e.path, e.size]),
      [["backup", 10240]],
    );
    assertEquals(
      await updateTar(`${cwd}/a.tar`, readTree("a.tar", { cwd })),
      [],
    );
  },
);

diskTest("a descriptor is written into, and never replaced", async (cwd) => {
  const command = script(
    cwd,
    'await fs.saveTar("/dev/stdout", [{ path: "a" }]);',
  );
  const { out } = await sh(
    `exec 3>out; ${command.join(" ")} >&3; stat -L -c %s /dev/fd/3`,
    { cwd },
  );
  assertEquals(out, "10240\n");
});

diskTest(
  "a compression that is not the name's gets a warning",
  async (directory) => {
    const heard: string[] = [];
    const onWarning = ({ code, path }: { code: string; path?: string }) =>
      heard.push(`${code} ${path!.split("/").pop()}`);
    for (const name of ["a.tar", "b.tar.xz", "c.tgz", "d"]) {
      await saveTar(`${directory}/${name}`, [], {
        onWarning,
        compression: "gzip",
      });
    }
    assertEquals(
      heard,
      ["a.tar", "b.tar.xz"].map((name) => `mislabelled ${name}`),
    );
  },
);

diskTest(
  "a process ends once its wait for the lock is aborted",
  async (cwd) => {
    await saveTar(`${cwd}/a.tar`, []);
    using holder = Deno.openSync(`${cwd}/a.tar`);
    holder.lockSync(true);
    // Deno 2.5 can only wait for a lock, so there the process has to exit.
    const exit = "tryLockSync" in holder ? "" : "Deno.exit()";
    const command = script(
      cwd,
      `await fs.appendTar("a.tar", [], { signal: AbortSignal.timeout(100) })
    .catch(({ name }) => console.log(name)); ${exit}`,
    );
    const { out, code } = await run(["timeout", "60", ...command], { cwd });
    assertEquals([out, code], ["TimeoutError\n", 0]);
  },
);

diskTest(
  "what a kill left cuts nothing from an archive that it was joined to",
  async (cwd) => {
    const [a, b, c] = ["a", "b", "c"].map((path) =>
      archiveOf({ path, body: path })
    );
    const end = c.length - 1024;
    Deno.writeFileSync(
      `${cwd}/a.tar`,
      join(a, b, c, encodeMark(end, c.length)),
    );
    await appendTar(`${cwd}/a.tar`, [{ path: "d" }], { ignoreZeros: true });
    const entries = parseTar(Deno.readFileSync(`${cwd}/a.tar`), {
      ignoreZeros: true,
    });
    assertEquals(entries.map(({ path }) => path), ["a", "b", "c", "d"]);
  },
);

diskTest("saves through one descriptor take turns", async (cwd) => {
  const code = `async function* entries(number) {
      for (const path of "ab") {
        console.log(number);
        yield { path };
        await new Promise((resolve) => setTimeout(resolve, 20));
      }
    }
    await Promise.all(["1", "2"].map((it) => fs.saveTar("/dev/fd/3", entries(it))));`;
  const { out } = await sh(`${script(cwd, code).join(" ")} 3>a.tar`, { cwd });
  assertEquals(out, "1\n1\n2\n2\n");
});
