// The library as it is installed, outside the checkout. These download packages,
// so they run only when TARTAN_PACKAGE is set.

import { assert, assertEquals } from "@std/assert";
import { serving } from "./support/server.ts";
import { diskTest, IS_ROOT, ROOT, run, sh } from "./support/system.ts";

const DENO = Deno.execPath();
const LISTING = (await run(["tar", "tf", `${ROOT}/fixtures/gnu.tar`])).out;

function packageTest(
  name: string,
  body: (cwd: string) => Promise<void>,
  needs: string[] = [],
) {
  if (!Deno.env.get("TARTAN_PACKAGE")) {
    return Deno.test.ignore(
      `${name} (skipped: set TARTAN_PACKAGE=1)`,
      () => {},
    );
  }
  diskTest(name, async (cwd) => {
    await sh(
      `mkdir clone app; git -C ${ROOT} ls-files -coz --exclude-standard | tar -C ${ROOT} --null -T - -c | tar -xC clone
      cd clone; git init -qb main; git add .; git -c user.name=t -c user.email=t@example.com commit -qm t
      cp tests/smoke.js ../app; echo '{ "type": "module" }' >../app/package.json`,
      { cwd },
    );
    await body(cwd);
  }, ["git", "GNU tar", "npm", ...needs]);
}

/** npm's own notices go to standard error, so only the status counts. */
async function succeeds(line: string, cwd: string) {
  const { code, out, err } = await run(["bash", "-ec", line], { cwd });
  assertEquals(code, 0, `${line}\n${out}${err}`);
  return out;
}

async function checkInstalled(cwd: string, runtimes: string[]) {
  for (const runtime of runtimes) {
    await sh(`${runtime} smoke.js ${ROOT}/fixtures`, { cwd });
    const line =
      `${runtime} node_modules/@tartan/tar/dist/tartan.js -t <${ROOT}/fixtures/gnu.tar.xz`;
    assertEquals((await sh(line, { cwd })).out, LISTING);
  }
  assertEquals(
    (await sh(`node_modules/.bin/tartan tf ${ROOT}/fixtures/gnu.tar.bz2`, {
      cwd,
    })).out,
    LISTING,
  );
}

packageTest(
  "the packed tarball works on Node, Deno and Bun, with its types",
  async (cwd) => {
    await succeeds(
      "cd clone; npm install; npm pack --pack-destination ..; cd ../app; npm install ../*.tgz",
      cwd,
    );
    await checkInstalled(`${cwd}/app`, ["node", `${DENO} run -A`, "bun"]);
    Deno.writeTextFileSync(
      `${cwd}/app/types.ts`,
      `
    import { readTar, writeTar } from "@tartan/tar";
    import { createCodec, decodeHeader } from "@tartan/tar/codec";
    import { extract } from "@tartan/tar/fs";
    import { GNU } from "@tartan/tar/schema";
    const header = decodeHeader(new Uint8Array());
    const names: string[] = [createCodec(GNU).decode(new Uint8Array()).name, header.name];
    if (header.format === "ustar") names.push(header.prefix);
    // @ts-expect-error
    if (header.format === "gnu") names.push(header.prefix);
    // @ts-expect-error
    writeTar([{ path: "l", type: "symlink" }]);
    await extract(new Response(writeTar(readTar(new Blob()))), "out", { strip: 1 });`,
    );
    await succeeds(
      `../clone/node_modules/.bin/tsc --noEmit --strict --module nodenext --target es2022 types.ts; ${DENO} check types.ts`,
      `${cwd}/app`,
    );
  },
  ["bun"],
);

packageTest("an install from git works on Node and Deno", async (cwd) => {
  await succeeds(`npm install git+file://${cwd}/clone`, `${cwd}/app`);
  await checkInstalled(`${cwd}/app`, ["node", `${DENO} run -A`]);
});

packageTest("deno install -g works from a clone", async (cwd) => {
  const map = "--import-map tools/offline/import_map.json";
  await succeeds(
    `${DENO} install -g --root ${cwd} -A -n tartan ${map} cli/main.ts`,
    `${cwd}/clone`,
  );
  const line = `PATH=${
    DENO.replace(/\/[^/]*$/, "")
  }:$PATH; ../bin/tartan tf ${ROOT}/fixtures/gnu.tar.xz`;
  assertEquals(await succeeds(line, `${cwd}/app`), LISTING);
});

