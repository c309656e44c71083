// Installing a download: URLs, integrity, atomic and progress.

import { assert, assertEquals, assertRejects } from "@std/assert";
import { createHash } from "node:crypto";
import { open } from "node:fs/promises";
import { pathToFileURL } from "node:url";
import { gzipSync } from "node:zlib";
import {
  extract,
  extractEntry,
  type TarProgress,
} from "../../../../io/fs/mod.ts";
import { openTar, parseTar, readTar } from "../../../../mod.ts";
import {
  archiveOf,
  chunked,
  fails,
  join,
  noise,
  stalling,
  texts,
} from "../../../support/archives.ts";
import { serving } from "../../../support/server.ts";
import {
  diskTest,
  DROP_ROOT,
  run,
  script,
  sh,
  snapshot,
} from "../../../support/system.ts";

const TAR = archiveOf({ path: "p/d/", mode: 0o555 }, {
  path: "p/d/a",
  body: "A",
}, { path: "p/big", body: noise(5e5) });
const TGZ = join(gzipSync(TAR));
const sri = (bytes: Uint8Array, name = "sha256") =>
  `${name}-${createHash(name).update(bytes).digest("base64")}`;
const paths = (directory: string) =>
  snapshot(directory).map((line) => line.split(":")[0]);

diskTest(
  "a URL is fetched, checked and installed, with progress against its length",
  async (cwd) => {
    const events: TarProgress[] = [];
    await serving(
      ({ headers }) =>
        new Response(TGZ, { status: headers.has("x-key") ? 200 : 403 }),
      async (url) => {
        await fails(
          () => extract(url, `${cwd}/tool`, { atomic: true }),
          "io",
          "403",
        );
        await extract(url.href, pathToFileURL(`${cwd}/opt/tool`), {
          strip: 1,
          headers: { "x-key": "k" },
          integrity: sri(TGZ, "sha512"),
          atomic: true,
          onProgress: (
            event,
          ) => (events.push(event), assert(!paths(cwd).includes("opt/tool/"))),
        });
      },
    );
    assertEquals(paths(cwd), [
      "opt/",
      "opt/tool/",
      "opt/tool/big",
      "opt/tool/d/",
      "opt/tool/d/a",
    ]);
    const shares = events.map(({ sourceBytes, sourceSize }) =>
      sourceBytes! / sourceSize!
    );
    assertEquals(shares, shares.toSorted());
    assert(
      shares[0] < 0.5 && shares.at(-1)! > 0.99 && shares.at(-1)! <= 1,
      `${shares}`,
    );
  },
);

diskTest("integrity covers every byte of any source", async (cwd) => {
  const padded = join(TAR, new Uint8Array(2 ** 25), "x");
  Deno.writeFileSync(`${cwd}/a.tar`, padded);
  for (
    const source of [
      () => padded,
      () => `${cwd}/a.tar`,
      () => chunked(padded, 2 ** 20),
    ]
  ) {
    const options = { members: ["p/d"] };
    await extract(source(), `${cwd}/out`, {
      ...options,
      integrity: sri(padded),
    });
    await fails(
      () =>
        extract(source(), `${cwd}/out`, { ...options, integrity: sri(TAR) }),
      "bad-checksum",
      sri(padded),
    );
  }
});

diskTest(
  "the strongest hash decides, and one that cannot be read never passes",
  async (out) => {
    const [right, wrong] = [sri(TGZ, "sha384"), sri(TAR, "sha384")];
    await extract(TGZ, out, {
      integrity: `md5-x ${sri(TAR)} ${wrong} ${right}?option`,
    });
    await fails(
      () => extract(TGZ, out, { integrity: `${sri(TGZ)} ${wrong}` }),
      "bad-checksum",
    );
    for (
      const integrity of [
        "",
        sri(TGZ, "sha1"),
        `sha256-${"0".repeat(64)}`,
        null as never,
      ]
    ) {
      await assertRejects(
        () => extract(TGZ, out, { integrity }),
        TypeError,
        "base 64",
      );
    }
    for (
      const other of [
        TGZ.with(20, ~TGZ[20]),
        TGZ.subarray(0, 999),
        join("<html>"),
      ]
    ) {
      await fails(
        () => extract(other, out, { integrity: right }),
        "bad-checksum",
        "integrity",
      );
    }
  },
);

