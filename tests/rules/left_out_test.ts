// What is left out stays out.

import { assert, assertEquals, assertRejects } from "@std/assert";
import {
  appendTar,
  compareTar,
  deleteFromTar,
  extract,
  extractEntries,
  pack,
  type PackOptions,
  readTree,
  saveTar,
  updateTar,
} from "../../io/fs/mod.ts";
import {
  buildTar,
  detectTar,
  openTar,
  parseTar,
  readTar,
  type TarInputs,
  tarSize,
  TarStream,
  UntarStream,
  writeTar,
} from "../../mod.ts";
import { residentCommand } from "../cli/command.ts";
import { archiveOf, bytesOf, fails, inFile } from "../support/archives.ts";
import {
  diskTest,
  run,
  script,
  sh,
  sha256,
  snapshot,
} from "../support/system.ts";

const { tartan } = residentCommand();

const TAR = archiveOf({ path: "d/page" }, { path: "d/token" });

/** A value for each option that chooses, renames or guards. */
const BINDING = {
  exclude: ["token"],
  filter: () => true,
  members: ["d/page"],
  globs: ["d/page"],
  ignoreFiles: [".gitignore"],
  strip: 1,
  map: <T>(header: T) => header,
  cwd: "d",
  prefix: "p",
  existing: "keep",
  integrity: `sha256:${sha256(TAR)}`,
};
const CHOOSING = ["exclude", "filter", "globs", "map"];
const SELECTING = [...CHOOSING, "members", "strip"];
const WALKING = [...CHOOSING, "ignoreFiles", "cwd", "prefix"];

/** Makes empty files, and the directories above them. */
function touch(cwd: string, ...paths: string[]) {
  for (const path of paths) {
    Deno.mkdirSync(`${cwd}/${path}`.replace(/[^/]+$/, ""), { recursive: true });
    Deno.writeTextFileSync(`${cwd}/${path}`, "");
  }
}

/** The names of the files that `pack` takes. */
async function packed(paths: string | string[], options: PackOptions) {
  return parseTar(await bytesOf(pack(paths, options)))
    .filter(({ type }) => type === "file").map(({ path }) => path);
}

/** The stored names of the files that `extract` takes. */
async function extracted(cwd: string, names: string[], exclude: string[]) {
  const taken: string[] = [];
  const tar = archiveOf(...names.map((path) => ({ path })));
  await extract(tar, Deno.makeTempDirSync({ dir: cwd }), {
    exclude,
    onProgress({ type, entry }) {
      if (type === "file-end") taken.push(entry.path);
    },
  });
  return taken;
}

diskTest(
  "each call refuses the options that it would not apply",
  async (cwd) => {
    const [path, entries] = [`${cwd}/a.tar`, [{ path: "page" }]];
    // deno-fmt-ignore
    const calls: [call: (options: object) => unknown, applies: string[]][] = [
    [(options) => parseTar(TAR, options),                         []],
    [(options) => openTar(TAR, options),                          []],
    [(options) => detectTar(TAR, options),                        []],
    [(options) => Array.fromAsync(readTar(TAR, options)),         ["integrity"]],
    [(options) => new UntarStream(options),                       ["integrity"]],
    [(options) => buildTar(entries, options),                     []],
    [(options) => tarSize(entries, options),                      []],
    [(options) => bytesOf(writeTar(entries, options)),            []],
    [(options) => new TarStream(options),                         []],
    [(options) => saveTar(path, entries, options),                []],
    [(options) => appendTar(path, entries, options),              []],
    [(options) => updateTar(path, entries, options),              []],
    [(options) => deleteFromTar(path, ["page"], options),         []],
    [(options) => Array.fromAsync(readTree(cwd, options)),        WALKING],
    [(options) => bytesOf(pack(cwd, options)),                    WALKING],
    [(options) => Array.fromAsync(compareTar(TAR, cwd, options)), [...SELECTING, "integrity"]],
    [(options) => extractEntries(entries, cwd, options),          [...SELECTING, "existing"]],
    [(options) => extract(TAR, cwd, options),                     [...SELECTING, "existing", "integrity"]],
  ];
    for (const [call, applies] of calls) {
      for (const [name, value] of Object.entries(BINDING)) {
        if (applies.includes(name)) continue;
        const calling = async () => await call({ [name]: value });
        await assertRejects(calling, TypeError, `option ${name}`);
      }
    }
    assertEquals(snapshot(cwd), []);
  },
);

