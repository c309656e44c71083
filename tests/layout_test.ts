import { assert } from "@std/assert";
import { ROOT, sh } from "./support/system.ts";

const FOLDERS = [
  "schema",
  "codec",
  ...[
    "stream",
    "source",
    "compression",
    "read",
    "write",
    "archive",
    "select",
    "fs",
  ].map((name) => `io/${name}`),
  "cli",
];
const rank = (path: string) =>
  FOLDERS.findIndex((folder) => path.startsWith(`${ROOT}/${folder}/`));

Deno.test("each folder imports only from those above it", async () => {
  const files = (await sh(`find ${ROOT}/{schema,codec,io,cli} -name '*.ts'`))
    .out.trim().split("\n");
  assert(files.length > 100);
  for (const file of files) {
    assert(rank(file) >= 0, `${file} is in no known folder`);
    for (
      const [, path] of Deno.readTextFileSync(file).matchAll(
        /(?:from |import\()"(\..*?)"/g,
      )
    ) {
      const target = decodeURI(new URL(path, `file://${file}`).pathname);
      assert(rank(target) <= rank(file), `${file} imports ${path}`);
    }
  }
});
