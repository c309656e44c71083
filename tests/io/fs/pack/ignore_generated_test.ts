// Generated projects, held against git and buildah.

import { assert, assertEquals } from "@std/assert";
import { readTree } from "../../../../io/fs/mod.ts";
import { type Dice, rounds } from "../../../support/cases.ts";
import { diskTest, removeTree, sh } from "../../../support/system.ts";

// deno-fmt-ignore
const NAMES = [
  "a", "b", "ab", "lib", "A1", "a.js", "b.log", ".env", "x y", "é", "日本.js", "😀",
];
// deno-fmt-ignore
const ODD_NAMES = [
  "#a", "!a", "a ", " a", "a  ", "*", "a?", "[a]", "]", "a\\b", "-", "^", "a\tb", "$+(",
];
// deno-fmt-ignore
const CLASSES = [
  "alpha", "digit", "alnum", "xdigit", "upper", "lower", "space", "blank",
  "punct", "cntrl", "print", "graph", "unknown", "none",
];

/** Makes a tree, and gives the components of each path in it. */
function plant(dice: Dice, root: string, names: string[], size: number) {
  const directories: string[][] = [[]];
  const paths = new Map<string, string[]>();
  Deno.mkdirSync(root, { recursive: true });
  for (let i = 0; i < size; i++) {
    const path = [...dice.pick(directories), dice.pick(names)];
    const full = [root, ...path].join("/");
    if (paths.has(full)) continue;
    paths.set(full, path);
    if (dice.oneIn(3)) {
      Deno.mkdirSync(full);
      directories.push(path);
    } else if (dice.oneIn(8)) Deno.symlinkSync(dice.pick([".", "a"]), full);
    else Deno.writeTextFileSync(full, "");
  }
  return { directories, paths: [...paths.values()] };
}

/** A pattern that is likely to match a name. */
function blur(dice: Dice, name: string, wildcards: (it: string) => string[]) {
  if (dice.oneIn(6)) return "*";
  return [...name].map((it) => dice.oneIn(4) ? dice.pick(wildcards(it)) : it)
    .join("");
}

function fileOf(dice: Dice, rules: string[]) {
  const lines = rules.flatMap((rule) =>
    dice.oneIn(6) ? [dice.pick(["", "# a", "#*", "  "]), rule] : [rule]
  );
  const end = dice.pick(["\n", "\n", "\r\n"]);
  return dice.pick(["", "", "\ufeff"]) + lines.join(end) + dice.pick(["", end]);
}

