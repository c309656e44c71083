import { assert, assertEquals } from "@std/assert";
import { ROOT, sh } from "./support/system.ts";

const FOLDERS = [
  "schema",
  "codec",
  ...[
    "runtime",
    "stream",
    "links",
    "options",
    "source",
    "compression",
    "http",
    "select",
    "read",
    "write",
    "archive",
    "std",
    "fs/system",
    "fs/job",
    "fs/pack",
    "fs/extract",
    "fs/edit",
    "fs/compare",
    "fs",
  ].map((name) => `io/${name}`),
  "mod.ts",
  "cli",
];
const rank = (path: string) =>
  FOLDERS.findIndex((folder) => `${path}/`.startsWith(`${folder}/`));

const FILES = (await sh("find mod.ts schema codec io cli -name '*.ts'", {
  cwd: ROOT,
})).out.trim().split("\n");
const source = (file: string) => Deno.readTextFileSync(`${ROOT}/${file}`);

/** What each file imports: values and types, statically or not. */
const IMPORTS = new Map(FILES.map((file) => [
  file,
  [...source(file).matchAll(/(?:from |import\(\s*)"(\..*?)"/g)]
    .map(([, path]) => new URL(path, `file:///${file}`).pathname.slice(1)),
]));

Deno.test("each folder imports only from those above it", () => {
  assert(FILES.length > 100);
  for (const [file, targets] of IMPORTS) {
    assert(rank(file) >= 0, `${file} is in no known folder`);
    for (const target of targets) {
      assert(rank(target) <= rank(file), `${file} imports ${target}`);
    }
  }
});

Deno.test("no imports run in a circle, even for a type", () => {
  const circles: string[] = [];
  const seen = new Set<string>();
  const visit = (file: string, way: string[]) => {
    if (way.includes(file)) {
      circles.push(way.slice(way.indexOf(file)).join(" > "));
    }
    if (seen.has(file)) return;
    seen.add(file);
    for (const target of IMPORTS.get(file)!) visit(target, [...way, file]);
  };
  for (const file of FILES) visit(file, []);
  assertEquals(circles, []);
});

Deno.test("nothing matches on a message or rewrites one, but for a runtime's", () => {
  const TEXT = String.raw`(\b(message|statement|why)\b|messageOf\(\w+\))`;
  const MATCHING = new RegExp(
    String
      .raw`${TEXT}\s*(\??\.(includes|startsWith|endsWith|indexOf|match|search|replace|slice|split)|[!=]== ["'\x60]|\+= )|` +
      String.raw`\.(test|exec)\(\s*[\w.?]*${TEXT}|\.message = `,
  );
  for (const sample of ["/x/.test(error.message)", "message.replace(a, b)"]) {
    assert(MATCHING.test(sample), sample);
  }
  assertEquals(
    FILES.filter((file) => MATCHING.test(source(file))),
    ["io/runtime/errors.ts"],
  );
});