packageTest(
  "deno publish passes, and ships only the library and the command",
  async (cwd) => {
    // A dry run asks JSR for whatever the config names, so @std becomes node:.
    const config = JSON.parse(Deno.readTextFileSync(`${cwd}/clone/deno.json`));
    assertEquals(
      config.version,
      JSON.parse(Deno.readTextFileSync(`${cwd}/clone/package.json`)).version,
    );
    delete config.imports["@std/assert"];
    config.imports["@std/path"] = "node:path";
    config.imports["@std/streams"] = "./cli/streams.ts";
    Deno.writeTextFileSync(`${cwd}/clone/deno.json`, JSON.stringify(config));
    const out = await succeeds(
      `cp tools/offline/streams.ts cli; ${DENO} publish --dry-run --allow-dirty 2>&1`,
      `${cwd}/clone`,
    );
    const shipped = new Set(
      [...out.matchAll(/file:\S*\/clone\/([^/\s]+)\S* \(/g)].map(([, top]) =>
        top
      ),
    );
    assertEquals([...shipped].sort(), [
      "LICENSE",
      "README.md",
      "cli",
      "codec",
      "deno.json",
      "io",
      "mod.ts",
      "schema",
    ]);
  },
);

packageTest(
  "the core fetches, reads and writes a .tar.gz in Chromium",
  async (cwd) => {
    await succeeds("npm install", `${cwd}/clone`);
    const page = `<script type="module">
    const report = (text) => fetch("/report", { method: "POST", body: text });
    try {
      const { openTar, readTar, writeTar } = await import("/dist/mod.js");
      const fetched = await (await fetch("/fixtures/gnu.tar.gz")).blob();
      const padded = new Blob([fetched, fetched, new Uint8Array(99)]);
      const written = writeTar(readTar(padded, { ignoreZeros: true }), { compression: "gzip" });
      const archive = await openTar(await new Response(writeTar(readTar(written))).blob());
      report([...archive].length + " " + await (await archive.get("tree/grüße.txt")).text());
    } catch (error) { report(error.stack); }
  </script>`;
    const reported = Promise.withResolvers<string>();
    await serving(async (request) => {
      const { pathname } = new URL(request.url);
      if (pathname === "/report") {
        return reported.resolve(await request.text()), new Response();
      }
      if (!/^\/(dist|fixtures)\//.test(pathname)) {
        return new Response(page, {
          headers: { "content-type": "text/html; charset=utf-8" },
        });
      }
      const type = pathname.endsWith(".js")
        ? "text/javascript"
        : "application/gzip";
      return new Response(Deno.readFileSync(`${cwd}/clone${pathname}`), {
        headers: { "content-type": type },
      });
    }, async (url) => {
      const quiet =
        "disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync";
      const flags = [
        "headless",
        `user-data-dir=${cwd}/profile`,
        ...quiet.split(" "),
        ...(IS_ROOT ? ["no-sandbox"] : []),
      ];
      const browser = new Deno.Command("chromium", {
        args: [
          ...flags.map((flag) => `--${flag}`),
          url.href,
        ],
        stderr: "null",
      }).spawn();
      const timer = setTimeout(
        () => reported.resolve("no report in a minute"),
        60_000,
      );
      const text = await reported.promise;
      clearTimeout(timer);
      browser.kill();
      await browser.status;
      assertEquals(text, "24 grüße\n");
    });
  },
  ["chromium"],
);

Deno.test("the offline import map mirrors deno.json, but for @std", () => {
  const [online, offline] = ["deno.json", "tools/offline/import_map.json"]
    .map((path) =>
      JSON.parse(Deno.readTextFileSync(`${ROOT}/${path}`)).imports
    );
  assertEquals(Object.keys(offline), Object.keys(online));
  for (const name in online) {
    assert(name.startsWith("@std/") || online[name] === offline[name], name);
  }
  const { dependencies } = JSON.parse(
    Deno.readTextFileSync(`${ROOT}/package.json`),
  );
  for (const name in dependencies) {
    assertEquals(online[name], `npm:${name}@${dependencies[name]}`);
  }
});
