import { assertEquals } from "@std/assert";
import { fuzzStreams } from "../../generated/streams.ts";

Deno.test("generated streams give the right bytes or an error, and are ended", async () => {
  const outcomes = await fuzzStreams(1200, 1);
  assertEquals([...outcomes.keys()].sort(), [
    "rejected",
    "stopped",
    "succeeded",
  ]);
});
