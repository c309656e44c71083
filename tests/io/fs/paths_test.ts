// The kernel says what a user's path means.

import { assert, assertEquals, assertRejects } from "@std/assert";
import {
  appendTar,
  deleteFromTar,
  extract,
  saveTar,
  updateTar,
} from "../../../io/fs/mod.ts";
import { excluder } from "../../../io/select/pattern.ts";
import { archiveOf, fails, inFile } from "../../support/archives.ts";
import {
  diskTest,
  DROP_ROOT,
  run,
  script,
  sh,
  snapshot,
} from "../../support/system.ts";

const ENTRIES = [{ path: "f", body: "x" }];

async function succeeds(cwd: string, code: string, permissions?: string[]) {
  const result = await run(script(cwd, code, permissions), { cwd });
  assertEquals([result.code, result.err], [0, ""]);
}

for (const permissions of [["-A"], ["--allow-read", "--allow-write"]]) {
  diskTest(
    `link/.. is above where the link leads, with ${permissions.join(" ")}`,
    async (cwd) => {
      await sh(
        `mkdir -p real/{inner,staged} staged; ln -s real/inner link
      printf right >real/f; printf wrong >f`,
        { cwd },
      );
      await succeeds(
        cwd,
        `await fs.saveTar("link/../a.tar", fs.readTree("f", { cwd: "link/.." }));
      await fs.appendTar("link/../a.tar", [{ path: "g" }]);
      await fs.deleteFromTar("link/../a.tar", ["g"]);
      await fs.extract("link/../a.tar", "link/../out");
      await fs.extract("link/../a.tar", "link/../staged", { atomic: true });`,
        permissions,
      );
      assertEquals(
        (await sh("find . -name a.tar; grep -r . real/{out,staged} staged", {
          cwd,
        })).out,
        "./real/a.tar\nreal/out/f:right\nreal/staged/f:right\n",
      );
    },
  );
}

diskTest(
  "name/ is not the file of that name, and does not become one",
  async (cwd) => {
    Deno.writeFileSync(`${cwd}/a.tar`, archiveOf(...ENTRIES));
    const before = snapshot(cwd);
    for (const name of ["a.tar/", "a.tar/.", "new/"]) {
      const path = `${cwd}/${name}`;
      for (const write of [saveTar, appendTar, updateTar]) {
        await fails(() => write(path, []), "io");
      }
      await fails(() => deleteFromTar(path, ["f"]), "io");
      await fails(() => extract(path, `${cwd}/out`), "io");
    }
    assertEquals(snapshot(cwd), before);
  },
);

diskTest("a chdir does not move a job that has begun", async (cwd) => {
  await sh(
    "mkdir here there; printf x >here/f; tar -cf here/old.tar -C here f",
    { cwd },
  );
  await succeeds(
    cwd,
    `Deno.chdir("here");
    const jobs = [
      fs.saveTar("a.tar", fs.readTree("f")),
      fs.extract("old.tar", "out"),
      fs.extract("old.tar", "staged", { atomic: true }),
    ];
    Deno.chdir("../there");
    await Promise.all(jobs);`,
  );
  assertEquals(await inFile(`${cwd}/here/a.tar`), ["f: x"]);
  assertEquals(
    (await sh("cat here/{out,staged}/f; ls -A there", { cwd })).out,
    "xx",
  );
}, ["tar"]);

/** Runs `first` in a working directory, and `then` once the one above it is closed. */
async function belowClosed(cwd: string, first: string, then: string) {
  await sh("chmod 777 .", { cwd });
  await succeeds(
    cwd,
    `${DROP_ROOT}
    Deno.mkdirSync("closed/open", { recursive: true });
    Deno.chdir("closed/open");
    Deno.writeTextFileSync("f", "x");
    ${first}
    Deno.chmodSync("..", 0);
    ${then}`,
  );
  Deno.chmodSync(`${cwd}/closed`, 0o700);
  return snapshot(`${cwd}/closed/open/out`);
}

diskTest("a working directory below a closed one works", async (cwd) => {
  const then = `await fs.saveTar("a.tar", fs.readTree("f"));
    await fs.appendTar("a.tar", [{ path: "g" }]);
    await fs.deleteFromTar("a.tar", ["g"]);
    await fs.extract("a.tar", "out");`;
  assertEquals(await belowClosed(cwd, "", then), ["f: x"]);
});

Deno.test("excludes that share a last component are not tried one by one", () => {
  const paths = Array.from({ length: 100_000 }, (_, i) => `d${i}/index.js`);
  const isExcluded = excluder(paths.filter((_, i) => i % 2));
  // This takes a fraction of a second. One by one, it would take minutes.
  const deadline = Date.now() + 60_000;
  paths.forEach((path, i) => {
    assert(isExcluded(`top/${path}`) === (i % 2 === 1), path);
    assert(Date.now() < deadline, "It takes quadratic time");
  });
});

diskTest(
  "a working directory works after the one above it is closed",
  async (cwd) => {
    const first = 'await fs.saveTar("a.tar", fs.readTree("f"));';
    assertEquals(
      await belowClosed(cwd, first, 'await fs.extract("a.tar", "out");'),
      ["f: x"],
    );
  },
);

diskTest("atomic fills an empty directory below a closed one", async (cwd) => {
  const then = `Deno.mkdirSync("out");
    await fs.extract(tar.buildTar([{ path: "f", body: "x" }]), "out", { atomic: true });`;
  assertEquals(await belowClosed(cwd, "", then), ["f: x"]);
});

diskTest(
  "a symlink to name/ does not lead to the file of that name",
  async (cwd) => {
    await sh("printf precious >out; ln -s out/ link", { cwd });
    await fails(() => saveTar(`${cwd}/link`, ENTRIES), "io");
    assertEquals(Deno.readTextFileSync(`${cwd}/out`), "precious");
  },
);

diskTest("the error for a file: URL shows no password", async (cwd) => {
  const url = "file://ann:hunter2@localhost/a.tar";
  const calls = [() => extract(url, cwd), () => saveTar(url, ENTRIES)];
  for (const call of calls) {
    const error = await assertRejects(call, TypeError);
    assert(!Deno.inspect(error).includes("hunter2"), error.message);
  }
});

diskTest(
  "a dangling symlink stays when no directory can be made there",
  async (cwd) => {
    Deno.symlinkSync("unmounted", `${cwd}/link`);
    for (const path of ["link", "link/below"]) {
      await fails(() => extract(archiveOf(...ENTRIES), `${cwd}/${path}`), "io");
      assertEquals(snapshot(cwd), ["link -> unmounted"]);
    }
  },
);
