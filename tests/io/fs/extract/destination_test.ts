// The rules that keep extraction inside its directory, each in both directions.

import { assert, assertEquals } from "@std/assert";
import {
  extract,
  extractEntry,
  type ExtractOptions,
} from "../../../../io/fs/mod.ts";
import { readTar, type TarErrorCode } from "../../../../mod.ts";
import {
  archiveOf,
  END,
  fails,
  hardlink,
  join,
  member,
  symlink,
} from "../../../support/archives.ts";
import { diskTest, IS_ROOT, sh, snapshot } from "../../../support/system.ts";

type Entries = Parameters<typeof archiveOf>;
const file = (path: string) => ({ path, body: "new" });
const keep = { outsideLinks: "keep" } as const;

/** Extracts into `out`, beside `out-side`, and checks that nothing there changed. */
function scene(
  name: string,
  body: (out: string) => Promise<unknown>,
  setUp = ":",
) {
  diskTest(name, async (cwd) => {
    await sh(
      `mkdir out out-side; echo secret >out-side/f; touch -d @5 out-side/f out-side; cd out; ${setUp}`,
      { cwd },
    );
    const outside = () =>
      snapshot(cwd, { full: true }).filter((line) => !line.startsWith("out/"));
    const before = outside();
    await body(`${cwd}/out`);
    assertEquals(outside(), before);
  });
}

function refuses(
  name: string,
  entries: Entries,
  left: string[],
  options: ExtractOptions & { setUp?: string; code?: TarErrorCode } = {},
) {
  scene(`refuses ${name}`, async (out) => {
    await fails(
      () => extract(archiveOf(...entries), out, options),
      options.code ?? "unsafe-path",
    );
    assertEquals(snapshot(out), left);
  }, options.setUp);
}

function extracts(
  name: string,
  entries: Entries,
  made: string[],
  options: ExtractOptions & { setUp?: string } = {},
) {
  scene(`extracts ${name}`, async (out) => {
    await extract(archiveOf(...entries), out, options);
    assertEquals(snapshot(out), made);
  }, options.setUp);
}

// 1. Names
refuses("..", [file("../out-side/f")], []);
refuses(".. that comes back in", [file("a/../b")], []);
refuses("a NUL", [file("a\0b")], []);
refuses(".. from map", [file("a")], [], {
  map: (entry) => ({ ...entry, path: "../out-side/f" }),
});
refuses(".. that strip leaves", [file("a/../out-side/f")], [], { strip: 1 });
refuses("a path past the depth limit", [file("a/b/c")], [], {
  limits: { pathDepth: 2 },
  code: "limit",
});
extracts("a path at the depth limit", [file("a/b")], ["a/", "a/b: new"], {
  limits: { pathDepth: 2 },
});
extracts(
  "names that only look unsafe",
  ["a..", "..b", "./c", "//d", "e:\\..\\f"].map(file),
  ["..b: new", "a..: new", "c: new", "d: new", "e:\\..\\f: new"],
);

// 2. Nothing goes through a symlink
const TO_OUTSIDE = "l -> ../out-side";
refuses(
  "a file through its own symlink",
  [symlink("l", "../out-side"), file("l/f")],
  [TO_OUTSIDE],
  keep,
);
refuses("a file through a symlink that was there", [file("l/d/f")], [
  TO_OUTSIDE,
], { setUp: "ln -s ../out-side l" });
refuses("a file through an inside symlink", [
  { path: "d/" },
  symlink("l", "d"),
  file("l/f"),
], ["d/", "l -> d"]);
refuses(
  "a directory that became a symlink",
  [{ path: "l/" }, symlink("l", "../out-side"), file("l/f")],
  [TO_OUTSIDE],
  keep,
);
extracts("a symlink that became a directory", [{ path: "l/" }, file("l/f")], [
  "l/",
  "l/f: new",
], { setUp: "ln -s ../out-side l" });
scene("extracts into a destination that is itself a symlink", async (out) => {
  await extract(archiveOf(file("d/f")), `${out}/link`);
  assertEquals(snapshot(`${out}/real`), ["d/", "d/f: new"]);
}, "mkdir real; ln -s real link");

