// Every order of a file's three names, under all that a user's code may do to the
// first. A save either gives each name its right content, or names the way out.

import { assert, assertEquals, assertMatch } from "@std/assert";
import { extract, readTree, saveTar } from "../../../../io/fs/mod.ts";
import type { TarInput } from "../../../../mod.ts";
import { diskTest, sh, snapshot } from "../../../support/system.ts";

const ORDERS = ["abc", "acb", "bac", "bca", "cab", "cba"];
const TREATMENTS: Record<string, Partial<TarInput> | undefined> = {
  kept: {},
  dropped: undefined,
  renamed: { path: "z" },
  redacted: { body: "------" },
  "renamed and redacted": { path: "z", body: "------" },
};

async function* oneByOne<T>(entries: T[]) {
  yield* entries;
}

for (const [treatment, change] of Object.entries(TREATMENTS)) {
  diskTest(`links stay true if their target is ${treatment}`, async (cwd) => {
    await sh("printf secret >a; ln a b; ln a c", { cwd });
    const { path = "a", body } = change ?? {};
    const names = change ? [path, "b", "c"].sort() : ["b", "c"];
    for (const order of ORDERS) {
      for (const way of ["array", "generator"]) {
        for (const reproducible of [false, true]) {
          const label = `${order} ${way} ${reproducible}`;
          const found = await Array.fromAsync(readTree([..."abc"], { cwd }));
          const entries = [...order].flatMap((name): TarInput | [] => {
            const entry = found.find((it) => it.path === name)!;
            return name !== "a" ? entry : change ? { ...entry, ...change } : [];
          });
          const [file, out] = [`${cwd}/${label}.tar`, `${cwd}/${label}`];
          const inputs = way === "array" ? entries : oneByOne(entries);
          const error = await saveTar(file, inputs, { reproducible })
            .then(() => undefined, (error) => error);
          if (error) {
            assertMatch(error.message, /hardLinks to "copy"/);
            assert(body || reproducible, label);
            continue;
          }
          await extract(file, out);
          const expected = names.map((name) => `${name}: ${body ?? "secret"}`);
          assertEquals(snapshot(out), expected, label);
        }
      }
    }
  });
}
