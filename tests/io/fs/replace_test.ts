// When a file or a directory is renamed over, and when it is written into.

import { assert, assertEquals, assertThrows } from "@std/assert";
import { Libc } from "../../../io/fs/system/libc.ts";
import {
  appendTar,
  deleteFromTar,
  extract,
  saveTar,
} from "../../../io/fs/mod.ts";
import {
  archiveOf,
  fails,
  inFile,
  inRecords,
  join,
  texts,
} from "../../support/archives.ts";
import { whileFailing } from "../../support/calls.ts";
import {
  diskTest,
  DROP_ROOT,
  IS_ROOT,
  run,
  script,
  sh,
  snapshot,
} from "../../support/system.ts";

const file = (path: string) => ({ path, body: path });
const OLD = archiveOf(file("a"), file("b"));
const names = (path: string) =>
  [...Deno.readDirSync(path)].map(({ name }) => name).sort();

/** Each edit that makes a successor, and what it leaves of {@link prepare}'s archive. */
const EDITS: [string, (path: string) => Promise<void>, string[]][] = [
  ["saving", (path) => saveTar(path, [file("c")]), ["c: c"]],
  ["deleting", (path) => deleteFromTar(path, ["a"]), ["b: b"]],
  ["appending", (path) => appendTar(path, [file("c")]), [
    "a: a",
    "b: b",
    "c: c",
  ]],
];

/** With data after its end marker, an archive is not appended to in place. */
function prepare(cwd: string) {
  Deno.writeFileSync(`${cwd}/a.tar`, join(OLD, "signature"));
  return `${cwd}/a.tar`;
}

/** The modes of the unfinished files and directories in a directory. */
function temporaryModes(cwd: string) {
  return names(cwd).filter((name) => name.startsWith(".tartan-"))
    .map((name) => Deno.statSync(`${cwd}/${name}`).mode! & 0o777);
}

async function succeeds(line: string[], cwd: string) {
  const { code, err } = await run(line, { cwd });
  assertEquals([code, err], [0, ""]);
}

for (const [name, edit, expected] of EDITS) {
  diskTest(
    `${name} renames a successor that has the old one's rights`,
    async (cwd) => {
      const path = prepare(cwd);
      const rights = "getfacl -n a.tar; getfattr -d a.tar";
      const { out } = await sh(
        `${IS_ROOT ? "chown 1234:4321 a.tar" : ""}
      chmod 600 a.tar; setfacl -m u:77:r a.tar; setfattr -n user.note -v kept a.tar
      setfacl -dm u:88:rw .; ${rights}`,
        { cwd },
      );
      using held = Deno.openSync(path);
      await edit(path);
      assertEquals(await inFile(path), expected);
      assertEquals((await sh(rights, { cwd })).out, out);
      assertEquals([held.statSync().nlink, names(cwd)], [0, ["a.tar"]]);
    },
    ["setfacl", "setfattr"],
  );

  diskTest(`${name} writes into a file that is a mount point`, async (cwd) => {
    const path = prepare(cwd);
    await whileFailing("renameSync", "EBUSY", () => edit(path));
    assertEquals([await inFile(path), names(cwd)], [expected, ["a.tar"]]);
  });

  diskTest(
    `${name} does not write over the only copy on a failing disk`,
    async (cwd) => {
      const path = prepare(cwd);
      const before = snapshot(cwd);
      await whileFailing(
        "renameSync",
        "EIO",
        () => fails(() => edit(path), "io"),
      );
      assertEquals(snapshot(cwd), before);
    },
  );
}

diskTest("a successor is private while it is written", async (cwd) => {
  const path = prepare(cwd);
  await saveTar(
    path,
    (function* () {
      yield file("c");
      assertEquals(temporaryModes(cwd), [0o600]);
    })(),
  );
});

diskTest("a successor gets no ACL from its directory", async (cwd) => {
  const path = prepare(cwd);
  await sh("chmod 640 a.tar; setfacl -dm u:88:rw .", { cwd });
  await saveTar(path, [file("c")]);
  assertEquals(
    (await sh("getfacl -c a.tar", { cwd })).out,
    "user::rw-\ngroup::r--\nother::---\n\n",
  );
}, ["setfacl"]);

diskTest(
  "whoever holds an empty file open reads what is saved to it",
  async (cwd) => {
    const held = Deno.openSync(`${cwd}/a.tar`, {
      read: true,
      write: true,
      create: true,
    });
    await saveTar(`${cwd}/a.tar`, [file("c")]);
    assertEquals([await texts(held.readable), names(cwd)], [["c: c"], [
      "a.tar",
    ]]);
  },
);

diskTest(
  "an edit leaves an archive with its owner and its group",
  async (cwd) => {
    if (!IS_ROOT) return;
    const path = prepare(cwd);
    await sh("chmod 777 .; chown 1234:65534 a.tar; chmod 660 a.tar", { cwd });
    const before = Deno.statSync(path);
    await succeeds(
      script(cwd, `${DROP_ROOT} await fs.deleteFromTar("a.tar", ["a"]);`),
      cwd,
    );
    const { uid, gid, mode, ino } = Deno.statSync(path);
    assertEquals([uid, gid, mode, ino], [1234, 65534, 0o100660, before.ino]);
    assertEquals([await inFile(path), temporaryModes(cwd)], [["b: b"], []]);
  },
);

