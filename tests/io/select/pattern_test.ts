import { assertEquals } from "@std/assert";
import * as fc from "fast-check";
import { excluder, type PatternRules } from "../../../io/select/pattern.ts";
import { buildTar } from "../../../mod.ts";
import { diskTest, run } from "../../support/system.ts";

const word = (parts: string[]) =>
  fc.array(fc.constantFrom(...parts), { minLength: 1, maxLength: 4 })
    .map((each) => each.join(""));

const RULES: [string, PatternRules][] = [
  ["--no-anchored", {}],
  ["--anchored", { anchored: true }],
  ["--ignore-case", { ignoreCase: true }],
  ["--no-wildcards", { wildcards: false }],
  ["--no-wildcards-match-slash", { wildcardsMatchSlash: false }],
];

diskTest("random patterns exclude what they do in GNU tar", async (cwd) => {
  const names = (await fc.sample(
    fc.array(word([..."aabB1é-*["]), { minLength: 1, maxLength: 3 }),
    { seed: 1, numRuns: 300 },
  )).map((parts) => parts.join("/"));
  const archive = await buildTar(names.map((path) => ({ path, body: "" })));
  Deno.writeFileSync(`${cwd}/a.tar`, archive);
  const sets = ["[a-b]", "[!a]", "[^-b]", "[]a]", "[[:digit:]-]", "\\*", "\\a"];
  const patterns = await fc.sample(word([..."aab1/**?", ...sets]), {
    seed: 2,
    numRuns: 200,
  });
  for (const [i, pattern] of patterns.entries()) {
    const [flag, rules] = RULES[i % RULES.length];
    // In some locales, glibc's ? takes one byte of "é" as well as both.
    const kept = (all: string[]) =>
      all.filter((name) => !name.includes("é") || !/[?[]/.test(pattern));
    const { out } = await run(
      ["tar", "-tf", "a.tar", flag, `--exclude=${pattern}`],
      { cwd },
    );
    const isExcluded = excluder([pattern], rules);
    assertEquals(
      kept(names.filter((name) => !isExcluded(name))),
      kept(out.split("\n").filter(Boolean)),
      `${flag} ${pattern}`,
    );
  }
}, ["GNU tar"]);

Deno.test("a pattern is not missed for a name's leading ./", () => {
  for (const anchored of [true, false]) {
    const isExcluded = excluder(["lib/*.js", "docs"], { anchored });
    assertEquals(
      ["./lib/a.js", "./docs/a", "./lib/a.ts", "./x/docs"].map(isExcluded),
      [true, true, false, !anchored],
    );
  }
});

Deno.test("? is one character, and an open bracket is plain text", () => {
  assertEquals(["😀", "é", "ab"].map(excluder(["?"])), [true, true, false]);
  assertEquals(["a[b", "ab"].map(excluder(["a[b"])), [true, false]);
});

// A matcher that backtracks, or starts again at each slash, would not end.
Deno.test("stars do not backtrack on a long name with many slashes", () => {
  const name = `b/${"a/".repeat(100_000)}a`;
  for (const [, rules] of RULES) {
    assertEquals(excluder(["*a*a*a*a*b", "a/a/b"], rules)(name), false);
  }
  assertEquals(excluder(["*a*a*a*a*b"])(`${name}b`), true);
});
