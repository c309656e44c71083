// HTTP as real hosts speak it, played on loopback.

import { assert, assertEquals, assertRejects } from "@std/assert";
import { extract } from "../../../io/fs/mod.ts";
import { openTar, type TarArchive } from "../../../mod.ts";
import { archiveOf, fails, noise } from "../../support/archives.ts";
import { RangeFile, serving } from "../../support/server.ts";
import { diskTest } from "../../support/system.ts";

const BYTES = archiveOf(
  ...[1, 2, 3, 4, 5].map((n) => ({ path: `${n}`, body: noise(1e5, n) })),
);
const file = new RangeFile(BYTES);
const status = (status: number, headers = {}) =>
  new Response(null, { status, headers });

async function readsAll(archive: TarArchive) {
  assertEquals([...archive].length, 5);
  for (const entry of archive) {
    assertEquals(await entry.bytes(), noise(1e5, +entry.path));
  }
}

Deno.test("passing failures are tried again", async () => {
  const cut = (request: Request) => {
    const { headers } = file.handle(request);
    return new Response("short", { status: 206, headers });
  };
  const failures = [
    () => status(429, { "retry-after": "0" }),
    () => status(503),
    cut,
  ];
  let count = 0;
  await serving(
    (request) =>
      (++count % 2 ? undefined : failures.shift())?.(request) ??
        file.handle(request),
    async (url) => readsAll(await openTar(url)),
  );
  assertEquals(failures, []);
});

Deno.test("tries are bounded, and a wait obeys the signal", async () => {
  for (
    const [code, wait, tries] of [[500, "0", 4], [429, "3600", 1], [
      404,
      "0",
      1,
    ]] as const
  ) {
    let count = 0;
    await serving(
      () => (count++, status(code, { "retry-after": wait })),
      (url) => fails(() => openTar(url), "io", `${code}`),
    );
    assertEquals(count, tries);
  }
  const aborter = new AbortController();
  const busy = () => {
    setTimeout(() => aborter.abort(new RangeError("stop")), 30);
    return status(503, {
      "retry-after": new Date(Date.now() + 50_000).toUTCString(),
    });
  };
  await serving(
    busy,
    (url) => assertRejects(() => openTar(url, aborter), RangeError),
  );
});

Deno.test("a redirect is kept until it expires, and credentials stay at home", async () => {
  let [hops, served] = [0, 0];
  const cdn = (request: Request) => {
    if (request.headers.has("x-key") || request.headers.has("authorization")) {
      return status(400);
    }
    const isExpired = ++served > 4 && request.url.endsWith("?1");
    return isExpired ? status(403) : file.handle(request);
  };
  await serving(cdn, (to) =>
    serving(
      ({ headers }) =>
        headers.has("authorization")
          ? status(302, { location: `${to}?${++hops}` })
          : status(401),
      async (url) => {
        await readsAll(
          await openTar(url, { headers: { authorization: "a", "x-key": "k" } }),
        );
        assertEquals(hops, 2);
        const signing = (url: URL, init: RequestInit) =>
          fetch(url, {
            ...init,
            headers: [...new Headers(init.headers), ["authorization", "a"]],
          });
        await readsAll(await openTar(url, { fetch: signing }));
      },
    ));
});

Deno.test("a redirect to a file, or in a loop, is refused", async () => {
  for (const location of ["file:///a.tar", "/a.tar"]) {
    await serving(
      () => status(302, { location }),
      (url) => fails(() => openTar(url), "io", "redirects"),
    );
  }
});

Deno.test("a small file may come whole, and an empty encoding is none", async () => {
  await serving(
    () => new Response(archiveOf({ path: "a" })),
    async (url) => assertEquals([...await openTar(url)].length, 1),
  );
  const stored = Object.assign(new RangeFile(BYTES), {
    headers: { "content-encoding": "" },
  });
  await serving(stored.handle, async (url) => readsAll(await openTar(url)));
});

Deno.test("no error shows a query, not even in its cause", async () => {
  // The last try gives the error. The others are spent without their waits.
  let retries = 3;
  const fetch = (url: URL) =>
    retries-- > 0
      ? Promise.resolve(status(503, { "retry-after": "0" }))
      : Promise.reject(
        new TypeError("failed", { cause: new Error(`for url (${url})`) }),
      );
  const errors = [
    await fails(
      () => openTar(new URL("http://localhost/a?SECRET"), { fetch }),
      "io",
      "for url",
    ),
  ];
  await serving(
    () => status(403),
    async (url) =>
      errors.push(
        await fails(() => openTar(new URL("?SECRET", url)), "io", "403"),
      ),
  );
  assert(!Deno.inspect(errors).includes("SECRET"));
});

Deno.test("a new Last-Modified is a change, unless a strong ETag says otherwise", async () => {
  for (const etag of ['W/"1"', '"1"']) {
    const stored = new RangeFile(BYTES);
    stored.headers = { etag, "last-modified": new Date(0).toUTCString() };
    await serving(stored.handle, async (url) => {
      const archive = await openTar(url);
      stored.headers["last-modified"] = new Date(1000).toUTCString();
      if (etag === '"1"') await readsAll(archive);
      else await fails(() => readsAll(archive), "io", "changed");
    });
  }
});

