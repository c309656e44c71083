// The disk on every runtime. Node and Bun run bundles that esbuild makes.

import { assertEquals } from "@std/assert";
import { texts } from "../support/archives.ts";
import { DENO_RUN, diskTest, ROOT, run, sh } from "../support/system.ts";

const DENO = [Deno.execPath(), ...DENO_RUN];
const SCRIPT = `${ROOT}/tests/runtimes/system_calls.js`;
const TREE = String.raw`umask 022; mkdir -p real/inner
  printf above >file; printf below >real/file; printf abc >private; chmod 600 private
  ln -s real/inner link; ln -s missing dangling; ln -s loop loop; ln -s $'a\xe9' latin1
  mkfifo fifo`;

async function bundle(cwd: string, entry: string) {
  const aliases = ["path", "streams"]
    .map((name) => `--alias:@std/${name}=${ROOT}/tools/offline/${name}.ts`);
  await sh(
    `esbuild ${entry} --bundle --format=esm --platform=node --log-level=warning --outfile=main.mjs ${
      aliases.join(" ")
    }`,
    { cwd },
  );
}

for (
  const [name, line, ...needs] of [
    ["Deno", [...DENO, "-A", SCRIPT]],
    ["Deno, allowed only files", [...DENO, "-R", "-W", SCRIPT]],
    ["Node", ["node", "main.mjs"], "node", "esbuild"],
    ["Bun", ["bun", "main.mjs"], "bun", "esbuild"],
  ] as [string, string[], ...string[]][]
) {
  diskTest(`the system calls are as assumed on ${name}`, async (cwd) => {
    await sh(TREE, { cwd });
    if (needs.length > 0) await bundle(cwd, SCRIPT);
    const { out, err } = await run(line, { cwd });
    assertEquals(out + err, "done\n");
  }, needs);
}

// Node 20 and Bun have no name of a socket in common, and so no lock.
for (const other of ["node", "bun"]) {
  diskTest(
    `Deno and ${other} take turns to append to one archive`,
    async (cwd) => {
      const names = ["deno", other];
      Deno.writeTextFileSync(
        `${cwd}/entry.js`,
        `import fs from "node:fs"; import process from "node:process";
    import { appendTar } from "${ROOT}/io/fs/mod.ts";
    const pause = () => new Promise((resolve) => setTimeout(resolve, 2));
    const name = process.argv[2];
    fs.writeFileSync(name, "");
    while (!${JSON.stringify(names)}.every(fs.existsSync)) await pause();
    async function* slowly(path) { await pause(); yield { path, body: path }; }
    for (let i = 10; i < 25; i++) await appendTar("a.tar", slowly(name + i)).then(pause);`,
      );
      await bundle(cwd, "entry.js");
      const results = await Promise.all(
        [[...DENO, "-A"], [other]]
          .map((line, i) => run([...line, "main.mjs", names[i]], { cwd })),
      );
      assertEquals(results.map(({ err }) => err), ["", ""]);
      const expected = names.flatMap((name) =>
        Array.from(
          { length: 15 },
          (_, i) => `${name}${i + 10}: ${name}${i + 10}`,
        )
      );
      const found = await texts(Deno.readFileSync(`${cwd}/a.tar`));
      assertEquals(found.sort(), expected.sort());
    },
    ["esbuild", other],
  );
}

diskTest(
  "on Node, the command keeps to link/.. and to a target's bytes",
  async (cwd) => {
    Deno.writeTextFileSync(
      `${cwd}/entry.js`,
      `import { main } from "${ROOT}/cli/main.ts";
    import { extract } from "${ROOT}/io/fs/mod.ts";
    await main(["-cf", "a.tar", "--remove-files", "file", "latin1"]);
    await main(["-xPf", "a.tar", "-C", "link/../inner", "file"]);
    await extract("a.tar", "link/../out", { atomic: true, members: ["file"] });`,
    );
    await bundle(cwd, "entry.js");
    const { out } = await sh(
      `${TREE}; mkdir inner out real/out; node main.mjs; find . -name file | sort
    LC_ALL=C tar -tvf a.tar latin1 | grep -o 'latin1.*'`,
      { cwd },
    );
    assertEquals(out.trim().split("\n"), [
      "./real/file",
      "./real/inner/file",
      "./real/out/file",
      String.raw`latin1 -> a\351`,
    ]);
  },
  ["esbuild", "node", "GNU tar"],
);
