import { assert, assertEquals, assertMatch, assertRejects } from "@std/assert";
import { Buffer } from "node:buffer";
import { pack, readTree, type TreeOptions } from "../../../../io/fs/mod.ts";
import { tartan } from "../../../cli/command.ts";
import {
  bytesOf,
  fails,
  join,
  latin1,
  readAll,
} from "../../../support/archives.ts";
import { diskTest, DROP_ROOT, script, sh } from "../../../support/system.ts";

const GIT = { ignoreFiles: [".gitignore"] };
const DOCKER = { ignoreFiles: [".dockerignore"] };

/** Writes empty files by name, and others with their content. */
function plant(
  cwd: string,
  names: string[],
  contents: Record<string, string | Uint8Array>,
) {
  for (const name of [...names, ...Object.keys(contents)]) {
    Deno.mkdirSync(`${cwd}/${name}`.replace(/[^/]*$/, ""), { recursive: true });
    Deno.writeFileSync(`${cwd}/${name}`, join(contents[name] ?? ""));
  }
}

/** The names that are packed, but for the top and the ignore files. */
async function packed(cwd: string, options: TreeOptions) {
  const entries = await readAll(pack(".", { cwd, ...options }));
  return entries.map(({ path, type }) =>
    path.slice(2) + (type === "directory" ? "/" : "")
  ).filter((name) => name !== "/" && !name.endsWith("ignore"));
}

type Case = [rules: string, ignored: string[], kept: string[]];

async function check(cwd: string, options: typeof GIT, cases: Case[]) {
  for (const [i, [rules, ignored, kept]] of cases.entries()) {
    plant(`${cwd}/${i}`, [...ignored, ...kept], {
      [options.ignoreFiles[0]]: rules,
    });
    const names = await packed(`${cwd}/${i}`, options);
    assertEquals(
      names.filter((it) => !it.endsWith("/")).sort(),
      kept.sort(),
      rules,
    );
  }
}

// deno-fmt-ignore
diskTest(".gitignore goes by git's rules", (cwd) => check(cwd, GIT, [
  [".env",                 [".env", "a/.env"],      [".envrc"]],
  ["/a\nb/c",              ["a", "b/c"],            ["d/a", "d/b/c"]],
  ["a/",                   ["a/f", "b/a/f"],        ["c/a"]],
  ["*.log\n!b.log",        ["a.log", "d/a.log"],    ["b.log", "d/b.log"]],
  ["d\n!d/f",              ["d/f"],                 []],
  ["d/*\n!d/f",            ["d/g"],                 ["d/f"]],
  ["a/**/f",               ["a/f", "a/b/c/f"],      ["af", "a/bf"]],
  ["/a**f",                ["af", "abf"],           ["a/f"]],
  ["a**/f",                ["a/f", "ab/f"],         ["af", "a/b/f"]],
  ["#a\n\\#b\n\\!c\n\\*",  ["#b", "!c", "*"],       ["#a"]],
  ["a  \nb\\ \n c",        ["a", "b ", " c"],       ["a ", "b", "c"]],
  ["\ufeffa\r\nb\r\n",     ["a", "b"],              []],
  ["?\nx??",               ["e", "xé"],             ["é"]],
  ["[a\nb\\",              [],                      ["[a", "b", "b\\"]],
  ["?\n![![:none:]]",      ["a"],                   []],
  ["[a[:Unknown:]]",       [],                      ["a", "a]"]],
  ["",                     [".git/HEAD", "a/.git"], [".github/f"]],
]));

// These follow Docker's manual and moby/patternmatcher. Some buildahs differ.
// deno-fmt-ignore
diskTest(".dockerignore goes by Docker's rules", (cwd) => check(cwd, DOCKER, [
  [".env",                 [".env"],                ["a/.env", ".git/HEAD"]],
  ["**/.env",              [".env", "a/b/.env"],    ["a.env"]],
  ["**.log",               ["a.log", "d/a.log"],    ["log"]],
  ["a/\n/b\n./c\nx/../d",  ["a", "b", "c", "d"],    ["x/f"]],
  [" a \n #b\n#c",         ["a", "#b"],             ["#c"]],
  ["d\n! d/f",             ["d/g"],                 ["d/f"]],
  ["*\n!*/f",              ["f", "d/g", "d/e/f"],   ["d/f"]],
  ["*\n!**/*.go",          ["d/e/f"],               ["a.go", "d/e/a.go"]],
  ["!d/f\nd",              ["d/f"],                 []],
  ["[!a]\nx[^a]",          ["!", "a", "xb"],        ["b", "xa"]],
  ["?",                    ["é", "😀"],             ["ab"]],
  ["\\*",                  ["*"],                   ["a"]],
  ["\ufeffa\r\nb\r\n",     ["a", "b"],              []],
  [".\n/\n../a",           [],                      ["a"]],
]));

