import { assert, assertEquals, assertRejects } from "@std/assert";
import {
  extract,
  pack,
  readTree,
  saveTar,
  type TreeOptions,
  type TreePath,
} from "../../../io/fs/mod.ts";
import { parseTar, TarError, type TarWarning } from "../../../mod.ts";
import {
  archiveOf,
  bytesOf,
  fails,
  hardlink,
  texts,
  utf8,
} from "../../support/archives.ts";
import { type Dice, rounds } from "../../support/cases.ts";
import {
  diskTest,
  DROP_ROOT,
  run,
  script,
  sh,
  snapshot,
} from "../../support/system.ts";

/** Makes empty files, and directories for the paths that end in a slash. */
function plant(cwd: string, paths: string[]) {
  for (const path of paths) {
    const parent = path.slice(0, path.lastIndexOf("/") + 1);
    Deno.mkdirSync(`${cwd}/${parent}`, { recursive: true });
    if (path !== parent) Deno.writeTextFileSync(`${cwd}/${path}`, "");
  }
}

const plain = (path: string) =>
  path.split("/").filter((name) => name !== "" && name !== ".").join("/");
const sorted = (paths: Iterable<string>) =>
  [...new Set(Array.from(paths, plain))].filter(Boolean).sort();

function withParents(paths: string[]) {
  return sorted(paths.flatMap((path) => {
    const names = path.split("/");
    return names.map((_, i) => names.slice(0, i + 1).join("/"));
  }));
}

async function packed(cwd: string, options: TreeOptions) {
  const archive = await bytesOf(pack(".", { cwd, ...options }));
  return sorted(parseTar(archive).map(({ path }) => path));
}

/** The entries that the globs choose in an extraction. None is written. */
async function chosen(archive: Uint8Array, out: string, globs: string[]) {
  const paths: string[] = [];
  await extract(archive, out, {
    globs,
    filter({ path }) {
      paths.push(path);
      return false;
    },
  });
  return sorted(paths);
}

/** Turns the error for no match at all into an empty list. */
async function orNothing(finding: Promise<string[]>) {
  try {
    const paths = await finding;
    assert(paths.length > 0, "No match at all must be an error");
    return paths;
  } catch (error) {
    if (error instanceof TarError && error.code === "io") return [];
    throw error;
  }
}

// deno-fmt-ignore
const NAMES = ["a", "b", "ab", "a.c", ".a", "B", "1", "é", "🙂", "a b", "*", "[a]", "-", "a,b"];
// deno-fmt-ignore
const PLAIN_PARTS = ["a", "b", "ab", ".a", "é", "a\\ b", "\\*", "\\[a\\]", "{a,b}", "a{b,.c,}", "{0..2}", "{a/b,B}", "a,b"];
// deno-fmt-ignore
const WILD_PARTS = [
  "*", "*", "**", "**", "**", "?", "??", "a*", "*b", ".*", "*.*", "a**", "?*?", "[ab]", "[!a]",
  "[^a-b]*", "[a-]", "[]*]", "[[]*", "[[:upper:][:digit:]]", "[[:alpha:]]*", "{*.c,?}", "{**,a?}",
];

function randomTree(dice: Dice, directory = "", depth = 3): string[] {
  const names = new Set(dice.some(depth, depth + 3, () => dice.pick(NAMES)));
  return [...names].flatMap((name) => {
    const path = directory + name;
    return depth > 0 && dice.oneIn(2)
      ? [`${path}/`, ...randomTree(dice, `${path}/`, depth - 1)]
      : [path];
  });
}

interface Glob {
  text: string;
  /** Whether its last component has no wildcard. */
  bringsAll: boolean;
}

function randomGlob(dice: Dice): Glob {
  const part = () => dice.pick(dice.oneIn(3) ? PLAIN_PARTS : WILD_PARTS);
  const parts = dice.some(1, 3, part);
  const start = dice.oneIn(8) ? "./" : "";
  const end = dice.oneIn(8) ? "/" : "";
  const bringsAll = PLAIN_PARTS.includes(parts.at(-1)!);
  return { text: start + parts.join("/") + end, bringsAll };
}