Deno.test("a 200 with Content-Range is a part, and not the whole file", async () => {
  await serving((request) => {
    const { body, headers } = file.handle(request);
    return new Response(body, { headers });
  }, async (url) => readsAll(await openTar(url)));
});

diskTest(
  "the user's fetch is called only for the URL's own origin",
  async (out) => {
    const seen = new Set<string>();
    const cdn = (request: Request) => {
      seen.add(
        `${request.headers.get("x-token")} ${request.headers.get("x-version")}`,
      );
      return request.headers.has("range")
        ? file.handle(request)
        : new Response(BYTES);
    };
    await serving(cdn, async (to) => {
      const url = new URL("http://localhost/a.tar");
      const called = new Set<string>();
      const options = {
        headers: { "x-version": "1" },
        fetch(url: URL, init: RequestInit) {
          called.add(url.href);
          (init.headers as Headers).set("x-token", "secret");
          return Promise.resolve(Response.redirect(to));
        },
      };
      await readsAll(await openTar(url, options));
      assertEquals((await extract(url, out, options)).files, 5);
      assertEquals([[...called], [...seen]], [[url.href], ["null null"]]);
    });
  },
);

diskTest("the user's Range goes on to another origin", async (out) => {
  const stored = new RangeFile(
    new Uint8Array([...noise(512), ...archiveOf({ path: "a" })]),
  );
  const headers = { range: "bytes=512-99999" };
  await serving(
    stored.handle,
    (to) =>
      serving(
        () => Response.redirect(to),
        (url) => extract(url, out, { headers }),
      ),
  );
  assertEquals([...Deno.readDirSync(out)].map(({ name }) => name), ["a"]);
});

Deno.test("a query with brackets in it is left out of a message whole", async () => {
  const fetch = (url: URL) =>
    Promise.reject(new Deno.errors.PermissionDenied(`for url (${url})`));
  const url = new URL("http://localhost/a?name=a(1).tar&signature=SECRET");
  const error = await fails(() => openTar(url, { fetch }), "io", "for url");
  assert(!Deno.inspect(error).includes("SECRET"));
});

Deno.test("an expired redirect is renewed, whatever status tells of that", async () => {
  for (const code of [400, 404, 498, 503]) {
    let token = 0;
    const fetch = (url: URL, init: RequestInit) =>
      Promise.resolve(
        url.pathname === "/a.tar"
          ? status(302, { location: `/${token}` })
          : url.pathname === `/${token}`
          ? file.handle(new Request(url, init))
          : status(code, { "retry-after": "0" }),
      );
    const archive = await openTar(new URL("http://localhost/a.tar"), { fetch });
    token++;
    await readsAll(archive);
  }
});

Deno.test("a request that stays silent for timeout is aborted, and made again", async () => {
  const signals: AbortSignal[] = [];
  const fetch = (url: URL, init: RequestInit) =>
    signals.push(init.signal!) === 2
      ? new Promise<never>(() => {})
      : Promise.resolve(file.handle(new Request(url, init)));
  const url = new URL("http://localhost/a.tar");
  await readsAll(await openTar(url, { fetch, timeout: 250 }));
  assertEquals(signals[1].reason.code, "io");
  await assertRejects(
    () => openTar(url, { fetch, timeout: 0 }),
    TypeError,
    "timeout",
  );
});

Deno.test("a range that breaks off goes on from where it stopped", async () => {
  let sent = 0;
  const fetch = async (url: URL, init: RequestInit) => {
    const response = file.handle(new Request(url, init));
    const bytes = (await response.bytes()).slice(0, 10_000);
    sent += bytes.length;
    return new Response(bytes, response);
  };
  const url = new URL("http://localhost/a.tar");
  const entry = await (await openTar(url, { fetch })).get("2");
  sent = 0;
  assertEquals(await entry!.bytes(), noise(1e5, 2));
  assertEquals(sent, 1e5);
});

diskTest(
  "an error has the server's status, if that was the cause",
  async (out) => {
    await serving(() => status(404), async (url) => {
      assertEquals((await fails(() => openTar(url), "io")).status, 404);
      assertEquals((await fails(() => extract(url, out), "io")).status, 404);
    });
    await serving(() => new Response(BYTES), async (url) => {
      assertEquals(
        (await fails(() => openTar(url), "not-seekable")).status,
        undefined,
      );
    });
  },
);

Deno.test("headers that cannot be used are refused, and not shown", async () => {
  await serving(file.handle, async (url) => {
    const cases = [{ range: "bytes=512-" }, { authorization: "SECRET\nx" }];
    for (const headers of cases as never[]) {
      const error = await assertRejects(
        () => openTar(url, { headers }),
        TypeError,
      );
      assert(!error.message.includes("SECRET"));
    }
  });
});

Deno.test("a time in the very second of a change is no validator", async () => {
  const named = (path: string) =>
    archiveOf({ path: "first", body: noise(1e5, 1) }, { path, body: "x" });
  const changing = new RangeFile(named("public"));
  const now = new Date().toUTCString();
  changing.headers = { "last-modified": now, date: now };
  await serving(changing.handle, async (url) => {
    const [, entry] = await openTar(url);
    changing.bytes = named("hidden");
    await fails(() => entry.text(), "io", "changed");
  });
});
