// `extract` from a URL, which reads in order and resumes.

import { assertEquals } from "@std/assert";
import { extract } from "../../../io/fs/mod.ts";
import { archiveOf, fails, noise } from "../../support/archives.ts";
import { diskTest, sha256, snapshot } from "../../support/system.ts";

const URL_ = "http://localhost/a.tar";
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
    return Promise.resolve(answer(Number(range?.match(/\d+/)![0] ?? 0)));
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
    await extract(URL_, out, { fetch });
    assertEquals(snapshot(out), EXPECTED);
    assertEquals(ranges, [null, "bytes=2048-", "bytes=4096-"]);
  },
);

diskTest(
  "a part of a file of unknown size is taken only if a range was asked for",
  async (out) => {
    const start = () => new Response(TAR.slice(0, STEP), part(0, STEP, "*"));
    const { fetch: confused } = answering(start);
    await fails(() => extract(URL_, out, { fetch: confused }), "io", "206");

    const { ranges, fetch } = answering((start) =>
      new Response(
        start ? TAR.slice(start) : cut(TAR.subarray(0, STEP)),
        part(start, TAR.length, "*"),
      )
    );
    await extract(URL_, out, { fetch, headers: { range: "bytes=0-" } });
    assertEquals(snapshot(out), EXPECTED);
    assertEquals(ranges, ["bytes=0-", "bytes=2048-"]);
  },
);