for (const mode of [0o333, 0o555]) {
  diskTest(
    `deleting works in a directory of mode ${mode.toString(8)}`,
    async (cwd) => {
      Deno.mkdirSync(`${cwd}/box`);
      const path = prepare(`${cwd}/box`);
      await sh(
        `chmod 755 .; ${IS_ROOT ? "chown 65534:65534 box/a.tar" : ""}
      chmod ${mode.toString(8)} box`,
        { cwd },
      );
      await succeeds(
        script(cwd, `${DROP_ROOT} await fs.deleteFromTar("box/a.tar", ["a"]);`),
        cwd,
      );
      assertEquals(
        Deno.readFileSync(path),
        join(inRecords(archiveOf(file("b"))).slice(0, -512), "signature"),
      );
    },
  );
}

diskTest(
  "atomic keeps a private directory private, and keeps its ACL",
  async (cwd) => {
    const { out } = await sh(
      "mkdir -m 700 out; setfacl -m u:77:rx,d:u:88:r out; getfacl -n out",
      { cwd },
    );
    const seen = new Set<number>();
    await extract(
      archiveOf({ path: "./", mode: 0o755 }, file("key")),
      `${cwd}/out`,
      {
        atomic: true,
        onProgress: () => temporaryModes(cwd).forEach((mode) => seen.add(mode)),
      },
    );
    assertEquals([[...seen], snapshot(cwd)], [[0o700], [
      "out/",
      "out/key: key",
    ]]);
    assertEquals((await sh("getfacl -n out", { cwd })).out, out);
  },
  ["setfacl"],
);

diskTest(
  "atomic fills a directory whose owner it cannot take over",
  async (cwd) => {
    if (!IS_ROOT) return;
    prepare(cwd);
    await sh("chmod 777 .; mkdir -m 777 out", { cwd });
    await succeeds(
      script(
        cwd,
        `${DROP_ROOT} await fs.extract("a.tar", "out", { atomic: true });`,
      ),
      cwd,
    );
    assertEquals(snapshot(`${cwd}/out`), ["a: a", "b: b"]);
    assertEquals([Deno.statSync(`${cwd}/out`).uid, temporaryModes(cwd)], [
      0,
      [],
    ]);
  },
);

diskTest('deleting "/" takes only the absolute names', async (cwd) => {
  const path = `${cwd}/a.tar`;
  Deno.writeFileSync(path, archiveOf(file("a"), file("/b")));
  await deleteFromTar(path, ["/"]);
  await fails(() => deleteFromTar(path, ["/"]), "io", "Cannot find");
  assertEquals(await inFile(path), ["a: a"]);
});

diskTest(
  "after an abort, no blocked FIFO keeps the process alive",
  async (cwd) => {
    await sh("mkfifo unread unwritten full silent", { cwd });
    const both = { read: true, write: true };
    using _full = Deno.openSync(`${cwd}/full`, both);
    using _silent = Deno.openSync(`${cwd}/silent`, both);
    // Deno 2.5 opens every file on the main thread, where no abort can reach.
    const blocks = Deno.version.deno.startsWith("2.5.");
    using _unread = blocks ? Deno.openSync(`${cwd}/unread`, both) : null;
    using _unwritten = blocks ? Deno.openSync(`${cwd}/unwritten`, both) : null;
    const line = script(
      cwd,
      `const entries = [{ path: "a", body: new Uint8Array(2 ** 22) }];
    const controller = new AbortController();
    const options = { signal: controller.signal };
    const calls = [
      ...["unread", "full"].map((path) => fs.saveTar(path, entries, options)),
      ...["unwritten", "silent"].map((path) => fs.extract(path, "out", options)),
    ];
    setTimeout(() => controller.abort("stop"), 200);
    console.log((await Promise.allSettled(calls)).map((it) => it.reason).join());`,
    );
    const { code, out, err } = await run(["timeout", "120", ...line], { cwd });
    assertEquals([code, out, err], [0, "stop,stop,stop,stop\n", ""]);
  },
);

diskTest("an archive passes whole through a FIFO", async (cwd) => {
  await sh("mkfifo fifo", { cwd });
  const body = "0123456789".repeat(30_000);
  await Promise.all([
    sh("cat fifo >a.tar", { cwd }),
    saveTar(`${cwd}/fifo`, [{ path: "a", body }]),
  ]);
  await Promise.all([
    sh("cat a.tar >fifo", { cwd }),
    extract(`${cwd}/fifo`, `${cwd}/out`),
  ]);
  assert(Deno.readTextFileSync(`${cwd}/out/a`) === body);
});

diskTest("an errno that the runtime has changed is read again", (cwd) => {
  const { dlopen } = Deno;
  let readings = 0;
  Deno.dlopen = ((path: string, wanted: Deno.ForeignLibraryInterface) => {
    const library = dlopen(path, wanted);
    const copy = library.symbols.memcpy as (...args: unknown[]) => void;
    const memcpy = (into: Int32Array, ...rest: unknown[]) =>
      readings++ === 0 ? into.fill(11) : copy(into, ...rest);
    return {
      symbols: { ...library.symbols, memcpy },
      close: () => library.close(),
    };
  }) as unknown as typeof dlopen;
  const libc = new Libc("a test");
  Deno.dlopen = dlopen;
  const error = assertThrows(() => libc.listXattrs(`${cwd}/missing`));
  libc.close();
  assertEquals(Reflect.get(error as Error, "code"), "ENOENT");
});
