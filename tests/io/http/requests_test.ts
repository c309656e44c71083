// What a request asks for, when it is repeated, and what an error may show of it.

import { assert, assertEquals, assertRejects } from "@std/assert";
import { extract, fileSource, saveTar } from "../../../io/fs/mod.ts";
import { openTar } from "../../../mod.ts";
import { archiveOf, fails, noise } from "../../support/archives.ts";
import { RangeFile, serving } from "../../support/server.ts";
import { diskTest } from "../../support/system.ts";

const BODY = noise(90_000);
const TAR = archiveOf({ path: "noise", body: BODY }, {
  path: "z",
  body: "end",
});

Deno.test("every range is asked for without an encoding, even after a redirect", async () => {
  const file = new RangeFile(TAR);
  const encodings = new Set<string | null>();
  const handle = (request: Request) => {
    encodings.add(request.headers.get("accept-encoding"));
    return file.handle(request);
  };
  await serving(
    handle,
    (storage) =>
      serving(() => Response.redirect(storage), async (url) => {
        // Deno's own fetch adds the header to a range, and Bun's does not.
        const fetch = (url: URL, init: RequestInit) => {
          encodings.add(new Headers(init.headers).get("accept-encoding"));
          return globalThis.fetch(url, init);
        };
        await using archive = await openTar(url, { fetch });
        assertEquals(await (await archive.get("noise"))!.bytes(), BODY);
      }),
  );
  assertEquals([...encodings], ["identity"]);
});

Deno.test("a Content-Encoding that names no compression does not stop ranges", async () => {
  for (const encoding of ["aws-chunked", "binary", "none"]) {
    const file = new RangeFile(TAR);
    file.headers["content-encoding"] = encoding;
    await serving(file.handle, async (url) => {
      await using archive = await openTar(url);
      assertEquals(await (await archive.get("z"))!.text(), "end");
    });
  }
});

/** Stands for a server: the tests below give their own `fetch`. */
const ADDRESS = new URL("http://127.0.0.1/release.tar");

diskTest(
  "a download resumes with ranges that name their last byte",
  async (cwd) => {
    const ranges: (string | null)[] = [];
    const last = TAR.length - 1;
    const fetch = (_: URL, init: RequestInit) => {
      const range = new Headers(init.headers).get("range");
      ranges.push(range);
      const start = Number(range?.match(/\d+/)?.[0] ?? 0);
      const headers = {
        "etag": '"v1"',
        "content-length": `${TAR.length - start}`,
        ...range && { "content-range": `bytes ${start}-${last}/${TAR.length}` },
      };
      const status = range ? 206 : 200;
      const body = TAR.subarray(start, start + 40_000);
      return Promise.resolve(new Response(body, { status, headers }));
    };
    await extract(ADDRESS, cwd, { fetch });
    assertEquals(ranges, [null, `bytes=40000-${last}`, `bytes=80000-${last}`]);
    assertEquals(Deno.readFileSync(`${cwd}/noise`), BODY);
  },
);

/** A `fetch` that gives one refusal and then the archive. It counts its calls. */
function refusingOnce(status: number, headers: Record<string, string>) {
  const file = new RangeFile(archiveOf({ path: "only" }));
  const server = {
    calls: 0,
    fetch(url: URL, init: RequestInit) {
      server.calls++;
      return Promise.resolve(
        server.calls === 1
          ? new Response(null, { status, headers })
          : file.handle(new Request(url, init)),
      );
    },
  };
  return server;
}

Deno.test("a 403 is tried again only if it has Retry-After", async () => {
  const limited = refusingOnce(403, { "retry-after": "0" });
  await using archive = await openTar(ADDRESS, { fetch: limited.fetch });
  assertEquals([[...archive].length, limited.calls], [1, 2]);

  const forbidden = refusingOnce(403, {});
  const { fetch } = forbidden;
  const error = await fails(() => openTar(ADDRESS, { fetch }), "io");
  assertEquals([error.status, forbidden.calls], [403, 1]);
});

Deno.test("a date in Retry-After is measured from the server's Date", async () => {
  const now = "Fri, 01 Jan 2100 00:00:00 GMT";
  const ahead = refusingOnce(429, { "date": now, "retry-after": now });
  await using archive = await openTar(ADDRESS, { fetch: ahead.fetch });
  assertEquals([[...archive].length, ahead.calls], [1, 2]);

  // By our clock this wait is over. By the server's, it is too long to sit out.
  const behind = refusingOnce(429, {
    "date": "Sat, 01 Jan 2000 00:00:00 GMT",
    "retry-after": "Sat, 01 Jan 2000 01:00:00 GMT",
  });
  const { fetch } = behind;
  const error = await fails(() => openTar(ADDRESS, { fetch }), "io");
  assertEquals([error.status, behind.calls], [429, 1]);
});

diskTest(
  "no error shows a password or a query, whatever the scheme",
  async (cwd) => {
    const calls: ((address: string | URL) => unknown)[] = [
      (address) => extract(address, cwd),
      (address) => extract(TAR, address),
      (address) => openTar(address),
      (address) => saveTar(address, []),
      (address) => fileSource(address),
    ];
    await serving(
      () => new Response(null, { status: 401 }),
      async ({ host }) => {
        for (const scheme of ["http", "HTTP", "ftp", "s3", "git+ssh"]) {
          const text = `${scheme}://me:hunter2@${host}/a.tar?token=hunter2`;
          for (const address of [text, new URL(text)]) {
            for (const call of calls) {
              const error = await assertRejects(async () =>
                await call(address)
              );
              const shown = Deno.inspect(error, { depth: 8 });
              assert(!shown.includes("hunter2"), shown);
            }
          }
        }
      },
    );
  },
);