function gitRule(dice: Dice, path: string[]): string {
  // deno-fmt-ignore
  const wildcards = (it: string) => [
    "?", "??", "*", "*", "**", `\\${it}`, `\\${it}`, `[${it}]`, `[\\${it}x]`,
    `[!${it}]`, "[^x]", "[a-c]", "[c-a]", "[]a]", "[a-]", "[--a]", "[a-c-e]", "[/a]",
    `[${dice.pick(["", "!", "a"])}[:${dice.pick(CLASSES)}:]]`, "[", "[[:a]",
  ];
  const parts = path.slice(dice.oneIn(2) ? 0 : dice.below(path.length))
    .flatMap((name) => {
      const part = blur(dice, name, wildcards);
      const stars = dice.pick(["**", "**", "***"]);
      return dice.oneIn(5)
        ? dice.pick([[stars], [stars, part], [part, stars], [stars, stars]])
        : [part];
    });
  const rule = dice.pick(["", "", "", "/", "**/"]) + parts.join("/") +
    dice.pick(["", "", "", "", "/", "/", " ", "/  ", "\\ ", "\\  ", "\\"]);
  // git cuts off the plain start of a pattern, and so reads "a**/b" as if the
  // stars were a whole component, against its own manual.
  if (/^[^*?[\\]*[^*?[\\/]\*{2,}(\\?\/| *$)/.test(rule) && rule.includes("/")) {
    return gitRule(dice, path);
  }
  return dice.pick(["", "", "!"]) + rule;
}

function dockerRule(dice: Dice, path: string[]) {
  const isNegated = dice.oneIn(3);
  const wildcards = (it: string) => ["?", "*", `[${it}x]`, "[a-c]", "[!a]"];
  const parts = path.flatMap((name, i) => {
    // buildah enters an ignored directory only for an exception that spells it out.
    if (isNegated) {
      return i < path.length - 1 ? name : blur(dice, name, wildcards);
    }
    const part = blur(dice, name, wildcards);
    return dice.oneIn(4)
      ? dice.pick([["**"], ["**", part], [part, "**"], [".", part]])
      : part;
  });
  const start = isNegated ? ["!", "!", "!/"] : ["", "", "/", "./", "**/", " "];
  return dice.pick(start) + parts.join("/") + dice.pick(["", "", "/", " "]);
}

/** All that is packed but the directories. Each must come after its own. */
async function packed(cwd: string, ignoreFile: string) {
  const [directories, others] = [new Set([""]), [] as string[]];
  const tree = readTree(".", { cwd, ignoreFiles: [ignoreFile] });
  for await (const { path, type } of tree) {
    assert(directories.has(path.replace(/\/?[^/]+\/?$/, "")), path);
    if (type === "directory") directories.add(path.replace(/\/$/, ""));
    else others.push(path.slice(2));
  }
  return others.sort();
}

diskTest("generated .gitignore files leave out what git does", async (top) => {
  for (const dice of rounds()) {
    const cwd = `${top}/${dice.seed}`;
    const projects = Array.from({ length: 150 }, (_, number) => {
      const root = `${cwd}/${number}`;
      const names = dice.some(5, 8, () => dice.pick([...NAMES, ...ODD_NAMES]));
      const { directories, paths } = plant(dice, root, names, 16);
      const files: Record<string, string> = {};
      for (const at of [[], ...dice.some(0, 2, () => dice.pick(directories))]) {
        const below = paths.filter((path) =>
          path.length > at.length && at.every((name, i) => path[i] === name)
        );
        if (below.length === 0) continue;
        const rule = () => gitRule(dice, dice.pick(below).slice(at.length));
        const name = [...at, ".gitignore"].join("/");
        files[name] = fileOf(dice, dice.some(1, 6, rule));
        Deno.writeTextFileSync(`${root}/${name}`, files[name]);
      }
      return files;
    });
    const { out } = await sh(
      "git init -q --template=; git ls-files -zo --exclude-per-directory=.gitignore",
      {
        cwd,
        env: { GIT_CONFIG_GLOBAL: "/dev/null", GIT_CONFIG_NOSYSTEM: "1" },
      },
    );
    const listed = Object.groupBy(out.split("\0"), (it) => it.split("/")[0]);
    for (const [number, files] of projects.entries()) {
      const ours = await packed(`${cwd}/${number}`, ".gitignore");
      const theirs = (listed[number] ?? []).map((it) => it.replace(/\d+./, ""));
      assertSame(ours, theirs, { seed: dice.seed, files });
    }
    await removeTree(cwd);
  }
}, ["git"]);

diskTest(
  "generated .dockerignore files leave out what buildah does",
  async (top) => {
    Deno.writeTextFileSync(`${top}/Containerfile`, "FROM scratch\nCOPY . /\n");
    for (const dice of rounds()) {
      const cwd = `${top}/${dice.seed}`;
      for (let number = 0; number < 4; number++) {
        const context = `${cwd}/${number}`;
        const { paths } = plant(dice, context, NAMES, 50);
        const rules = dice.some(2, 9, () => {
          const path = dice.pick(paths);
          return dockerRule(
            dice,
            path.slice(0, 1 + dice.below(path.length + 1)),
          );
        });
        // buildah knows no byte-order mark, and refuses to copy nothing.
        const file = fileOf(dice, [...rules, "!.dockerignore"]).replace(
          "\ufeff",
          "",
        );
        Deno.writeTextFileSync(`${context}/.dockerignore`, file);
        const { out } = await sh(
          `buildah --root ${cwd}/store --runroot ${cwd}/run --storage-driver vfs build \
            -q --isolation chroot -f ${top}/Containerfile -o ${context}.out ${context} >/dev/null
          find ${context}.out ! -type d -printf '%P\\n'`,
        );
        const ours = await packed(context, ".dockerignore");
        assertSame(ours, out.trim().split("\n"), { seed: dice.seed, file });
      }
      await removeTree(cwd);
    }
  },
  ["buildah"],
);

function assertSame(ours: string[], theirs: string[], context: object) {
  const extra = ours.filter((path) => !theirs.includes(path));
  const missing = theirs.filter((path) => !ours.includes(path));
  const story = JSON.stringify({ extra, missing, ...context });
  assertEquals(ours, theirs.sort(), story);
}
