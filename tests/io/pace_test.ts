import { assert } from "@std/assert";
import { readTar } from "../../mod.ts";
import { END, member } from "../support/archives.ts";

Deno.test("sockets are served while a source that is always ready is read", async () => {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  using client = await Deno.connect({ port: listener.addr.port });
  using server = await listener.accept();
  let isServed = false;
  const serving = server.read(new Uint8Array(1)).then(() => isServed = true);
  await new Promise((resolve) => setTimeout(resolve, 5));
  async function* source() {
    await client.write(new Uint8Array(1));
    // Each step uses up a time slice.
    for (let step = 0; step < 5 && !isServed; step++) {
      for (const end = performance.now() + 20; performance.now() < end;);
      yield member({ name: "a" });
    }
    yield END;
  }
  for await (const _ of readTar(source()));
  const wasServed = isServed;
  await serving;
  assert(wasServed);
});
