import { assert } from "@std/assert";
import { fuzz } from "../../generated/main.ts";

for (const target of ["gzip", "xz", "lzma", "lzip", "bzip2", "zstd"] as const) {
  Deno.test(`mutated ${target} gives a TarError or the right data`, async () => {
    const outcomes = await fuzz(500, 1, { target });
    assert(outcomes.has("compression") && outcomes.has("truncated"));
  });
}
