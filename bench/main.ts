// deno task bench [JOBS [PEERS]], where each is a pattern to choose by name.
// A whole run draws docs/speed.svg, and the job `chart` runs only what that needs.
// TARTAN_BASELINE names a commit that joins the new processes on Deno.

import { backpressure } from "./backpressure.ts";
import { CHART_PATTERNS, drawChart } from "./chart.ts";
import { decoders } from "./decoders.ts";
import { ignoreFiles } from "./ignore_files.ts";
import { PROCESSOR, TMPFS } from "./machine.ts";
import { memory } from "./memory.ts";
import { newProcess } from "./new_process.ts";
import { remote } from "./remote.ts";
import { latency, scaling } from "./scaling.ts";
import { seeking } from "./seeking.ts";
import { speed } from "./speed.ts";
import { wide } from "./wide/wide.ts";

const isChart = Deno.args[0] === "chart";
const patterns = isChart ? CHART_PATTERNS : Deno.args;
const [only, who] = [0, 1].map((i) => new RegExp(patterns[i] ?? ""));
const scratch = Deno.makeTempDirSync({ dir: TMPFS });
console.log(
  `Deno ${Deno.version.deno}, ${PROCESSOR}, files ${
    TMPFS ? "on tmpfs" : "NOT on tmpfs"
  }`,
);
try {
  const results = await newProcess(scratch, { only, who, isBrief: isChart });
  if (isChart || Deno.args.length === 0) drawChart(results);
  await speed(scratch, only, who);
  await wide(scratch, only);
  if (only.test("decoders")) await decoders(scratch);
  if (only.test("seeking")) await seeking(scratch);
  if (only.test("ignore")) await ignoreFiles(scratch);
  if (only.test("scaling")) await scaling();
  if (only.test("latency")) await latency(scratch);
  if (only.test("remote")) await remote(scratch);
  if (only.test("memory")) memory();
  if (only.test("backpressure")) await backpressure();
} finally {
  Deno.removeSync(scratch, { recursive: true });
}