/** The paths that bash finds for each glob. */
async function expandInBash(cwd: string, globs: Glob[]) {
  // bash passes a word without wildcards on, whether or not it names a file.
  const loops = globs.map(({ text }) =>
    `for p in ${text}; do [[ ! -e $p ]] || printf '%s\\t' "$p"; done; echo`
  );
  const input = utf8(loops.join("\n"));
  const { out } = await sh("bash -O globstar -O dotglob", { cwd, input });
  const lines = out.split("\n");
  return new Map(globs.map((glob, i) => [glob, sorted(lines[i].split("\t"))]));
}

diskTest(
  "globs choose what bash does, in packing and in extracting",
  async (root) => {
    let matched = 0;
    for (const dice of rounds()) {
      for (const number of [1, 2, 3]) {
        const cwd = `${root}/${dice.seed}-${number}`;
        const tree = randomTree(dice);
        plant(cwd, tree);
        const archive = archiveOf(
          ...tree.map((path) => ({ path: `./${path}` })),
        );
        const globs = dice.some(60, 60, () => randomGlob(dice));
        const inBash = await expandInBash(cwd, globs);
        const covers = (glob: Glob, path: string, bringsAll: boolean) =>
          inBash.get(glob)!.some((match) =>
            path === match || bringsAll && path.startsWith(`${match}/`)
          );
        for (const glob of globs) {
          const taking = dice.oneIn(4) ? [glob, dice.pick(globs)] : [glob];
          const removing = dice.oneIn(3) ? [dice.pick(globs)] : [];
          const expected = sorted(tree).filter((path) =>
            taking.some((it) => covers(it, path, it.bringsAll)) &&
            !removing.some((it) => covers(it, path, true))
          );
          const list = [
            ...removing.map(({ text }) => `!${text}`),
            ...taking.map(({ text }) => text),
          ];
          const context = { seed: dice.seed, list };
          const inPack = await orNothing(packed(cwd, { globs: list }));
          const inExtract = await orNothing(
            chosen(archive, `${root}/out`, list),
          );
          assertEquals(
            { ...context, inPack, inExtract },
            { ...context, inPack: withParents(expected), inExtract: expected },
          );
          if (expected.length > 0) matched++;
        }
      }
    }
    assert(matched > 40, `Only ${matched} lists matched anything`);
  },
);

const PROJECT = [
  "README",
  "lib/a.js",
  "lib/a.map",
  "lib/deep/b.js",
  "lib/spec/c.js",
  "logs/",
];

diskTest(
  "a plain last component brings all below it, and a wildcard does not",
  async (cwd) => {
    plant(cwd, PROJECT);
    const cases: [string, string[]][] = [
      ["*/deep", ["lib", "lib/deep", "lib/deep/b.js"]],
      ["lib/dee?", ["lib", "lib/deep"]],
      ["l*", ["lib", "logs"]],
      ["**/b.js", ["lib", "lib/deep", "lib/deep/b.js"]],
    ];
    for (const [glob, expected] of cases) {
      assertEquals(await packed(cwd, { globs: [glob] }), expected);
    }
  },
);

diskTest(
  "a negation takes away all below it, wherever it stands",
  async (cwd) => {
    plant(cwd, PROJECT);
    const expected = ["lib", "lib/a.js", "lib/deep", "lib/deep/b.js"];
    const lists = [
      ["**/*.js", "!*/sp*"],
      ["!*/sp*", "**/*.js", "lib/spec/c.js"],
      ["!README", "!logs", "!**/{*.map,spec}"],
    ];
    const archive = await bytesOf(pack(".", { cwd }));
    for (const globs of lists) {
      assertEquals(await packed(cwd, { globs }), expected);
      assertEquals(withParents(await chosen(archive, cwd, globs)), expected);
    }
  },
);

diskTest("exclude and ignore files win over a glob", async (cwd) => {
  plant(cwd, PROJECT);
  Deno.writeTextFileSync(`${cwd}/.ignore`, "spec\n");
  const globs = ["lib/spec/c.js", "lib/deep/b.js", "lib/a.js"];
  const options = { globs, exclude: ["deep"], ignoreFiles: [".ignore"] };
  assertEquals(await packed(cwd, options), ["lib", "lib/a.js"]);
});