for (
  const setUp of [
    ":",
    "mkdir -p a/tool; chmod 750 a/tool",
    "mkdir -p a real; ln -s ../real a/tool",
  ]
) {
  diskTest(
    `atomic leaves all as it was after a failure or an abort (${setUp})`,
    async (cwd) => {
      await sh(setUp, { cwd });
      const [tool, before] = [`${cwd}/a/tool`, snapshot(cwd, { full: true })];
      await fails(
        () => extract(TAR.subarray(0, 9000), tool, { atomic: true }),
        "truncated",
      );
      await fails(
        () => extract(TAR, tool, { atomic: true, integrity: sri(TGZ) }),
        "bad-checksum",
      );
      await fails(
        () =>
          extract(archiveOf({ path: "n".repeat(300) }), tool, { atomic: true }),
        "io",
        "/n",
      );
      const signal = AbortSignal.timeout(20);
      await assertRejects(() =>
        extract(stalling(TAR.subarray(0, 9000)).stream, tool, {
          atomic: true,
          signal,
        })
      );
      assertEquals(snapshot(cwd, { full: true }), before);
      await extract(TAR, tool, { atomic: true, strip: 1, fsync: true });
      assertEquals(paths(tool), ["big", "d/", "d/a"]);
      if (setUp.includes("750")) {
        assertEquals(Deno.statSync(tool).mode! & 0o777, 0o750);
      }
      await fails(
        () => extract(TAR, tool, { atomic: true }),
        "io",
        "not empty",
      );
    },
  );
}

diskTest(
  "atomic works in the working directory, and with permission for the directory alone",
  async (cwd) => {
    await sh("mkdir here; chmod 777 . here", { cwd });
    Deno.writeFileSync(`${cwd}/a.tar`, TAR);
    const job = (to: string) =>
      `const bytes = Deno.readFileSync("${cwd}/a.tar");
    await fs.extract(bytes, "${to}", { atomic: true, members: ["p", "none"] }).catch(() => {});
    await fs.extract(bytes, "${to}", { atomic: true, strip: 1 });
    console.log(Deno.readTextFileSync("${to}/d/a"));`;
    const results = [
      await run(script(cwd, DROP_ROOT + job(".")), { cwd: `${cwd}/here` }),
      await run(
        script(cwd, job("tool"), [
          "--allow-read=tool,a.tar",
          "--allow-write=tool",
        ]),
        { cwd },
      ),
    ];
    assertEquals(results.map(({ out, err }) => out + err), ["A\n", "A\n"]);
    for (const name of ["here", "tool"]) {
      assertEquals(paths(`${cwd}/${name}`), ["big", "d/", "d/a"]);
    }
  },
);

diskTest(
  "an entry of either reader and a FileHandle are sources",
  async (cwd) => {
    const inner = archiveOf({ path: "a", body: "A" });
    const outer = archiveOf({ path: "inner.tar", body: inner });
    for await (const entry of readTar(outer)) {
      assertEquals(
        await texts(entry),
        ["a: A"],
      );
    }
    const [entry] = await openTar(outer);
    assertEquals(await texts(entry), ["a: A"]);
    Deno.writeFileSync(`${cwd}/a.tar`, TGZ);
    const handle = await open(`${cwd}/a.tar`);
    assertEquals((await extract(handle, `${cwd}/out`)).files, 2);
    await assertRejects(() => handle.stat());
  },
);

diskTest("an abort stops the search for a mismatch", async (out) => {
  const aborter = new AbortController();
  async function* endless() {
    for (let chunks = 0;; chunks++) {
      if (chunks === 9) aborter.abort(new RangeError("stop"));
      yield noise(1024);
    }
  }
  const options = { integrity: sri(TGZ), signal: aborter.signal };
  await assertRejects(() => extract(endless(), out, options), RangeError);
});

diskTest("a FileHandle has a sourceSize under integrity too", async (cwd) => {
  Deno.writeFileSync(`${cwd}/a.tar`, TAR);
  const sizes = new Set();
  await extract(await open(`${cwd}/a.tar`), `${cwd}/out`, {
    integrity: `sha256-${createHash("sha256").update(TAR).digest("base64")}`,
    onProgress: ({ sourceSize }) => sizes.add(sourceSize),
  });
  assertEquals([...sizes], [TAR.length]);
});

diskTest(
  "extractEntry refuses an entry that has lost its content",
  async (cwd) => {
    const entry = { ...parseTar(TAR)[1], body: undefined } as never;
    await fails(() => extractEntry(entry, cwd), "size-mismatch");
  },
);

diskTest(
  "extractEntry cancels the stream of an entry it refuses",
  async (cwd) => {
    const { stream: readable, state } = stalling(TAR);
    const entry = {
      ...parseTar(TAR)[1],
      path: "../a",
      body: undefined,
      readable,
    } as never;
    await fails(() => extractEntry(entry, cwd), "unsafe-path");
    assert(state.cancelled);
  },
);

diskTest("part of a file is not taken for the whole", async (cwd) => {
  const answer = (from: number) => () =>
    new Response(TAR.slice(from), {
      status: 206,
      headers: {
        "content-range": `bytes ${from}-${TAR.length - 1}/${TAR.length}`,
      },
    });
  await serving(
    answer(1536),
    (url) => fails(() => extract(url, cwd), "io", "206"),
  );
  await serving(
    answer(0),
    async (url) => assertEquals((await extract(url, cwd)).files, 2),
  );
});
