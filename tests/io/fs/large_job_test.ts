// Jobs large enough for a second core give what small ones would.

import { assertEquals, assertRejects } from "@std/assert";
import { extract, pack, saveTar } from "../../../io/fs/mod.ts";
import { Helper } from "../../../io/stream/worker.ts";
import { buildTar, parseTar, readTar, writeTar } from "../../../mod.ts";
import {
  archiveOf,
  bytesOf,
  fails,
  hardlink,
  MTIME,
  noise,
  symlink,
} from "../../support/archives.ts";
import { diskTest, HAS_ZSTD, snapshot } from "../../support/system.ts";

const pause = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));
const files = (from: number, count: number) =>
  Array.from(
    { length: count },
    (_, i) => ({
      path: `d${(from + i) % 7}/f${from + i}`,
      body: `${from + i}`,
    }),
  );

const HAS_CORES = navigator.hardwareConcurrency > 1;
/** The helper that was last asked for, until it has had a task. */
let asked: Helper<unknown, unknown> | undefined;

/** Runs a job, and checks that a worker took part wherever there are two cores. */
async function helped<T>(job: () => Promise<T>) {
  const { run, hasRoom } = Helper.prototype;
  let tasks = 0;
  Helper.prototype.run = function (...args) {
    tasks++;
    asked = undefined;
    return run.apply(this, args);
  };
  Helper.prototype.hasRoom = function (max) {
    if (tasks === 0 && HAS_CORES) asked = this;
    return hasRoom.call(this, max);
  };
  try {
    return await job();
  } finally {
    Object.assign(Helper.prototype, { run, hasRoom });
    assertEquals(tasks > 0, HAS_CORES);
  }
}

/** Holds a job back until the worker that it asked for has started. */
async function ready() {
  for (let i = 0; i < 1000 && asked?.hasRoom(Infinity) === false; i++) {
    await pause(10);
  }
}

async function* paced(
  chunks: Iterable<Uint8Array> | AsyncIterable<Uint8Array>,
) {
  for await (const chunk of chunks) {
    for (let at = 0; at < chunk.length; at += 2 ** 16) {
      await ready();
      yield chunk.subarray(at, at + 2 ** 16);
    }
  }
}

/** A source that seems to have much more to come. */
const endless = (bytes: Uint8Array) =>
  Object.assign(paced([bytes]), { size: 2 ** 30 });

diskTest(
  "a worker is asked for only where enough files seem to be left",
  async (out) => {
    const { hasRoom } = Helper.prototype;
    let isAsked = false;
    Helper.prototype.hasRoom = () => !(isAsked = true);
    const asks = async (source: Parameters<typeof extract>[0]) => {
      isAsked = false;
      const directory = Deno.makeTempDirSync({ dir: out });
      let count = 0;
      await extract(source, directory, { filter: () => count++ < 1000 });
      return isAsked;
    };
    try {
      const [some, many] = [3000, 9000].map((count) =>
        buildTar(files(0, count))
      );
      Deno.writeFileSync(`${out}/many.tar`, many);
      assertEquals(await asks(some), false);
      assertEquals(await asks(many), true);
      assertEquals(await asks(`${out}/many.tar`), true);
      assertEquals(await asks(ReadableStream.from([many])), false);
    } finally {
      Helper.prototype.hasRoom = hasRoom;
    }
  },
);

diskTest(
  "order holds between the cores: the last of a name wins, and links find their files",
  async (out) => {
    const entries: Parameters<typeof archiveOf> = files(0, 800);
    for (let i = 0; i < 8; i++) {
      const batch = files(1000 + 200 * i, 200);
      const [a, b, c, d] = [0, 50, 170, 199].map((at) => batch[at].path);
      const next = [{ path: a, body: "again" }, hardlink(`h${i}`, d), {
        path: `${c}/`,
      }, symlink(b, "x")];
      entries.push(
        { path: `d0/old${i}`, mtime: new Date(-5000) },
        ...batch,
        ...next.slice(i % 4),
        ...next.slice(0, i % 4),
      );
    }
    const bytes = archiveOf(...entries);
    const report = await helped(() => extract(endless(bytes), `${out}/two`));
    assertEquals(
      report,
      await extract(bytes, `${out}/one`, { onProgress() {} }),
    );
    assertEquals(
      snapshot(`${out}/two`, { full: true }),
      snapshot(`${out}/one`, { full: true }),
    );
  },
);

diskTest(
  "a file that the worker cannot write fails the call, and a cut leaves only whole files",
  async (out) => {
    const bytes = archiveOf(
      ...files(0, 900),
      { path: `d0/${"n".repeat(300)}` },
      ...files(900, 400),
    );
    await helped(() =>
      fails(() => extract(endless(bytes), `${out}/1`), "io", "too long")
    );
    await helped(() =>
      fails(
        () => extract(endless(bytes.subarray(0, 880 * 1024 + 513)), `${out}/2`),
        "truncated",
      )
    );
    const lines = snapshot(`${out}/2`).filter((line) => !line.endsWith("/"));
    assertEquals(
      lines.sort(),
      files(0, 880).map(({ path, body }) => `${path}: ${body}`).sort(),
    );
  },
);

diskTest(
  "files that are read ahead pack the same, and a change is still noticed",
  async (cwd) => {
    const expected = files(0, 4500);
    await extract(archiveOf(...expected), cwd);
    const packed = (options = {}) =>
      helped(() =>
        bytesOf(ReadableStream.from(paced(pack(".", { cwd, ...options }))))
      );
    const found = parseTar(await packed()).filter(({ type }) =>
      type === "file"
    );
    assertEquals(
      found.map((e) => `${e.path} ${new TextDecoder().decode(e.body)}`),
      expected.map((e) => `./${e.path} ${e.body}`).sort(),
    );
    const filter = (
      { path }: { path: string },
    ) => (path === "./d6/f97" && Deno.truncateSync(`${cwd}/${path}`, 1), true);
    await assertRejects(() => packed({ filter }), Error, "shrank");
  },
);

Deno.test("gzip on two cores gives the bytes that one core gives", async () => {
  const body = noise(2 ** 24).map((byte, i) => i < 2 ** 23 ? byte & 15 : byte);
  const options = { compression: "gzip", level: 1, mtime: MTIME } as const;
  const bytes = await helped(() =>
    bytesOf(
      writeTar(
        [{ path: "a", size: body.length, body: paced([body]) }],
        options,
      ),
    )
  );
  assertEquals(bytes, buildTar([{ path: "a", body }], options));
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