// 3. Symlinks that lead outside
refuses("an absolute symlink", [symlink("l", "/etc")], []);
refuses("a symlink that climbs out", [symlink("d/l", "../../out-side")], [
  "d/",
]);
refuses("a symlink out through an earlier one", [
  symlink("a", "."),
  symlink("b", "a/.."),
], ["a -> ."]);
refuses("a symlink out through a later one", [
  symlink("b", "a/.."),
  symlink("a", "."),
], ["a -> ."]);
refuses("a symlink out through one that was replaced", [
  symlink("a", "d/e"),
  symlink("b", "a/.."),
  symlink("a", "."),
], ["a -> ."]);
refuses("a symlink out through one that was there", [symlink("m", "l/f")], [
  TO_OUTSIDE,
], { setUp: "ln -s ../out-side l" });
refuses("a later escape, even when something else fails", [
  symlink("b", "a/.."),
  symlink("a", "."),
  file("../x"),
], ["a -> ."]);
extracts(
  "the last of a repeated symlink, where existing files are kept",
  [symlink("b", "a/.."), symlink("b", "x"), symlink("a", ".")],
  ["a -> .", "b -> x"],
  { existing: "keep" },
);
refuses(
  "to replace the user's own outside symlink, and leaves it",
  [symlink("l", "x")],
  [TO_OUTSIDE],
  { setUp: "ln -s ../out-side l", existing: "refuse", code: "io" },
);
extracts(
  "no later escape among links that fail",
  [symlink("x".repeat(300), "f"), symlink("b", "a/.."), symlink("a", ".")],
  ["a -> ."],
  { onError() {} },
);
scene("leaves the links of an earlier extraction alone", async (out) => {
  await extract(archiveOf(symlink("b", "a/..")), out);
  await extract(archiveOf(symlink("a", "/usr")), out, keep);
  await extract(archiveOf(file("f")), out);
  assertEquals(snapshot(out), ["a -> /usr", "b -> a/..", "f: new"]);
});
extracts(
  "outside symlinks on request",
  [symlink("l", "/etc")],
  ["l -> /etc"],
  keep,
);
extracts(
  "all but the outside symlinks",
  [symlink("l", "/etc"), symlink("b", "a/.."), symlink("a", ".")],
  ["a -> ."],
  { outsideLinks: "skip" },
);
extracts(
  "relative links, chains and loops",
  [
    symlink("bin/x", "../lib/x"),
    symlink("y", "bin/x"),
    symlink("z", "lib/../lib/x"),
    symlink("o", "o"),
    file("lib/x"),
  ],
  [
    "bin/",
    "bin/x -> ../lib/x",
    "lib/",
    "lib/x: new",
    "o -> o",
    "y -> bin/x",
    "z -> lib/../lib/x",
  ],
);
extracts("a symlink to a name too long to exist", [
  symlink("l", "t".repeat(300)),
], [`l -> ${"t".repeat(300)}`]);
scene("refuses a later escape across calls of extractEntry", async (out) => {
  const error = await fails(
    async () => {
      for await (
        const entry of readTar(
          archiveOf(symlink("b", "a/.."), symlink("a", ".")),
        )
      ) await extractEntry(entry, out);
    },
    "unsafe-path",
    "outsideLinks",
  );
  assertEquals([error.path, snapshot(out)], ["b", ["a -> ."]]);
});
scene("copies nothing from outside", async (out) => {
  await extract(
    archiveOf(symlink("a", "../out-side/f"), symlink("b", "l/f")),
    out,
    { ...keep, symlinks: "copy" },
  );
  assertEquals(snapshot(out), [TO_OUTSIDE]);
}, "ln -s ../out-side l");

