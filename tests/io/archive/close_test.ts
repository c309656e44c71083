import { assert, assertEquals } from "@std/assert";
import { gzipSync } from "node:zlib";
import { type ArchiveEntry, openTar, type TarArchive } from "../../../mod.ts";
import { archiveOf, fails, noise } from "../../support/archives.ts";
import { RangeFile } from "../../support/server.ts";
import { diskTest } from "../../support/system.ts";

const ADDRESS = new URL("http://localhost/a.tar");
const TAR = archiveOf(
  ...[1, 2, 3].map((n) => ({ path: `${n}`, body: noise(1e5, n) })),
  { path: "empty" },
);
const BOTH = [TAR, new Uint8Array(gzipSync(TAR))];
const isClosed = (read: () => unknown) => fails(read, "stale-entry", "closed");

Deno.test("reads reject once the archive is closed, though their bytes were cached", async () => {
  for (const bytes of BOTH) {
    const archive = await openTar(bytes);
    const entries = [...archive];
    assertEquals(await entries[0].bytes(), noise(1e5, 1));
    await archive.close();
    await archive.close();
    await isClosed(() => archive.get("1"));
    for (const entry of entries) {
      await isClosed(() => entry.bytes());
      await isClosed(() => entry.slice(0, 1).text());
      await isClosed(() => entry.readable.getReader().read());
    }
  }
});

Deno.test("closing ends a request that is under way, and one that waits to retry", async () => {
  const busy = { status: 503, headers: { "retry-after": "50" } };
  const answers = [
    () => new Promise<never>(() => {}),
    () => Promise.resolve(new Response(null, busy)),
  ];
  for (const file of BOTH.map((bytes) => new RangeFile(bytes))) {
    for (const answer of answers) {
      const asked = Promise.withResolvers<AbortSignal>();
      let isOpen = false;
      const fetch = (url: URL, init: RequestInit) =>
        isOpen
          ? (asked.resolve(init.signal!), answer())
          : Promise.resolve(file.handle(new Request(url, init)));
      const archive = await openTar(ADDRESS, { fetch });
      isOpen = true;
      const reading = isClosed(() => [...archive][1].bytes());
      const signal = await asked.promise;
      await new Promise((resolve) => setTimeout(resolve));
      await archive.close();
      await reading;
      assert(signal.aborted);
    }
  }
});

Deno.test("await using closes an archive, which is still a TarArchive", async () => {
  let entry: ArchiveEntry;
  {
    await using archive = await openTar(TAR);
    [entry] = archive satisfies TarArchive;
    assertEquals(await entry.bytes(), noise(1e5, 1));
  }
  await isClosed(() => entry.bytes());
});

diskTest(
  "closing leaves the user's file open, and the user's signal alone",
  async (directory) => {
    Deno.writeFileSync(`${directory}/a.tar`, TAR);
    using file = Deno.openSync(`${directory}/a.tar`);
    const { signal } = new AbortController();
    await (await openTar(file, { signal })).close();
    assertEquals([...await openTar(file, { signal })].length, 4);
  },
);
