// Tests of the library as its users get it. They download packages, so they run
// only when TARTAN_PACKAGE is set.

import { assertEquals } from "@std/assert";
import { diskTest, ROOT, run, sh } from "./system.ts";

type Body = (cwd: string) => Promise<void> | void;

/** npm's own notices go to standard error, so only the status counts. */
export async function succeeds(line: string, cwd: string) {
  const { code, out, err } = await run(["bash", "-ec", line], { cwd });
  assertEquals(code, 0, `${line}\n${out}${err}`);
  return out;
}

function packageTest(name: string, body: Body, needs: string[]) {
  if (Deno.env.get("TARTAN_PACKAGE")) {
    return diskTest(name, async (cwd) => await body(cwd), [
      "git",
      "GNU tar",
      "npm",
      ...needs,
    ]);
  }
  Deno.test.ignore(`${name} (skipped: set TARTAN_PACKAGE=1)`, () => {});
}

async function makeCloneAndApp(cwd: string) {
  await sh(
    `mkdir clone app; git -C ${ROOT} ls-files -coz --exclude-standard | tar -C ${ROOT} --null -T - -c | tar -xC clone
    cd clone; git init -qb main; git add .; git -c user.name=t -c user.email=t@example.com commit -qm t
    cp tests/*.js ../app; echo '{ "type": "module" }' >../app/package.json`,
    { cwd },
  );
}

/** A test beside `clone`, of this checkout, and `app`, which has the smoke tests. */
export function cloneTest(name: string, body: Body) {
  packageTest(name, async (cwd) => {
    await makeCloneAndApp(cwd);
    await body(cwd);
  }, []);
}

let installed: Promise<string> | undefined;

async function packAndInstall() {
  const cwd = Deno.makeTempDirSync();
  addEventListener("unload", () => Deno.removeSync(cwd, { recursive: true }));
  await makeCloneAndApp(cwd);
  // Packing builds, so installing need not.
  await succeeds(
    "cd clone; npm install --ignore-scripts; npm pack --pack-destination ..; cd ../app; npm install ../*.tgz",
    cwd,
  );
  return `${cwd}/app`;
}

/** A test in a copy of an app that has installed the tarball, which is built once. */
export function installedTest(name: string, body: Body, needs: string[] = []) {
  packageTest(name, async (cwd) => {
    await sh(`cp -a ${await (installed ??= packAndInstall())}/. .`, { cwd });
    await body(cwd);
  }, needs);
}

/** The URLs that importing a built file loads at once, its own included. */
export function loadedBy(file: string): string[] {
  const found = new Set([new URL(file, "file:").href]);
  for (const url of found) {
    if (url.startsWith("node:")) continue;
    const imports = Deno.readTextFileSync(new URL(url))
      .matchAll(/^(?:import|export) (?:.* from )?'(.*)';$/gm);
    for (const [, path] of imports) found.add(new URL(path, url).href);
  }
  return [...found];
}
