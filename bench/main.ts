// deno task bench [JOBS [PEERS]], where each is a pattern to choose by name.
// TARTAN_BASELINE names a commit that joins the new processes on Deno.

import { decoders } from "./decoders.ts";
import { PROCESSOR, TMPFS } from "./machine.ts";
import { memory } from "./memory.ts";
import { newProcess } from "./new_process.ts";
import { latency, scaling } from "./scaling.ts";
import { seeking } from "./seeking.ts";
import { speed } from "./speed.ts";

const [only, who] = [0, 1].map((i) => new RegExp(Deno.args[i] ?? ""));
const scratch = Deno.makeTempDirSync({ dir: TMPFS });
console.log(
  `Deno ${Deno.version.deno}, ${PROCESSOR}, files ${
    TMPFS ? "on tmpfs" : "NOT on tmpfs"
  }`,
);
try {
  await newProcess(scratch, only, who);
  await speed(scratch, only, who);
  if (only.test("decoders")) await decoders(scratch);
  if (only.test("seeking")) await seeking(scratch);
  if (only.test("scaling")) await scaling();
  if (only.test("latency")) await latency(scratch);
  if (only.test("memory")) memory();
} finally {
  Deno.removeSync(scratch, { recursive: true });
}