diskTest("a glob sees a name before prefix, strip and map", async (cwd) => {
  plant(cwd, PROJECT);
  const options = { cwd, globs: ["lib/*.js"], prefix: "pkg" };
  const archive = await bytesOf(pack("lib", options));
  assertEquals(await texts(archive), ["pkg/lib: ", "pkg/lib/a.js: "]);
  await extract(archive, `${cwd}/out`, {
    globs: ["pkg/*/a.*"],
    strip: 2,
    map: (entry) => ({ ...entry, path: `${entry.path}x` }),
  });
  assertEquals(snapshot(`${cwd}/out`), ["a.jsx: "]);
});

diskTest("a glob matches a name in either Unicode form", async (cwd) => {
  const forms = ["caf\u00e9", "cafe\u0301"];
  for (const path of forms) {
    for (const glob of [...forms, "caf?"]) {
      assertEquals(await chosen(archiveOf({ path }), cwd, [glob]), [path]);
    }
  }
});

diskTest(
  "a hard link that matches has the content of a target that does not",
  async (cwd) => {
    await sh("mkdir in; printf shared >in/a.bin; ln in/a.bin in/b.txt", {
      cwd,
    });
    const globs = ["*.txt"];
    assertEquals(await texts(pack(".", { cwd: `${cwd}/in`, globs })), [
      ".: ",
      "./b.txt: shared",
    ]);
    const archive = archiveOf(
      { path: "a.bin", body: "shared" },
      hardlink("b.txt", "a.bin"),
    );
    await extract(archive, `${cwd}/out`, { globs });
    assertEquals(snapshot(`${cwd}/out`), ["b.txt: shared"]);
  },
);

diskTest(
  "packing enters no directory that cannot hold a match",
  async (cwd) => {
    plant(cwd, ["locked/x", "src/locked/x", "src/a.js", "out/no/x", "out/b"]);
    const command = script(
      cwd,
      `${DROP_ROOT}
    const globs = ["src/*.js", "out/**", "!out/no"];
    for await (const { path } of fs.readTree(".", { globs })) console.log(path);`,
    );
    await sh("chmod -R a+rX .; chmod 0 locked src/locked out/no", { cwd });
    const { out, err } = await run(command, { cwd });
    assertEquals([out, err], [".\n./out\n./out/b\n./src\n./src/a.js\n", ""]);
  },
);

diskTest("each glob that matches nothing gets one warning", async (cwd) => {
  plant(cwd, PROJECT);
  const archive = await bytesOf(pack(".", { cwd }));
  const globs = ["lib/*.{js,ts}", "*.js", "lib/a.js", "doc/**", "!absent"];
  const jobs = [
    (options: TreeOptions) => packed(cwd, options),
    (options: TreeOptions) => extract(archive, `${cwd}/out`, options),
  ];
  for (const job of jobs) {
    const warnings: TarWarning[] = [];
    await job({ globs, onWarning: (warning) => warnings.push(warning) });
    assertEquals(warnings.map(({ code }) => code), ["unmatched", "unmatched"]);
    assert(warnings[0].message.includes("*.js"));
    assert(warnings[1].message.includes("doc/**"));
  }
});

diskTest("no match at all is an error, and saves no archive", async (cwd) => {
  plant(cwd, PROJECT);
  const before = snapshot(cwd);
  const archive = await bytesOf(pack(".", { cwd }));
  for (const globs of [["a.js"], ["lib/*.ts"], ["README", "!R*"], ["!*"]]) {
    const tree = readTree(".", { cwd, globs });
    await fails(() => saveTar(`${cwd}/a.tar`, tree), "io", "globs");
    const options = { globs, atomic: true };
    await fails(() => extract(archive, `${cwd}/out`, options), "io", "globs");
  }
  assertEquals(snapshot(cwd), before);
});

diskTest(
  "globs that are no list of patterns are a TypeError before anything is written",
  async (cwd) => {
    const archive = archiveOf({ path: "a" });
    const mistakes = [[], [""], ["a", "!"], "a", [/a/], [undefined]];
    for (const globs of mistakes as string[][]) {
      const first = () => pack(".", { cwd, globs }).getReader().read();
      await assertRejects(first, TypeError);
      const extracting = () => extract(archive, `${cwd}/out`, { globs });
      await assertRejects(extracting, TypeError);
    }
    const ignored = { globs: ["b"], fsync: false };
    const saving = () => saveTar(`${cwd}/a.tar`, [{ path: "a" }], ignored);
    await assertRejects(saving, TypeError, "globs");
    assertEquals(snapshot(cwd), []);
  },
);

