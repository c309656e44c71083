// Every compression in every runtime, from bundles that esbuild makes.

import { assertEquals } from "@std/assert";
import { Buffer } from "node:buffer";
import { binary, compress, gzipped, text } from "./io/compression/samples.ts";
import { archiveOf, join, noise } from "./support/archives.ts";
import { inChromium } from "./support/browser.ts";
import { diskTest, ROOT, sh, sha256 } from "./support/system.ts";

const BODIES = [
  text(200_000),
  noise(70_000),
  binary(100_000),
  new Uint8Array(2 ** 21),
];
const TAR = archiveOf(...BODIES.map((body, i) => ({ path: `${i}`, body })));
const HASH = sha256(join(...BODIES));
const LINES = [
  "gzip",
  "bgzip",
  "zstd",
  "pzstd -qc",
  "zstd --long=28",
  "xz",
  "xz -C sha256 --x86 --lzma2=preset=0",
  "bzip2 -1",
  "lzma -1",
  "lzip -1",
];
const NEEDS = ["esbuild", ...new Set(LINES.map((line) => line.split(" ")[0]))];
const CHECK = `import { check } from "${ROOT}/tests/runtimes/check.js";`;

/** Each case's name, its archive, and what reading it should give. */
async function makeCases() {
  const cases: [string, Uint8Array, string][] = [];
  for (const line of LINES) {
    const bytes = await compress(line, TAR);
    cases.push([line, bytes, HASH]);
    if (line.includes(" -") && !/ -1$/.test(line)) continue;
    const flipped = bytes.slice();
    flipped[bytes.length - (line === "lzma -1" ? 1 : 6)] ^= 1;
    if (line === "zstd") flipped.set([0, 0], bytes.length - 2);
    cases.push(
      [`${line}, cut`, bytes.subarray(0, -3), "truncated"],
      [`${line}, damaged`, flipped, "compression"],
      [
        `${line}, followed`,
        join(bytes, new Uint8Array(9), "and some other text"),
        HASH,
      ],
    );
  }
  const members = [
    TAR.subarray(0, 700),
    new Uint8Array(),
    TAR.subarray(700, 99_000),
  ];
  const stored = join(
    ...members.map((part) => gzipped(part, 0)),
    gzipped(TAR.subarray(99_000)),
  );
  cases.push(["gzip, stored", stored, HASH]);
  return cases;
}

let made: ReturnType<typeof makeCases> | undefined;

/** Bundles `code` as out/main.js, in silence. */
async function bundle(cwd: string, code: string, flags = "") {
  const cases = (await (made ??= makeCases()))
    .map(([name, bytes]) => [name, Buffer.from(bytes).toString("base64")]);
  Deno.writeTextFileSync(
    `${cwd}/cases.json`,
    JSON.stringify(Object.fromEntries(cases)),
  );
  Deno.writeTextFileSync(`${cwd}/package.json`, '{ "type": "module" }');
  Deno.writeTextFileSync(`${cwd}/main.js`, code);
  const aliases = ["path", "streams"].map((name) =>
    `--alias:@std/${name}=${ROOT}/tools/offline/${name}.ts`
  );
  await sh(
    `esbuild main.js --bundle --format=esm --target=es2022 --outdir=out --log-level=warning --alias:cases=./cases.json ${
      aliases.join(" ")
    } ${flags}`,
    { cwd },
  );
}

async function assertOutcomes(json: string) {
  const expected = (await made!).map(([name, , outcome]) => [name, outcome]);
  assertEquals(JSON.parse(json), {
    ...Object.fromEntries(expected),
    written: HASH,
  });
}

for (const runtime of ["node", "bun", `${Deno.execPath()} run --no-prompt`]) {
  const [program] = runtime.split(" ");
  diskTest(
    `${program.split("/").pop()} reads every compression`,
    async (cwd) => {
      await bundle(cwd, `${CHECK} console.log(await check());`, "--splitting");
      await assertOutcomes((await sh(`${runtime} out/main.js`, { cwd })).out);
    },
    [...NEEDS, program],
  );
}

diskTest(
  "a one-file bundle for Node reads and extracts every compression",
  async (cwd) => {
    const code = `${CHECK} import { extract } from "${ROOT}/io/fs/mod.ts";
    for (const suffix of ["gz", "zst", "xz", "bz2", "lzma", "lz"]) {
      await extract("${ROOT}/fixtures/gnu.tar." + suffix, suffix);
    }
    console.log(await check());`;
    await bundle(cwd, code, "--platform=node --minify");
    await assertOutcomes((await sh("node out/main.js", { cwd })).out);
    assertEquals(
      (await sh("cat */tree/hello.txt", { cwd })).out,
      "hello\n".repeat(6),
    );
  },
  [...NEEDS, "node"],
);

diskTest(
  "a decoder loads only when needed, and its absence is not damage",
  async (cwd) => {
    await bundle(cwd, `${CHECK} console.log(await check());`, "--splitting");
    const { out } = await sh("rm out/frames-*.js; node out/main.js", { cwd });
    const outcomes = JSON.parse(out);
    assertEquals([outcomes.xz, outcomes["lzip -1"]], [HASH, "unsupported"]);
  },
  [...NEEDS, "node"],
);

diskTest("Chromium reads every compression", async (cwd) => {
  const code =
    `${CHECK} fetch("/report", { method: "POST", body: await check() });`;
  await bundle(cwd, code, "--splitting");
  const report = await inChromium(
    cwd,
    '<script type="module" src="/out/main.js"></script>',
  );
  await assertOutcomes(report);
}, [...NEEDS, "chromium"]);

for (
  const [date, ...flags] of [["2025-06-01"], ["2025-06-01", "nodejs_compat"], [
    "2026-12-01",
  ]]
) {
  diskTest(
    `workerd ${[date, ...flags].join(" ")} reads every compression`,
    async (cwd) => {
      await bundle(
        cwd,
        `${CHECK} export default { fetch: async () => new Response(await check()) };`,
      );
      Deno.writeTextFileSync(
        `${cwd}/config.capnp`,
        `using Workerd = import "/workerd/workerd.capnp";
      const config :Workerd.Config = (
        services = [(name = "main", worker = (
          modules = [(name = "main.js", esModule = embed "out/main.js")],
          compatibilityDate = "${date}", compatibilityFlags = ${
          JSON.stringify(flags)
        }))],
        sockets = [(name = "http", address = "127.0.0.1:0", http = (), service = "main")]);`,
      );
      const args = ["serve", "config.capnp", "--control-fd=1"];
      const server = new Deno.Command("workerd", {
        args,
        cwd,
        stdout: "piped",
        stderr: "piped",
      }).spawn();
      const warnings = new Response(server.stderr).text();
      const control = server.stdout.pipeThrough(new TextDecoderStream())
        .getReader();
      try {
        const { port } = JSON.parse(
          (await control.read()).value ?? await warnings,
        );
        await assertOutcomes(
          await (await fetch(`http://127.0.0.1:${port}/`)).text(),
        );
      } finally {
        server.kill();
        await Promise.all([server.status, control.cancel(), warnings]);
      }
      assertEquals(await warnings, "");
    },
    [...NEEDS, "workerd"],
  );
}
