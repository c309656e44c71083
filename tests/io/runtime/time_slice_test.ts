import { assert } from "@std/assert";
import { readTar } from "../../../mod.ts";
import { END, join, member } from "../../support/archives.ts";

/** Runs work that uses up a time slice in each step, until a socket is served. */
async function servesSocket(
  work: (steps: Iterable<Uint8Array>) => Promise<void>,
) {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  using client = await Deno.connect({ port: listener.addr.port });
  using server = await listener.accept();
  let isServed = false;
  const serving = server.read(new Uint8Array(1)).then(() => isServed = true);
  // The read must find nothing, and wait.
  await new Promise((resolve) => setTimeout(resolve, 5));
  await client.write(new Uint8Array(1));
  function* steps() {
    for (let step = 0; step < 20 && !isServed; step++) {
      for (const end = performance.now() + 20; performance.now() < end;);
      yield member({ name: "a" });
    }
    yield END;
  }
  await work(steps());
  const wasServed = isServed;
  await serving;
  return wasServed;
}

Deno.test("sockets are served while a source that is always ready is read", async () => {
  assert(
    await servesSocket(async (steps) => {
      for await (const _ of readTar(ReadableStream.from(steps)));
    }),
  );
});

Deno.test("sockets are served while small archives are read back to back", async () => {
  assert(
    await servesSocket(async (steps) => {
      for (const step of steps) for await (const _ of readTar(join(step, END)));
    }),
  );
});
