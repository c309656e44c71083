import { assertEquals } from "@std/assert";
import * as schema from "../../schema/mod.ts";
import { diskTest, ROOT, run, sh } from "../support/system.ts";

for (
  const name of ["V7", "USTAR", "GNU", "STAR", "GNU_SPARSE_EXTENSION"] as const
) {
  Deno.test(`${name} covers a block with no gap or overlap`, () => {
    let end = 0;
    for (const [field, { offset, width }] of Object.entries(schema[name])) {
      assertEquals(offset, end, field);
      end += width;
    }
    assertEquals(end, 512);
  });
}

diskTest(
  "changing offsets in a table changes both reading and writing",
  async (cwd) => {
    await sh(`cp -r ${ROOT}/{mod.ts,schema,codec,io} .`, { cwd });
    const table = Deno.readTextFileSync(`${cwd}/schema/v7.ts`);
    const swapped = table.replace(
      /108|116/g,
      (offset) => offset === "108" ? "116" : "108",
    );
    Deno.writeTextFileSync(`${cwd}/schema/v7.ts`, swapped);
    Deno.writeTextFileSync(
      `${cwd}/try.js`,
      `import * as real from "${ROOT}/mod.ts"; import * as swapped from "./mod.ts";
     for (const [writer, reader] of [[real, swapped], [swapped, real], [swapped, swapped]]) {
       console.log(reader.parseTar(writer.buildTar([{ path: "a", uid: 1, gid: 2 }]))[0].uid);
     }`,
    );
    const { out } = await run(
      [Deno.execPath(), "run", "--no-config", "try.js"],
      { cwd },
    );
    assertEquals(out, "2\n2\n1\n");
  },
);
