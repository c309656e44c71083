import { assert, assertEquals } from "@std/assert";
import * as fc from "fast-check";
import { extract } from "../../../../io/fs/mod.ts";
import {
  archiveOf,
  fails,
  hardlink,
  symlink,
} from "../../../support/archives.ts";
import { diskTest, IS_ROOT, sh, snapshot } from "../../../support/system.ts";

const PACKAGE = archiveOf(
  { path: "lib/" },
  { path: "lib/a", body: "A" },
  hardlink("lib/b", "lib/a"),
);

for (const target of ["usr/lib", "/usr/lib", "../../usr/lib"]) {
  diskTest(`a package extracts over lib -> ${target}`, async (cwd) => {
    await sh(`mkdir -p usr/lib; ln -s ${target} lib`, { cwd });
    await extract(PACKAGE, cwd, { throughLinks: true });
    assertEquals(snapshot(cwd), [
      `lib -> ${target}`,
      "usr/",
      "usr/lib/",
      "usr/lib/a: A",
      "usr/lib/b: A",
    ]);
  });
}

diskTest(
  "without the option, a directory replaces the symlink with a warning",
  async (cwd) => {
    await sh("mkdir -p usr/lib; ln -s usr/lib lib", { cwd });
    const codes: string[] = [];
    await extract(PACKAGE, cwd, { onWarning: ({ code }) => codes.push(code) });
    assertEquals([codes, snapshot(cwd)], [["replaced"], [
      "lib/",
      "lib/a: A",
      "lib/b: A",
      "usr/",
      "usr/lib/",
    ]]);
  },
);

diskTest(
  "a loop is refused, and so is an outside link on request",
  async (out) => {
    const options = { throughLinks: true };
    await fails(
      () =>
        extract(archiveOf(symlink("o", "o"), { path: "o/a" }), out, options),
      "unsafe-path",
      "loops",
    );
    await fails(() =>
      extract(archiveOf(symlink("l", "/etc")), out, {
        ...options,
        outsideLinks: "refuse",
      }), "unsafe-path");
  },
);

diskTest(
  "random trees of links, in random order, change nothing outside",
  async (cwd) => {
    await sh(
      "mkdir -p 1/2/3/{a/a,b}; for f in {.,1,1/2,1/2/3,1/2/3/{a,b}}/c; do echo x >$f; done; find . -exec touch -d @5 {} +",
      { cwd },
    );
    const out = `${cwd}/1/2/3/out`;
    const outside = () =>
      snapshot(cwd, { full: true }).filter((line) =>
        !/^1\/2\/3\/(out| )/.test(line)
      );
    const before = outside();
    const joined = (...names: string[]) =>
      fc.array(fc.constantFrom(...names), { minLength: 1, maxLength: 3 }).map((
        all,
      ) => all.join("/"));
    const path = joined("a", "b", "c");
    // Should a guard fail, even then no target leads out of the test's directory.
    const target = fc.tuple(
      fc.constantFrom("", "", "../", `${cwd}/1/2/3/`, `${out}/`),
      joined("a", "b", "c", ".", "a/.."),
    )
      .map((parts) => parts.join(""));
    const entry = fc.oneof(
      {
        arbitrary: fc.tuple(path, target).map(([at, to]) => symlink(at, to)),
        weight: 3,
      },
      fc.tuple(path, path).map(([at, to]) => hardlink(at, to)),
      path.map((path) => ({ path, body: "new", mode: 0o600, uid: 5 })),
      path.map((path) => ({ path: `${path}/`, mode: 0o700, uid: 5 })),
    );
    let made = 0;
    await fc.assert(
      fc.asyncProperty(
        fc.array(fc.array(entry, { minLength: 4, maxLength: 12 }), {
          minLength: 1,
          maxLength: 2,
        }),
        async (archives) => {
          for (const entries of archives) {
            const options = {
              throughLinks: true,
              preserveModes: true,
              preserveOwners: IS_ROOT,
              onError() {},
            };
            made += (await extract(archiveOf(...entries), out, options)).files;
          }
          Deno.removeSync(out, { recursive: true });
          assertEquals(outside(), before);
        },
      ),
      { seed: 15, numRuns: 300 },
    );
    assert(made > 200, `${made}`);
  },
);
