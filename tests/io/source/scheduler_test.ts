import { assertEquals } from "@std/assert";
import { Scheduler } from "../../../io/source/scheduler.ts";
import { isSliceOver } from "../../../io/runtime/time_slice.ts";

Deno.test("nothing is left running after a read that used up the time slice", async () => {
  // A wait for the next slice opens a channel, which a test runner calls a leak.
  const { MessageChannel } = globalThis;
  let channels = 0;
  const read = () => {
    while (!isSliceOver());
    globalThis.MessageChannel = class extends MessageChannel {
      number = ++channels;
    };
    return Promise.resolve(Uint8Array.of(7));
  };
  try {
    const { signal } = new AbortController();
    const scheduler = new Scheduler({ size: 1, read }, signal);
    assertEquals([...await scheduler.read(0, 1)], [7]);
  } finally {
    globalThis.MessageChannel = MessageChannel;
  }
  assertEquals(channels, 0);
});
