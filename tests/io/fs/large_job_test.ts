// Jobs large enough for a second core, or for buffers to be used again.

import { assertEquals } from "@std/assert";
import { extract, saveTar } from "../../../io/fs/mod.ts";
import { buildTar, parseTar, readTar, writeTar } from "../../../mod.ts";
import { bytesOf, MTIME, noise } from "../../support/archives.ts";
import { diskTest, HAS_ZSTD } from "../../support/system.ts";
import { countingTasks, HAS_CORES } from "../../support/workers.ts";

const files = (from: number, count: number) =>
  Array.from(
    { length: count },
    (_, i) => ({
      path: `d${(from + i) % 7}/f${from + i}`,
      body: `${from + i}`,
    }),
  );

Deno.test("gzip on two cores gives the bytes that one core gives", async () => {
  const body = noise(2 ** 24).map((byte, i) => i < 2 ** 23 ? byte & 15 : byte);
  const options = { compression: "gzip", level: 1, mtime: MTIME } as const;
  const tasks = await countingTasks(async () =>
    assertEquals(
      await bytesOf(writeTar([{ path: "a", body }], options)),
      buildTar([{ path: "a", body }], options),
    )
  );
  assertEquals(tasks > 0, HAS_CORES);
});

for (
  const compression of HAS_ZSTD ? ["gzip", "zstd"] as const : ["gzip"] as const
) {
  diskTest(
    `${compression} buffers are freed behind an extraction, never behind a reader`,
    async (directory) => {
      // Headers, PAX records and bodies all come to lie across the buffers' edges.
      const entries = Array.from({ length: 400 }, (_, i) => ({
        path: `${"é".repeat(i % 100)}${i}`,
        body: noise(i % 100 === 0 ? 600_000 : i * 37, i + 1),
      }));
      const bytes = buildTar(entries, { compression });
      const kept = [];
      for await (const entry of readTar(bytes)) kept.push(await entry.bytes());
      await extract(bytes, directory);
      for (const [i, { path, body }] of entries.entries()) {
        assertEquals(kept[i], body);
        assertEquals(Deno.readFileSync(`${directory}/${path}`), body);
      }
    },
  );
}

diskTest(
  "the writer frees neither a caller's body nor what a plug-in holds",
  async (directory) => {
    const body = noise(2 ** 17);
    const entries = [...files(0, 500), { path: "a", body }, ...files(500, 500)];
    const plain = buildTar(entries, { mtime: MTIME });
    const holding = {
      name: "holding",
      async *compress(input: AsyncIterable<Uint8Array>) {
        yield* await Array.fromAsync(input);
      },
    };
    for (const compression of [undefined, "gzip", holding] as const) {
      await saveTar(`${directory}/a`, entries, { compression, mtime: MTIME });
      assertEquals(
        parseTar(Deno.readFileSync(`${directory}/a`)),
        parseTar(plain),
      );
      assertEquals(body, noise(2 ** 17));
    }
  },
);
