// deno task bench [JOBS [PEERS]], where each is a pattern to choose by name.

import { existsSync } from "node:fs";
import { cpus } from "node:os";
import { decoders } from "./decoders.ts";
import { memory } from "./memory.ts";
import { newProcess } from "./new_process.ts";
import { latency, scaling } from "./scaling.ts";
import { seeking } from "./seeking.ts";
import { speed } from "./speed.ts";

const [only, who] = [0, 1].map((i) => new RegExp(Deno.args[i] ?? ""));
const tmpfs = existsSync("/dev/shm") ? "/dev/shm" : undefined;
const scratch = Deno.makeTempDirSync({ dir: tmpfs });
console.log(
  `Deno ${Deno.version.deno}, ${navigator.hardwareConcurrency} × ${
    cpus()[0].model
  }, files ${tmpfs ? "on tmpfs" : "NOT on tmpfs"}`,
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