diskTest("a writer accepts only what its own tree has applied", async (cwd) => {
  touch(cwd, "d/page", "d/token");
  const keeping = (name: string) => ({ path }: { path: string }) =>
    !path.endsWith(name);
  const shared = { cwd, filter: keeping("token"), limits: { entries: 5 } };
  const path = `${cwd}/a.tar`;
  await saveTar(path, readTree("d", shared), shared);
  assertEquals(await inFile(path), ["d: ", "d/page: "]);

  async function* wrapped() {
    yield* readTree("d", shared);
  }
  const refused: [TarInputs, object][] = [
    // The two closures have the same text.
    [readTree("d", shared), { ...shared, filter: keeping("page") }],
    [readTree("d", shared), { ...shared, exclude: ["page"] }],
    [readTree("d", shared), { ...shared, limits: { entries: 1 } }],
    // Another tree has been given these options, which excuses nothing.
    [readTree("d", { cwd }), shared],
    [wrapped(), shared],
    [await Array.fromAsync(readTree("d", shared)), shared],
  ];
  const before = Deno.readFileSync(path);
  for (const [entries, options] of refused) {
    await assertRejects(() => saveTar(path, entries, options), TypeError);
    assertEquals(Deno.readFileSync(path), before);
  }
});

Deno.test("a writer accepts only the integrity that its own reader checks", async () => {
  const shared = { integrity: BINDING.integrity, format: "ustar" as const };
  assertEquals(await bytesOf(writeTar(readTar(TAR, shared), shared)), TAR);
  const unchecked = async () => await bytesOf(writeTar(readTar(TAR), shared));
  await assertRejects(unchecked, TypeError, "integrity");
});

diskTest("options that only tune may be shared with any call", async (cwd) => {
  const shared = { compression: "gzip", atomic: true, sparse: true } as const;
  await extract(writeTar([{ path: "page" }], shared), `${cwd}/out`, shared);
  assertEquals(await packed("page", { ...shared, cwd: `${cwd}/out` }), [
    "page",
  ]);
});

const FILES = [
  ".secret",
  "build/main.o",
  "id.key",
  "src/.secret",
  "src/build/gen.c",
  "src/deep/id.crt",
  "src/main.c",
];

// deno-fmt-ignore
const PATTERNS: [pattern: string, leftOut: string[]][] = [
  ["build",            ["build/main.o", "src/build/gen.c"]],
  ["src/*.c",          ["src/build/gen.c", "src/main.c"]],
  [".*",               [".secret", "src/.secret"]],
  ["id.{key,crt}",     ["id.key", "src/deep/id.crt"]],
  ["{build,deep}/*",   ["build/main.o", "src/build/gen.c", "src/deep/id.crt"]],
  ["**/id.*",          ["id.key", "src/deep/id.crt"]],
  ["src/**/main.c",    ["src/main.c"]],
  ["/build",           ["build/main.o"]],
  ["./build",          ["build/main.o"]],
  ["/src/*.c",         ["src/main.c"]],
  ["./src/*.c",        ["src/build/gen.c", "src/main.c"]],
  ["/*/.secret",       ["src/.secret"]],
  ["/**/*.{o,crt}",    ["build/main.o", "src/deep/id.crt"]],
  ["src//deep/./id.*", ["src/deep/id.crt"]],
];

diskTest("exclude has tar's meaning and a glob's, both ways", async (cwd) => {
  touch(`${cwd}/in`, ...FILES);
  const tops = [".secret", "build", "id.key", "src"];
  for (const [pattern, leftOut] of PATTERNS) {
    const exclude = [pattern];
    const kept = FILES.filter((name) => !leftOut.includes(name));
    const dotted = (names: string[]) => names.map((name) => `./${name}`);
    assertEquals([
      pattern,
      await packed(tops, { cwd: `${cwd}/in`, exclude }),
      await packed(".", { cwd: `${cwd}/in`, exclude }),
      await extracted(cwd, FILES, exclude),
      await extracted(cwd, dotted(FILES), exclude),
    ], [pattern, kept, dotted(kept), kept, dotted(kept)]);
  }
});

diskTest(
  "a star still matches the dot of ./name, and braces themselves",
  async (cwd) => {
    const names = ["./.secret", "./{a,b}", "./page"];
    const exclude = ["*/.secret", "{a,b}"];
    assertEquals(await extracted(cwd, names, exclude), ["./page"]);
    touch(`${cwd}/in`, ".secret", "{a,b}", "page");
    assertEquals(await packed(".", { cwd: `${cwd}/in`, exclude }), ["./page"]);
  },
);

diskTest("nothing matches the dot itself", async (cwd) => {
  touch(cwd, "page");
  for (const pattern of [".", "./", "?", ".*"]) {
    assertEquals(await packed(".", { cwd, exclude: [pattern] }), ["./page"]);
  }
});

diskTest("no spelling of a stored name gets past exclude", async (cwd) => {
  const names = ["etc//keys/x", "./etc/./keys/y", "etc/keys//z", "/etc/keys/w"];
  for (const pattern of ["etc/keys", "/etc/keys", "./etc/keys/"]) {
    assertEquals(await extracted(cwd, [...names, "page"], [pattern]), ["page"]);
  }
});

diskTest("exclude matches a name in either Unicode form", async (cwd) => {
  const forms = ["cl\u00e9", "cle\u0301"];
  touch(`${cwd}/in`, ...forms, "page");
  for (const pattern of [...forms, "cl?"]) {
    const exclude = [pattern];
    assertEquals(await extracted(cwd, [...forms, "page"], exclude), ["page"]);
    assertEquals(await packed(".", { cwd: `${cwd}/in`, exclude }), ["./page"]);
  }
});