diskTest(
  "a deeper .gitignore wins, a deeper .dockerignore is not read, and a path must pass both",
  async (cwd) => {
    plant(cwd, ["a", "b", "d/a", "d/b", "d/c"], {
      ".gitignore": "a",
      "d/.gitignore": "!a\n!b",
      ".dockerignore": "d/b\n!a",
      "d/.dockerignore": "c",
    });
    const ignoreFiles = [".gitignore", ".dockerignore"];
    assertEquals(await packed(cwd, { ignoreFiles }), ["b", "d/", "d/a", "d/c"]);
  },
);

diskTest(
  "rules go by the place on disk, whatever a path is called",
  async (cwd) => {
    plant(`${cwd}/app`, [".env"], {
      ".gitignore": "/.*",
      ".dockerignore": ".*",
    });
    for (const options of [GIT, DOCKER]) {
      for (const path of ["app", "./app/", "app/.", "app//", `${cwd}/app`]) {
        for (const prefix of [undefined, "package"]) {
          const entries = await readAll(
            pack(path, { cwd, prefix, ...options }),
          );
          assertEquals(entries.map(({ type }) => type), ["directory"], path);
        }
      }
    }
  },
);

diskTest(
  "an ignored directory is stored only above what is brought back",
  async (cwd) => {
    plant(cwd, ["a/b/kept", "a/b/f", "a/c/f", "d/f"], {
      ".dockerignore": "*\n!**/kept",
    });
    assertEquals(await packed(cwd, DOCKER), ["a/", "a/b/", "a/b/kept"]);
  },
);