diskTest("no glob takes exponential time", async (cwd) => {
  // The names hold every piece of plain text in the globs, so no shortcut applies.
  const paths = [`b${"a".repeat(250)}`, `b/${"a/".repeat(200)}a`];
  const archive = archiveOf(...paths.map((path) => ({ path })));
  const hostile = [
    `${"*a".repeat(60)}*b`,
    `${"*?".repeat(60)}b`,
    `${"*[ab]".repeat(60)}b`,
    `${"**/a/".repeat(60)}b`,
    `${"**/*/".repeat(60)}b`,
    `${"{*,a}".repeat(6)}b`,
    "[".repeat(300),
    `${"{".repeat(500)}a,c${"}".repeat(500)}`,
  ];
  const start = performance.now();
  for (const glob of hostile) {
    await fails(() => chosen(archive, cwd, [glob]), "io", "globs");
  }
  for (const glob of ["{a,b}".repeat(60), "{1..99999999999}"]) {
    await assertRejects(() => chosen(archive, cwd, [glob]), TypeError);
  }
  assert(performance.now() - start < 20_000);
});

diskTest("a root's prefix takes the place of the call's", async (cwd) => {
  plant(cwd, ["build/app", "notes", "web/index"]);
  const roots: TreePath[] = [
    { path: ".", cwd: `${cwd}/build`, prefix: "usr/bin/" },
    { path: "web", prefix: "srv" },
    { path: "notes", prefix: "" },
    { path: "web/index", prefix: undefined },
    "build/app",
  ];
  const options = { cwd, prefix: "opt", hardLinks: "copy" } as const;
  const entries = parseTar(await bytesOf(pack(roots, options)));
  assertEquals(entries.map(({ path }) => path), [
    "usr/bin",
    "usr/bin/app",
    "srv/web",
    "srv/web/index",
    "notes",
    "opt/web/index",
    "opt/build/app",
  ]);
});

diskTest(
  "a hard link names its target under the target's own prefix",
  async (cwd) => {
    await sh("printf shared >a; ln a b", { cwd });
    const roots = [{ path: "a", prefix: "x" }, { path: "b", prefix: "y" }];
    const entries = parseTar(await bytesOf(pack(roots, { cwd })));
    assertEquals(entries.map(({ path, linkPath }) => [path, linkPath]), [
      ["x/a", ""],
      ["y/b", "x/a"],
    ]);
  },
);

diskTest(
  "a root with a bad prefix, or with globs of its own, is refused",
  async (cwd) => {
    const first = (root: object) =>
      pack([{ path: ".", ...root }], { cwd }).getReader().read();
    for (const root of [{ prefix: 1 }, { prefx: "a" }, { globs: ["a"] }]) {
      await assertRejects(() => first(root), TypeError);
    }
    for (const prefix of ["../up", "/top"]) {
      await fails(() => first({ prefix }), "unsafe-path");
    }
  },
);

diskTest("three stars are one star, as in bash", async (cwd) => {
  plant(cwd, ["x", "a/x", "a/b/x"]);
  assertEquals(await packed(cwd, { globs: ["***/x"] }), ["a", "a/x"]);
});

diskTest("a glob of only empty choices is a TypeError", async (cwd) => {
  plant(cwd, ["x"]);
  for (const glob of ["{,}", "!{,}", "{,,}{,}"]) {
    await assertRejects(
      () => packed(cwd, { globs: [glob] }),
      TypeError,
      "empty",
    );
  }
});

diskTest(
  "a negated glob also removes from an absolute path, by its name from cwd",
  async (cwd) => {
    plant(cwd, ["app/main", "app/.env", "app/keys/id"]);
    const tree = readTree(`${cwd}/app`, {
      cwd,
      globs: ["!app/.env", "!app/keys"],
    });
    const names = await Array.fromAsync(
      tree,
      ({ path }) => path.split("/").pop(),
    );
    assertEquals(names, ["app", "main"]);
  },
);
