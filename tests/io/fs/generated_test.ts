// The generated test for the disk. It changes its user and its directory, so it
// runs in a process of its own.

import { assert, assertEquals } from "@std/assert";
import { diskTest, ROOT, run, script } from "../../support/system.ts";

async function printed(cwd: string, code: string) {
  const { out, err } = await run(script(cwd, code), { cwd });
  assertEquals(err, "");
  return JSON.parse(out);
}

diskTest("generated extractions and edits do as a model does", async (cwd) => {
  const outcomes: string[] = await printed(
    cwd,
    `import { fuzzDisk } from "${ROOT}/tools/fuzz/disk.ts";
    console.log(JSON.stringify([...(await fuzzDisk(150, 1)).keys()]));`,
  );
  for (const op of ["extract", "save", "append", "update", "delete"]) {
    for (const outcome of ["succeeds", "fails", "fails by a fault"]) {
      assert(outcomes.includes(`${op} ${outcome}`), `No ${op} ${outcome}`);
    }
  }
});

diskTest("a generated extraction gives the same results twice", async (cwd) => {
  const [first, second] = await printed(
    cwd,
    `import { extractionOf, runExtraction } from "${ROOT}/tools/fuzz/disk.ts";
    const results = [[], []];
    for (const list of results) {
      for (let seed = 1; seed <= 30; seed++) {
        list.push(await runExtraction(...extractionOf(seed)));
      }
    }
    console.log(JSON.stringify(results));`,
  );
  assertEquals(first, second);
  for (const key of ["tree", "events", "error"]) {
    assert(
      first.some((each: Record<string, string>) => each[key]?.length),
      key,
    );
  }
});
