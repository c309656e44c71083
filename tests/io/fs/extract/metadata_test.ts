// Times, modes, owners and attributes, and entries in an unusual order.

import { assert, assertEquals } from "@std/assert";
import { extract, pack } from "../../../../io/fs/mod.ts";
import {
  archiveOf,
  bytesOf,
  fails,
  hardlink,
  MTIME,
  noise,
  symlink,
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

const file = (path: string, body = path) => ({ path, body });

diskTest(
  "a time or an owner that cannot be set costs no content, and is named",
  async (cwd) => {
    Deno.writeFileSync(
      `${cwd}/a.tar`,
      archiveOf(
        { path: "d/" },
        { path: "d/big", body: noise(1e5) },
        file("a"),
        symlink("l", "a"),
      ),
    );
    const command = script(
      cwd,
      `${DROP_ROOT}
    const heard = [];
    const preserveOwners = Deno.args[0] === "owner";
    await fs.extract("a.tar", Deno.args[0] + 1, { preserveOwners }).catch((e) => heard.push(e));
    await fs.extract("a.tar", Deno.args[0] + 2, { preserveOwners, onError: (e) => heard.push(e) });
    for (const { message } of heard) console.log(message.replace(/".*\\d\\//, '"'));`,
    ).join(" ");
    await extract(`${cwd}/a.tar`, `${cwd}/expected`);
    const refusing =
      "strace -f -qq -o /dev/null -e trace=utimensat -e inject=utimensat:error=EPERM";
    for (const [what, prefix] of [["owner", ""], ["time", refusing]]) {
      const { out } = await sh(`chmod 777 .; ${prefix} ${command} ${what}`, {
        cwd,
      });
      assertEquals(
        out.trim().split("\n"),
        ["d/big", "d/big", "a", "l", "d"].map((name) =>
          `Cannot set the ${what} of "${name}": operation not permitted`
        ),
      );
      for (const n of [1, 2]) {
        assertEquals(
          snapshot(`${cwd}/${what}${n}`),
          snapshot(`${cwd}/expected`),
        );
      }
    }
  },
  ["strace"],
);

diskTest(
  "a directory that can be read can be entered, unless modes are preserved",
  async (out) => {
    const bytes = archiveOf({ path: "d/", mode: 0o640 }, file("d/a"));
    for (
      const [preserveModes, mode] of [[false, 0o750], [true, 0o640]] as const
    ) {
      await extract(bytes, out, { preserveModes });
      assertEquals(Deno.statSync(`${out}/d`).mode! & 0o777, mode);
    }
  },
);

diskTest(
  "a hard link may come before its target, also over an older extraction",
  async (out) => {
    for (const body of ["old", "new"]) {
      await extract(
        archiveOf(hardlink("c", "d/b"), hardlink("d/b", "a"), file("a", body)),
        out,
      );
      assertEquals(snapshot(out), [
        `a: ${body}`,
        `c: ${body}`,
        "d/",
        `d/b: ${body}`,
      ]);
      assertEquals(Deno.statSync(`${out}/a`).nlink, 3);
    }
    await extract(
      archiveOf(
        file("a", "1"),
        hardlink("c", "a"),
        file("a", "2"),
        hardlink("e", "f"),
        file("e"),
      ),
      out,
    );
    assertEquals(snapshot(out).filter((line) => line[0] !== "d"), [
      "a: 2",
      "c: 1",
      "e: e",
    ]);
    await fails(
      () => extract(archiveOf(hardlink("x", "y"), hardlink("y", "x")), out),
      "io",
      "not among the entries",
    );
  },
);

diskTest(
  "strip warns of a file that it leaves nothing of, and exclude leaves out a tree",
  async (out) => {
    const heard: unknown[] = [];
    await extract(
      archiveOf({ path: "p/" }, file("top"), file("p/a"), file("./p/docs/b")),
      out,
      {
        strip: 1,
        exclude: ["p/docs"],
        onWarning: ({ path }) => heard.push(path),
      },
    );
    assertEquals([heard, snapshot(out)], [["top"], ["a: p/a"]]);
  },
);

diskTest("keep-newer replaces only what is older", async (cwd) => {
  const seconds = +MTIME / 1000;
  await sh(
    `for n in -1 0 1; do printf old >f$n; touch -d @$((${seconds} + n)) f$n; done`,
    { cwd },
  );
  const report = await extract(
    archiveOf(...["f-1", "f0", "f1"].map((path) => file(path, "new"))),
    cwd,
    { existing: "keep-newer" },
  );
  assertEquals([snapshot(cwd), report.skipped.length], [[
    "f-1: new",
    "f0: old",
    "f1: old",
  ], 2]);
});

const ATTRIBUTED = archiveOf(
  { path: "a", xattrs: { "user.k": utf8("v") } },
  {
    path: "b",
    pax: {
      "SCHILY.acl.access":
        "user::rw-\nuser:5:r--\ngroup::r--\nmask::r--\nother::r--\n",
    },
  },
  { path: "p", type: "fifo" },
  hardlink("q", "p"),
);

diskTest(
  "attributes are reported where they are not applied, and round-trip where they are",
  async (cwd) => {
    const { unapplied } = await extract(ATTRIBUTED, `${cwd}/plain`);
    assertEquals(unapplied, [{ path: "a", what: "xattrs" }, {
      path: "b",
      what: "acls",
    }]);
    const all = { xattrs: true, acls: true, specialFiles: true };
    const report = await extract(ATTRIBUTED, `${cwd}/1`, all);
    assertEquals([report.unapplied, report.skipped], [undefined, []]);
    await extract(
      await bytesOf(pack(".", { cwd: `${cwd}/1`, ...all })),
      `${cwd}/2`,
      all,
    );
    const { out } = await sh(
      "getfattr --only-values -n user.k a; getfacl -nc b | grep :5:; stat -c %F p q",
      { cwd: `${cwd}/2` },
    );
    assertEquals(out, "vuser:5:r--\nfifo\nfifo\n");
  },
  ["getfattr", "getfacl"],
);

diskTest(
  "without the permission for attributes, nothing is written",
  async (cwd) => {
    Deno.writeFileSync(`${cwd}/a.tar`, ATTRIBUTED);
    const code =
      'await fs.extract("a.tar", "out", { xattrs: true }).catch((e) => console.log(e.code, e.message));';
    const { out } = await run(script(cwd, code, ["-RW"]), { cwd });
    assert(
      /^unsupported .*--allow-ffi/.test(out) && !snapshot(cwd).includes("out/"),
      out,
    );
  },
);

diskTest(
  "under Windows' rules, symlinks get backslashes and a type, and are seen by isSymlink",
  async (cwd) => {
    Deno.writeFileSync(
      `${cwd}/a.tar`,
      archiveOf(
        symlink("early", "d/e"),
        { path: "d/e/" },
        symlink("late", "d/e"),
        symlink("f", "d/f"),
      ),
    );
    Deno.writeFileSync(`${cwd}/b.tar`, archiveOf(file("late/x")));
    const code = `
    Object.defineProperty(Deno, "build", { value: { ...Deno.build, os: "windows" } });
    const node = process.getBuiltinModule("node:fs");
    const { symlinkSync, lstatSync } = node;
    node.fchmodSync = undefined;
    node.symlinkSync = (to, at, type) => (console.log(at.split("/").pop(), to, type), symlinkSync(to, at));
    node.lstatSync = (...args) => {
      const stat = lstatSync(...args);
      return stat?.isSymbolicLink() ? { ...stat, mode: 0o40777, isSymbolicLink: () => true } : stat;
    };
    const { extract } = await import("${ROOT}/io/fs/mod.ts");
    await extract("a.tar", "out");
    await extract("b.tar", "out").catch((error) => console.log(error.code));
    await extract("b.tar", "other", { preserveModes: true });`;
    Deno.writeTextFileSync(
      `${cwd}/windows.js`,
      `process.getBuiltinModule("node:path");${code}`,
    );
    const { out, err } = await run([
      ...script(cwd, "").slice(0, -1),
      "windows.js",
    ], { cwd });
    assertEquals(
      out + err,
      "early d\\e file\nlate d\\e dir\nf d\\f file\nearly d\\e dir\nunsafe-path\n",
    );
  },
);

diskTest(
  "a hard link that comes first follows its target through map",
  async (cwd) => {
    Deno.writeTextFileSync(`${cwd}/a`, "unrelated");
    const archive = archiveOf(
      hardlink("c", "b"),
      hardlink("b", "./a"),
      file("a", "A"),
    );
    await extract(archive, cwd, {
      map: (it) => ({ ...it, path: `p/${it.path}` }),
    });
    for (const name of "abc") {
      assertEquals(Deno.readTextFileSync(`${cwd}/p/${name}`), "A");
    }
  },
);
