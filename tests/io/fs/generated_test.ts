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
    `import { fuzzDisk } from "${ROOT}/tests/generated/disk.ts";
    console.log(JSON.stringify([...(await fuzzDisk(150, 1)).keys()]));`,
  );
  for (const op of ["extract", "save", "append", "update", "delete"]) {
    for (const outcome of ["succeeds", "fails", "fails by a fault"]) {
      assert(outcomes.includes(`${op} ${outcome}`), `No ${op} ${outcome}`);
    }
  }
});

diskTest("a worker changes no result, however late or dead", async (cwd) => {
  const ways = await printed(
    cwd,
    `import { fuzzFileWorker } from "${ROOT}/tests/generated/disk/file_worker.ts";
    console.log(JSON.stringify([...(await fuzzFileWorker(40, 1)).keys()]));`,
  );
  assertEquals(ways.sort(), ["killed", "late", "off", "on a thread"]);
});
