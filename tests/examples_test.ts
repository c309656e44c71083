// Each example runs as a server, with no more permission than it documents.

import { assert, assertEquals, assertMatch } from "@std/assert";
import { Buffer } from "node:buffer";
import { buildTar, openTar } from "../mod.ts";
import { archiveOf, noise, symlink, texts } from "./support/archives.ts";
import { RangeFile, serving } from "./support/server.ts";
import { DENO_RUN, diskTest, ROOT, run, sh, sha256 } from "./support/system.ts";

async function withExample(
  name: string,
  body: (url: string) => Promise<void>,
  permissions = ["--allow-net"],
  env = {},
) {
  const flags = DENO_RUN.slice(1).filter((flag) => flag !== "--quiet");
  const child = new Deno.Command(Deno.execPath(), {
    args: [
      "run",
      ...flags,
      ...permissions,
      `${ROOT}/examples/${name}.ts`,
    ],
    env: { ...env, NO_COLOR: "1", DENO_SERVE_ADDRESS: "tcp:127.0.0.1:0" },
    stderr: "piped",
  }).spawn();
  try {
    let said = "";
    for await (const chunk of child.stderr.values({ preventCancel: true })) {
      if (/:\d+\/\s/.test(said += new TextDecoder().decode(chunk))) break;
    }
    const [url] = /http:\S+:\d+\//.exec(said) ?? [];
    assert(url, said);
    await body(url);
  } finally {
    child.kill();
    await Promise.all([child.status, child.stderr.cancel()]);
  }
}

Deno.test("download streams a .tar.gz, whose name stays text", () =>
  withExample("download", async (url) => {
    const response = await fetch(
      `${url}?name=${encodeURIComponent('a"\r\nx: y')}`,
    );
    assertMatch(
      response.headers.get("content-disposition")!,
      /''a%22%0D%0Ax%3A%20y.tar.gz$/,
    );
    assertEquals((await texts(response)).at(-1), "1000.txt: 1000000\n");
  }));

Deno.test("inspect_upload lists names as text, and enforces its limits", () =>
  withExample("inspect_upload", async (url) => {
    const post = async (body: Uint8Array<ArrayBuffer>) => {
      const response = await fetch(url, { method: "POST", body });
      return `${response.status} ${await response.text()}`;
    };
    assertMatch(
      await post(archiveOf({ path: "<b>", body: "x" })),
      /^200 .*<li>&#60;b&#62; \(1 bytes\)/s,
    );
    assertMatch(await post(noise(600)), /^400 .*not tar/);
    assertMatch(
      await post(
        archiveOf({ path: "a", sparse: [], body: new Uint8Array(6e7) }),
      ),
      /^413 .*totalSize/,
    );
  }));

Deno.test("serve_archive serves files and ranges of a remote .tar.gz", async () => {
  const file = new RangeFile(
    buildTar([
      { path: "big", body: noise(2 ** 21) },
      { path: "a b", body: "0123456789" },
      symlink("l", "a b"),
    ], { compression: "gzip" }),
  );
  const index = await (await openTar(file.bytes)).index();
  await serving(
    (request) =>
      request.url.endsWith(".json")
        ? Response.json(index)
        : file.handle(request),
    (origin) =>
      withExample(
        "serve_archive",
        async (url) => {
          const get = async (path: string, range?: string) => {
            const response = await fetch(url + path, {
              headers: range ? { range } : {},
            });
            return [
              response.status,
              response.headers.get("content-range"),
              await response.text(),
            ];
          };
          assertEquals(await get("a%20b"), [200, null, "0123456789"]);
          assertEquals(await get("l", "bytes=2-4"), [
            206,
            "bytes 2-4/10",
            "234",
          ]);
          assertEquals(await get("l", "bytes=10-"), [416, "bytes */10", ""]);
          assertEquals([(await get("none"))[0], (await get("%ff"))[0]], [
            404,
            404,
          ]);
          assert(file.sent < 1e5);
        },
        ["--allow-net=127.0.0.1", "--allow-env=ARCHIVE_URL,INDEX_URL"],
        { ARCHIVE_URL: `${origin}`, INDEX_URL: `${origin}.json` },
      ),
  );
});

diskTest(
  "the manual's examples that need a server work against one",
  async (cwd) => {
    const file = new RangeFile(
      buildTar([{ path: "tool/README", body: "hi" }], { compression: "gzip" }),
    );
    const readme = ["README.md", "docs/recipes.md"]
      .map((page) => Deno.readTextFileSync(`${ROOT}/${page}`)).join("");
    const digest = Buffer.from(sha256(file.bytes), "hex").toString("base64");
    const handle = (request: Request) =>
      request.headers.has("range")
        ? file.handle(request)
        : new Response(file.bytes);
    const examples = [...readme.matchAll(/```ts ignore\n(.*?)```/gs)]
      .map(([, code]) => code);
    let printed = "";
    const deno = async (args: string[], cwd: string) => {
      const { out, err } = await run([Deno.execPath(), ...args], { cwd });
      printed += out + err;
    };
    // One check for all, since each takes seconds to load the library's types.
    // It runs none of them, and names no temporary path or port, so Deno caches it.
    const imports = examples.map((code) =>
      `import type {} from "data:application/typescript,${
        encodeURIComponent(code)
      }";`
    );
    const flags = DENO_RUN.slice(1).filter((flag) => flag !== "--no-prompt");
    await deno(
      ["eval", "--check", "--ext=ts", ...flags, imports.join("")],
      ROOT,
    );
    await serving(handle, async ({ origin }) => {
      for (const [i, code] of examples.entries()) {
        Deno.writeTextFileSync(
          `${cwd}/${i}.ts`,
          code.replace("https://example.com", origin).replace("…", digest),
        );
        await deno([...DENO_RUN, "-A", `${i}.ts`], cwd);
      }
    });
    assertEquals([printed, Deno.readTextFileSync(`${cwd}/tool/README`)], [
      "hi\n",
      "hi",
    ]);
  },
);

diskTest("dpkg installs the package that the recipe makes", async (cwd) => {
  const page = Deno.readTextFileSync(`${ROOT}/docs/recipes.md`);
  const [, code] = /## A Debian package.*?```ts\n(.*?)```\n/s.exec(page)!;
  Deno.writeTextFileSync(`${cwd}/deb.ts`, code);
  const { out } = await run([Deno.execPath(), ...DENO_RUN, "-A", "deb.ts"], {
    cwd,
    env: { TMPDIR: cwd },
  });
  const { out: greeting } = await sh(
    `mkdir -p root/var/lib/dpkg/{info,updates}; touch root/var/lib/dpkg/status
    PATH=$PATH:/usr/sbin:/sbin dpkg --root=root --log=log --force-not-root -i ${out.trim()} >/dev/null
    root/usr/bin/hello`,
    { cwd },
  );
  assertEquals(greeting, "hello\n");
}, ["dpkg"]);