diskTest(
  "an anchor is at the top before strip, and at cwd before prefix",
  async (cwd) => {
    const tar = archiveOf({ path: "app/one" }, { path: "app/two" });
    await extract(tar, cwd, { strip: 1, exclude: ["/one", "/app/two"] });
    assertEquals(snapshot(cwd), ["one: "]);
    touch(cwd, "two");
    const options = { cwd, prefix: "app", exclude: ["/one", "/app/two"] };
    assertEquals(await packed(".", options), ["app/two"]);
  },
);

diskTest(
  "an absolute pattern matches a file, and no directory above",
  async (cwd) => {
    touch(cwd, "site/page", "site/token");
    const exclude = [`${cwd}/site/token`, cwd, cwd.replace(/(?<=.)\/.*/, "")];
    assertEquals(await packed("site", { cwd, exclude }), ["site/page"]);
    assertEquals(await packed(`${cwd}/site`, { exclude }), [
      `${cwd.slice(1)}/site/page`,
    ]);
  },
);

const ignoreFiles = [".gitignore"];

diskTest("ignore files apply from cwd down to a given path", async (cwd) => {
  const names = ["a.log", "b.tmp", "c.txt", "d.bak", "local"];
  touch(cwd, ...names.map((name) => `repo/apps/web/${name}`));
  await sh(
    `echo '*.txt' >.gitignore
    printf '*.log\n/apps/web/local\n' >repo/.gitignore
    echo '*.tmp' >repo/apps/.gitignore`,
    { cwd },
  );
  const options = { cwd: `${cwd}/repo`, ignoreFiles };
  for (const path of ["apps/web", "./apps/web/", `${cwd}/repo/apps/web`]) {
    const taken = await packed(path, options);
    assertEquals(taken.map((name) => name.split("/").at(-1)), [
      "c.txt",
      "d.bak",
    ]);
  }
  assertEquals(await packed("apps/web/a.log", options), ["apps/web/a.log"]);
});

diskTest(
  "a given directory is taken, unless rules above empty it",
  async (cwd) => {
    touch(cwd, "dist/app.js", "out/app.js", "own/app.js");
    await sh("printf 'dist\nout/*\n' >.gitignore; echo '*' >own/.gitignore", {
      cwd,
    });
    const options = { cwd, ignoreFiles };
    assertEquals(await packed("dist", options), ["dist/app.js"]);
    await fails(() => packed(["dist", "out"], options), "io", '"out"');
    assertEquals(await packed("own", options), []);
  },
);

diskTest("ignore files need read access to cwd", async (cwd) => {
  touch(cwd, "src/token");
  Deno.writeTextFileSync(`${cwd}/.gitignore`, "token");
  const code =
    `const tree = fs.readTree("src", { ignoreFiles: [".gitignore"] });
    await Array.fromAsync(tree).catch((error) => console.log(error.message));`;
  const { out } = await run(script(cwd, code, ["--allow-read=src"]), { cwd });
  assert(/\.gitignore.*permission/.test(out), out);
});

diskTest(
  "a rule of Mercurial or Bazaar is obeyed, or is status 2",
  async (cwd) => {
    // deno-fmt-ignore
    const rows: [file: string, rules: string, status: number][] = [
    [".hgignore",  "syntax: glob\n*.key",        0],
    [".hgignore",  "^id\\.(key|crt)",            2],
    [".hgignore",  "syntax: glob\nre:.*key",     2],
    [".hgignore",  "syntax: glob\ninclude:more", 2],
    [".bzrignore", "*.key",                      0],
    [".bzrignore", "RE:.*\\.key",                2],
  ];
    for (const [file, rules, status] of rows) {
      const home = Deno.makeTempDirSync({ dir: cwd });
      touch(home, "d/id.key");
      Deno.writeTextFileSync(`${home}/d/${file}`, `${rules}\n`);
      const { code, out } = await tartan("-cf - --exclude-vcs-ignores d", {
        cwd: home,
      });
      assertEquals([rules, code, out.includes("id.key")], [
        rules,
        status,
        false,
      ]);
    }
  },
);

diskTest(
  "link/ is the directory, but the link for the command",
  async (cwd) => {
    touch(cwd, "release-7/page");
    Deno.symlinkSync("release-7", `${cwd}/live`);
    assertEquals(await packed("live/", { cwd }), ["live/page"]);
    await tartan("-cf a.tar live/", { cwd });
    const stored = parseTar(Deno.readFileSync(`${cwd}/a.tar`));
    assertEquals(stored.map(({ type }) => type), ["symlink"]);
  },
);

diskTest("--exclude keeps GNU tar's meaning", async (cwd) => {
  touch(cwd, "id.key", "page");
  const args = "-cvf a.tar --exclude=*.{key,crt} --exclude=/page id.key page";
  assertEquals((await tartan(args, { cwd })).out, "id.key\npage\n");
});