diskTest(
  "an ignored directory is never opened, unless a rule could bring back something in it",
  async (cwd) => {
    plant(`${cwd}/app`, ["node_modules/a/readme.md", "docs/readme.md"], {
      ".gitignore": "node_modules/\n!readme.md",
      ".dockerignore": "node_modules\ndocs\n!docs/*.md",
    });
    const command = script(
      cwd,
      `for (const name of [".gitignore", ".dockerignore"]) {
      await new Response(fs.pack("app", { ignoreFiles: [name] })).bytes();
    }`,
    );
    const { out } = await sh(
      `strace -fqq -e trace=%file -o trace ${
        command.join(" ")
      }; grep /app/ trace`,
      { cwd },
    );
    assertEquals(out.match(/open.*app\/docs\/readme.md/g)?.length, 2);
    assertEquals(
      out.match(/open.*app\/node_modules|app\/node_modules\//g),
      null,
    );
  },
  ["strace"],
);

diskTest(
  "an ignore file may be in UTF-16, or have a comment that is not UTF-8",
  async (cwd) => {
    const wide = () => Buffer.from("\ufeffé\r\n", "utf16le");
    for (const text of [wide(), wide().swap16(), join(latin1("# é\n"), "é")]) {
      plant(cwd, ["e", "é"], { ".gitignore": text, ".dockerignore": text });
      for (const options of [GIT, DOCKER]) {
        assertEquals(
          await packed(cwd, options),
          ["e"],
        );
      }
    }
  },
);

diskTest(
  "an ignore file that cannot be read is an error, and onError gets nothing from its directory",
  async (top) => {
    const makers = [
      "mkdir",
      "mkfifo",
      "ln -s missing",
      "ln -s .gitignore",
      "printf 'a\\0' >",
    ];
    for (const [i, make] of makers.entries()) {
      const cwd = `${top}/${i}`;
      plant(cwd, ["a/.env", "b"], {});
      await sh(`${make} a/.gitignore`, { cwd });
      await fails(() => packed(cwd, GIT), "io", "a/.gitignore");
      const errors: unknown[] = [];
      const names = await packed(cwd, {
        ...GIT,
        onError: ({ path }) => void errors.push(path),
      });
      assertEquals([names, errors], [["a/", "b"], [`${cwd}/a/.gitignore`]]);
    }
  },
);

diskTest(
  "an ignore file that the user may not read is an error",
  async (cwd) => {
    plant(cwd, ["app/.env"], { "app/.gitignore": ".env" });
    const command = script(
      cwd,
      `const walk = (options) => Array.fromAsync(fs.readTree("app", { ignoreFiles: [".gitignore"], ...options }), (it) => it.path);
    await walk();
    Deno.chmodSync("app/.gitignore", 0);
    ${DROP_ROOT}
    console.log(await walk().catch((error) => error.message));
    console.log((await walk({ onError: (error) => console.log(error.code) })).length);`,
    );
    const { out } = await sh(`chmod 755 . app; ${command.join(" ")}`, { cwd });
    assertMatch(
      out,
      /^Cannot read ".*app\/.gitignore": permission denied.*\nio\n1\n$/i,
    );
  },
);

diskTest("a pattern that Docker would refuse is an error", async (cwd) => {
  plant(cwd, [], { ".dockerignore": "secret[" });
  await fails(() => packed(cwd, DOCKER), "io", '"secret[" is not valid');
});

diskTest("ignoreFiles takes a list of names", async (cwd) => {
  for (const ignoreFiles of [[""], [`${cwd}/.gitignore`], ".gitignore", [1]]) {
    const options = { cwd, ignoreFiles } as TreeOptions;
    await assertRejects(
      async () => await bytesOf(pack(".", options)),
      TypeError,
      "ignoreFiles",
    );
  }
});

diskTest(
  "rules that a backtracking matcher would never finish are matched",
  async (cwd) => {
    const path = `${"a/".repeat(60)}b${"a".repeat(200)}`;
    const rules = [`${"**/a/".repeat(30)}b`, `**/${"*a".repeat(40)}*b`].join(
      "\n",
    );
    plant(cwd, [path], { ".gitignore": rules, ".dockerignore": rules });
    for (const options of [GIT, DOCKER]) {
      const entries = await Array.fromAsync(readTree(".", { cwd, ...options }));
      assert(entries.some((entry) => entry.path === `./${path}`));
    }
  },
);

diskTest(
  "the command obeys ignore files, and keeps .git as GNU tar does",
  async (cwd) => {
    plant(`${cwd}/p`, [
      ".git/HEAD",
      "a.log",
      "b.log",
      "d/a.log",
      "d/own",
      "d/hg",
    ], {
      ".gitignore": "*.log\n!/b.log",
      ".hgignore": "syntax: glob\nhg",
      ".one": "own",
      "d/.two": "/a.log",
    });
    const files = async (flags: string) => {
      const { code, bytes, err } = await tartan(`${flags} -cf - p`, { cwd });
      assertEquals([code, err], [0, ""]);
      return (await readAll(bytes)).map(({ path }) => path.slice(2))
        .filter((name) => /(HEAD|log|own|\/hg)$/.test(name));
    };
    assertEquals(await files("--exclude-vcs-ignores"), [
      ".git/HEAD",
      "b.log",
      "d/own",
    ]);
    assertEquals(
      await files("--exclude-ignore=.one --exclude-ignore-recursive=.two"),
      [".git/HEAD", "a.log", "b.log", "d/hg"],
    );
    Deno.symlinkSync("missing", `${cwd}/p/d/.gitignore`);
    const { code, bytes, err } = await tartan("--exclude-vcs-ignores -cf - p", {
      cwd,
    });
    assertMatch(err, /Cannot read ".*d\/.gitignore"/);
    assertEquals([code, (await readAll(bytes)).at(-1)!.path], [2, "p/d"]);
  },
);

diskTest(
  "a name in ignoreFiles may have capitals, or a directory",
  async (cwd) => {
    plant(cwd, ["a", "b", "c"], {
      ".git/info/exclude": "a",
      "App.dockerignore": "b",
    });
    const ignoreFiles = [".git/info/exclude", "App.dockerignore"];
    assertEquals(await packed(cwd, { ignoreFiles }), ["c"]);
  },
);

diskTest(
  "an ignore file may end its lines with carriage returns alone",
  async (cwd) => {
    plant(cwd, ["a", "b", "c"], { ".containerignore": "a\rb\r.*\r" });
    const tree = await Array.fromAsync(
      readTree(".", { cwd, ignoreFiles: [".containerignore"] }),
    );
    assertEquals(tree.map(({ path }) => path), [".", "./c"]);
  },
);

diskTest("one name's negation does not undo another's rule", async (cwd) => {
  plant(cwd, ["s/k.pem", "s/kept"], {
    ".npmignore": "*.pem",
    "s/.gitignore": "!k.pem",
  });
  const names = [".gitignore", ".npmignore"];
  for (const ignoreFiles of [names, names.toReversed()]) {
    assertEquals(await packed(cwd, { ignoreFiles }), ["s/", "s/kept"]);
  }
});

diskTest("a .cvsignore may have several patterns on a line", async (cwd) => {
  plant(cwd, [".env", "a.o", "kept"], {
    ".cvsignore": "*.o .env\n# not kept\n",
  });
  assertEquals(await packed(cwd, { ignoreFiles: [".cvsignore"] }), ["kept"]);
});
