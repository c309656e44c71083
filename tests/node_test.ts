// The package among Node's own streams, servers and types, on each Node that is
// supported. The uses are in runtimes/node_uses.ts.

import { installedTest, succeeds } from "./support/package.ts";
import { ROOT } from "./support/system.ts";

const SCRIPT = Deno.readTextFileSync(`${ROOT}/tests/runtimes/node_uses.ts`);
const USES = [...SCRIPT.matchAll(/^ {2}async "(.*)"\(\)/gm)]
  .map(([, name]) => name);
const TSC =
  "npx tsc --strict --module nodenext --target es2022 --types node node_uses.ts";

async function install(cwd: string, packages: string) {
  Deno.writeTextFileSync(`${cwd}/node_uses.ts`, SCRIPT);
  await succeeds(`npm install typescript@5.9 ${packages}`, cwd);
}

for (const version of [20, 22, 24]) {
  installedTest(
    `uses compile with the types of Node ${version}`,
    async (cwd) => {
      await install(cwd, `@types/node@${version}`);
      // Node's web streams are not the DOM's, and a project has one or both.
      await succeeds(
        `${TSC} --noEmit; ${TSC} --noEmit --lib es2023`,
        cwd,
      );
    },
  );

  installedTest(`uses work on Node ${version}`, async (cwd) => {
    await install(cwd, `@types/node@${version}`);
    await succeeds(`${TSC} --noCheck`, cwd);
    const node = await succeeds(
      `npx -y --silent node@${version} -p process.execPath`,
      cwd,
    );
    const permission = version === 20
      ? "experimental-permission"
      : "permission";
    const failures: string[] = [];
    for (const [i, name] of USES.entries()) {
      const flags = name.includes("permission model")
        ? `--${permission} --allow-fs-read=${cwd} --allow-fs-write=${cwd}/${i}`
        : "";
      await succeeds(
        `mkdir ${i}; cd ${i}; timeout 60 ${node.trim()} ${flags} ../node_uses.js "${name}"`,
        cwd,
      ).catch((error) => failures.push(error.message));
    }
    if (failures.length > 0) throw new Error(failures.join("\n\n"));
  });
}
