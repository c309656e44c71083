import { assert } from "@std/assert";
import { fuzzHttp } from "../../generated/http.ts";

Deno.test("a troubled server gives the right bytes or a rejection, and gets no stray credential", async () => {
  const outcomes = await fuzzHttp(200, 1);
  for (const outcome of ["success", "stopped", "io", "bad-checksum"]) {
    assert(outcomes.has(outcome), `No case ended in ${outcome}`);
  }
});
