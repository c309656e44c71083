// `extract` from a URL, which reads in order and resumes.

import { assert, assertEquals } from "@std/assert";
import { extract } from "../../../io/fs/mod.ts";
import { archiveOf, fails, noise } from "../../support/archives.ts";
import { diskTest, sha256, snapshot } from "../../support/system.ts";

const ADDRESS = "http://localhost/a.tar";
/** Each entry takes this much, so a copy that stops at a multiple looks whole. */
const STEP = 2048;
const filesOf = (seed: number) =>
  [0, 1, 2, 3, 4, 5].map((n) => (
    { path: `f${n}`, body: noise(STEP - 512, seed + n) }
  ));
const TAR = archiveOf(...filesOf(1));
const EXPECTED = filesOf(1).map(({ path, body }) => `${path}: ${sha256(body)}`);
const STRONG = { etag: '"1"' };

/** A body that gives some bytes, and then fails. */
function cut(bytes: Uint8Array) {
  const chunks = [bytes.slice()];
  return new ReadableStream({
    pull: (controller) =>
      chunks[0]
        ? controller.enqueue(chunks.pop())
        : controller.error(new TypeError("connection reset")),
  }, { highWaterMark: 0 });
}

function part(start: number, end: number, total: unknown = TAR.length) {
  const range = `bytes ${start}-${end - 1}/${total}`;
  return { status: 206, headers: { ...STRONG, "content-range": range } };
}

/** A `fetch` that notes each Range, and answers by where that starts. */
function answering(answer: (start: number) => Response) {
  const ranges: (string | null)[] = [];
  const fetch = (_: URL, { headers }: RequestInit) => {
    const range = new Headers(headers).get("range");
    ranges.push(range);
    return Promise.resolve(answer(Number(range?.match(/\d+/)?.[0] ?? 0)));
  };
  return { ranges, fetch };
}

diskTest(
  "a download goes on to a size that only a later response states",
  async (out) => {
    const { ranges, fetch } = answering((start) => {
      if (start === 0) {
        return new Response(cut(TAR.subarray(0, STEP)), { headers: STRONG });
      }
      const end = start === STEP ? 2 * STEP : TAR.length;
      return new Response(TAR.slice(start, end), part(start, end));
    });
    await extract(ADDRESS, out, { fetch });
    assertEquals(snapshot(out), EXPECTED);
    assertEquals(ranges, [null, "bytes=2048-", "bytes=4096-13311"]);
  },
);

diskTest(
  "a part of a file of unknown size is taken only if a range was asked for",
  async (out) => {
    const start = () => new Response(TAR.slice(0, STEP), part(0, STEP, "*"));
    const { fetch: confused } = answering(start);
    await fails(() => extract(ADDRESS, out, { fetch: confused }), "io", "206");

    const { ranges, fetch } = answering((start) =>
      new Response(
        start ? TAR.slice(start) : cut(TAR.subarray(0, STEP)),
        part(start, TAR.length, "*"),
      )
    );
    await extract(ADDRESS, out, { fetch, headers: { range: "bytes=0-" } });
    assertEquals(snapshot(out), EXPECTED);
    assertEquals(ranges, ["bytes=0-", "bytes=2048-"]);
  },
);

diskTest("a download resumes for as long as it makes progress", async (out) => {
  const { ranges, fetch } = answering((start) =>
    new Response(
      cut(TAR.subarray(start, start + 2000)),
      start ? part(start, TAR.length) : { headers: STRONG },
    )
  );
  await extract(ADDRESS, out, { fetch });
  assertEquals(snapshot(out), EXPECTED);
  assertEquals(
    ranges.slice(0, 7),
    [
      null,
      "bytes=2000-",
      ...[4, 6, 8, 10, 12].map((n) => `bytes=${n}000-13311`),
    ],
  );
});

diskTest("a download resumes from a server that ignores Range", async (out) => {
  const { fetch } = answering((start) =>
    new Response(start ? TAR : cut(TAR.subarray(0, 3000)), { headers: STRONG })
  );
  await extract(ADDRESS, out, { fetch });
  assertEquals(snapshot(out), EXPECTED);
});

diskTest(
  "a download never resumes across a change of the file",
  async (out) => {
    const other = archiveOf(...filesOf(9));
    const { fetch } = answering((start) => {
      if (!start) {
        return new Response(cut(TAR.subarray(0, STEP)), { headers: STRONG });
      }
      const { status, headers } = part(start, other.length);
      return new Response(other.slice(start), {
        status,
        headers: { ...headers, etag: '"2"' },
      });
    });
    await fails(() => extract(ADDRESS, out, { fetch }), "io", "changed");
    assert(snapshot(out).every((line) => line === EXPECTED[0]));
  },
);

diskTest("a download resumes only under a strong validator", async (out) => {
  const [then, now] = [0, 5000].map((ms) => new Date(ms).toUTCString());
  const cases: [Record<string, string>, boolean][] = [
    [{}, false],
    [{ etag: 'W/"1"' }, false],
    [{ "last-modified": now, date: now }, false],
    [{ "last-modified": then, date: now }, true],
  ];
  for (const [headers, resumes] of cases) {
    const { ranges, fetch } = answering((start) =>
      new Response(start ? TAR : cut(TAR.subarray(0, STEP)), { headers })
    );
    if (resumes) await extract(ADDRESS, out, { fetch });
    else await fails(() => extract(ADDRESS, out, { fetch }), "io", "reset");
    assertEquals(ranges.length, resumes ? 2 : 1);
  }
  assertEquals(snapshot(out), EXPECTED);
});

diskTest(
  "a body that falls silent is cancelled, and the error names timeout",
  async (out) => {
    let isCancelled = false;
    const { fetch } = answering(() =>
      new Response(
        new ReadableStream({
          start: (controller) => controller.enqueue(TAR.slice(0, 9)),
          cancel: () => void (isCancelled = true),
        }),
      )
    );
    const options = { fetch, timeout: 20 };
    await fails(
      () => extract(ADDRESS, out, options),
      "io",
      "20 ms; raise timeout",
    );
    assert(isCancelled);
  },
);