// 4. Hard links
refuses("a hard link that climbs out", [hardlink("h", "../out-side/f")], []);
refuses("an absolute hard link", [hardlink("h", "/etc/passwd")], []);
refuses(
  "a hard link through a symlink",
  [symlink("l", "../out-side"), hardlink("h", "l/f")],
  [TO_OUTSIDE],
  keep,
);
refuses("a hard link that moves a symlink outward", [
  symlink("d/l", "../x"),
  hardlink("h", "d/l"),
], ["d/", "d/l -> ../x"]);
extracts("hard links by other spellings, and to themselves", [
  file("/a"),
  hardlink("b", "/a"),
  hardlink("c", "./b"),
  hardlink("a", "a"),
], ["a: new", "b: new", "c: new"]);

// 5. Replaced, never written into
extracts("over a symlink, not through it", [file("l")], ["l: new"], {
  setUp: "ln -s ../out-side/f l",
});
extracts("over a dangling symlink", [file("l")], ["l: new"], {
  setUp: "ln -s ../out-side/none l",
});
diskTest(
  "a file with another link is replaced, not written into",
  async (cwd) => {
    await sh("mkdir out; printf old >twin; ln twin out/f", { cwd });
    await extract(archiveOf(file("f")), `${cwd}/out`);
    assertEquals(snapshot(cwd), ["out/", "out/f: new", "twin: old"]);
  },
);
refuses("a file in place of the destination", [file(".")], []);
refuses("a symlink in place of the destination", [
  symlink("./.", "../out-side"),
], []);

// 6. Modes, times and owners
const preserve = { ...keep, preserveModes: true, preserveOwners: IS_ROOT };
extracts(
  "a symlink's metadata onto the link",
  [{ ...symlink("l", "../out-side"), mode: 0, uid: 5 }],
  [TO_OUTSIDE],
  preserve,
);
extracts(
  "a directory's metadata onto no later link",
  [{ path: "l/", mode: 0o700, uid: 5 }, symlink("l", "../out-side")],
  [TO_OUTSIDE],
  preserve,
);
diskTest(
  "by default the umask holds and special bits and owners go; options restore them",
  async (out) => {
    const umask = parseInt((await sh("umask")).out, 8);
    const bytes = archiveOf(
      { path: "f", mode: 0o6777, uid: 5 },
      { path: "d/", mode: 0o1777 },
      file("e/f"),
      { path: "e/", mode: 0o573 },
    );
    const modes = () =>
      ["f", "d", "e"].map((name) =>
        Deno.statSync(`${out}/${name}`).mode! & 0o7777
      );
    await extract(bytes, out);
    assertEquals([modes(), Deno.statSync(`${out}/f`).uid], [
      [0o777, 0o777, 0o573].map((mode) => mode & ~umask),
      Deno.uid(),
    ]);
    await extract(bytes, out, preserve);
    assertEquals([modes(), Deno.statSync(`${out}/f`).uid], [[
      0o6777,
      0o1777,
      0o573,
    ], IS_ROOT ? 5 : Deno.uid()]);
  },
);

// 7. Doubt is refusal
scene("refuses a symlink whose way is too long to check", async (out) => {
  const deep = Array(15).fill("d".repeat(250)).join("/");
  const entries = [
    { path: `${deep}/` },
    symlink("a", deep),
    symlink("b", `a/${"e".repeat(250)}/${"e".repeat(250)}`),
  ];
  await extract(archiveOf(...entries.slice(0, 2)), out);
  await sh(
    `cd a; mkdir ${"e".repeat(250)}; ln -s / ${"e".repeat(250)}/${
      "e".repeat(250)
    }`,
    { cwd: out },
  );
  await fails(() => extract(archiveOf(entries[2]), out), "io", "long");
  assert(![...Deno.readDirSync(out)].some(({ name }) => name === "b"));
  await sh("rm -r ./*", { cwd: out });
});
scene("allocates nothing on a declared size", async (out) => {
  await fails(
    () =>
      extract(
        join(member({ format: "gnu", name: "a", size: 2 ** 50 }), END),
        out,
      ),
    "truncated",
  );
  assertEquals(snapshot(out), []);
});
extracts(
  "names of an object's own members",
  ["__proto__", "constructor"].map(file),
  ["__proto__: new", "constructor: new"],
);
