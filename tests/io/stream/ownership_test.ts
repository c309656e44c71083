// Any source may refill its buffer, any consumer may transfer a chunk, and any
// callback may keep what it was given.

import { assert, assertEquals, assertRejects } from "@std/assert";
import * as fc from "fast-check";
import * as formats from "../../../io/compression/mod.ts";
import { appendTar, extract, pack, saveTar } from "../../../io/fs/mod.ts";
import {
  buildTar,
  type Compression,
  openTar,
  parseTar,
  readTar,
  type TarInput,
  TarStream,
  UntarStream,
  type WriteOptions,
  writeTar,
} from "../../../mod.ts";
import { bytesOf, join, MTIME, noise } from "../../support/archives.ts";
import {
  refilling,
  refillingRanges,
  transferring,
} from "../../support/buffers.ts";
import { diskTest, HAS_ZSTD, sh } from "../../support/system.ts";

/** It keeps all that it is given, and gives all through one buffer. */
async function* awkward(input: AsyncIterable<Uint8Array>) {
  const all = join(...await Array.fromAsync(input)).map((byte) => ~byte);
  yield* refilling(all, 70_000);
}
const plugin: Compression = {
  name: "awkward",
  detect: (head) => head[99] === 255,
  compress: awkward,
  decompress: awkward,
};
const plugins = [plugin, ...Object.values(formats)];

const cases = fc.record({
  sizes: fc.array(fc.constantFrom(0, 1, 700, 40_000, 70_000, 300_000), {
    minLength: 1,
    maxLength: 4,
  }),
  chunk: fc.constantFrom(1500, 2 ** 14, 2 ** 16, 100_001, 2 ** 19),
  ring: fc.constantFrom(1, 2, 5),
  isStream: fc.boolean(),
});
const filesOf = (sizes: number[]) =>
  sizes.map((size, i) => ({
    path: `${"é".repeat(60 * i)}${i}`,
    mtime: MTIME,
    body: noise(size, i + 1),
  }));
const bodies = (tar: Uint8Array) => parseTar(tar).map(({ body }) => body);

type Source = AsyncIterable<Uint8Array>;
async function each<Entry>(
  entries: AsyncIterable<Entry>,
  read: (entry: Entry) => Promise<Uint8Array>,
) {
  const kept = [];
  for await (const entry of entries) kept.push(await read(entry));
  return kept;
}

const READERS: Record<
  string,
  (source: Source, out: string) => Promise<unknown>
> = {
  bytes: (source) => each(readTar(source, { plugins }), (e) => e.bytes()),
  kept: (source) =>
    each(readTar(source, { plugins }), (e) => bytesOf(e.readable)),
  transferred: (source) =>
    each(
      ReadableStream.from(source).pipeThrough(new UntarStream({ plugins })),
      (entry) => transferring(entry.readable!),
    ),
  converted: async (source) =>
    bodies(await transferring(writeTar(readTar(source, { plugins })))),
  async extracted(source, out) {
    const paths: string[] = [];
    await extract(source, out, {
      plugins,
      filter: (e) => paths.push(e.path) > 0,
    });
    return paths.map((path) => Deno.readFileSync(`${out}/${path}`));
  },
};

for (
  const program of [
    "cat",
    "gzip",
    "zstd",
    "xz -0",
    "bzip2",
    "lzip -0",
    "lzma -0",
    "awkward",
  ]
) {
  diskTest(
    `every reader is right behind ${program} and a source that refills`,
    (directory) =>
      fc.assert(
        fc.asyncProperty(cases, async ({ sizes, chunk, ring, isStream }) => {
          const files = filesOf(sizes.slice(0, 3));
          const input = buildTar(files);
          const bytes = program === "awkward"
            ? input.map((byte) => ~byte)
            : (await sh(program, { input })).bytes;
          for (const [name, read] of Object.entries(READERS)) {
            const chunks = refilling(bytes, chunk, ring);
            const source = isStream ? ReadableStream.from(chunks) : chunks;
            const expected = files.map(({ body }) => body);
            assertEquals(await read(source, directory), expected, name);
          }
        }),
        { seed: 11, numRuns: 4 },
      ),
    program === "awkward" ? [] : [program.split(" ")[0]],
  );
}

type Write = (
  inputs: TarInput[],
  options: WriteOptions,
  path: string,
) => Promise<Uint8Array>;

const WRITERS: Record<string, Write> = {
  kept: (inputs, options) => bytesOf(writeTar(inputs, options)),
  transferred: (inputs, options) =>
    transferring(
      ReadableStream.from(inputs).pipeThrough(new TarStream(options)),
    ),
  saved: (inputs, options, path) =>
    saveTar(path, inputs, options).then(() => Deno.readFileSync(path)),
  async appended(inputs, _, path) {
    await saveTar(path, []);
    await appendTar(path, inputs);
    return Deno.readFileSync(path);
  },
};

for (
  const compression of [
    undefined,
    "gzip",
    plugin,
    ...(HAS_ZSTD ? ["zstd" as const] : []),
  ] as const
) {
  const name = typeof compression === "object" ? "a plug-in" : compression;
  diskTest(
    `every writer is right with ${
      name ?? "no compression"
    } and bodies that refill`,
    (directory) =>
      fc.assert(
        fc.asyncProperty(cases, fc.boolean(), async (it, isSized) => {
          const files = filesOf(it.sizes);
          for (const [name, write] of Object.entries(WRITERS)) {
            const inputs = files.map((file) => {
              const chunks = refilling(file.body, it.chunk, it.ring);
              const body = it.isStream ? ReadableStream.from(chunks) : chunks;
              return {
                ...file,
                body,
                size: isSized ? file.body.length : undefined,
              };
            });
            const bytes = await write(
              [...inputs, ...files],
              { compression },
              `${directory}/a`,
            );
            assertEquals(
              await each(readTar(bytes, { plugins }), (entry) => entry.bytes()),
              [...filesOf(it.sizes), ...filesOf(it.sizes)].map(({ body }) =>
                body
              ),
              name,
            );
          }
        }),
        { seed: 12, numRuns: 8 },
      ),
  );
}

Deno.test("ranges that share a buffer are read in order, at random and at once", async () => {
  const files = filesOf([700, 300_000, 40_000, 70_000]);
  const expected = files.map(({ body }) => body);
  for (const size of [999, 2 ** 20]) {
    const source = refillingRanges(buildTar(files), size);
    assertEquals(
      await each(readTar(source), (entry) => entry.bytes()),
      expected,
    );
    const entries = [...await openTar(source)];
    assertEquals(await Promise.all(entries.map((e) => e.bytes())), expected);
    assertEquals(
      await Promise.all(entries.map((e) => transferring(e.readable))),
      expected,
    );
  }
});

Deno.test("kept bytes are right however late a source starts to refill", async () => {
  const files = Array.from(
    { length: 5000 },
    (_, i) => ({ path: `${i}`, body: noise(i % 500 ? 2000 : 40_000, i) }),
  );
  for (const ring of [60, 200]) {
    const source = refilling(buildTar(files), 2 ** 16, ring);
    assertEquals(
      await each(readTar(source), (entry) => entry.bytes()),
      files.map(({ body }) => body),
    );
  }
});

Deno.test("each result of bytes() may be transferred before the next is read", async () => {
  const files = filesOf([700, 0, 1, 3000, 700, 40_000, 700]);
  for (const size of [100, 1500, 2 ** 16]) {
    const taken: Uint8Array[] = [];
    let last: Uint8Array<ArrayBuffer> | undefined;
    const take = () =>
      last && taken.push(structuredClone(last, { transfer: [last.buffer] }));
    for await (const entry of readTar(refilling(buildTar(files), size))) {
      take();
      last = await entry.bytes();
      assertEquals(entry.variant().size, entry.size);
    }
    take();
    assertEquals(taken, files.map(({ body }) => body));
  }
});

Deno.test("ranges from a large pool of buffers are copied too", async () => {
  const files = filesOf([700, 300_000, 40_000]);
  const tar = buildTar(files);
  const pool = Array.from({ length: 100 }, () => refillingRanges(tar, 2 ** 16));
  let turn = 0;
  const archive = await openTar({
    size: tar.length,
    read: (at: number, length: number) =>
      pool[turn++ % pool.length].read(at, length),
  });
  const [small, large] = [...archive];
  for (let round = 0; round < 2; round++) {
    // These are too large to be read ahead, so the small file's range stays cached.
    for (let i = 0; i < 25; i++) await large.slice(9999, 299_999).bytes();
    assertEquals(await small.bytes(), files[0].body);
  }
});

diskTest(
  "headers that a callback keeps, and packed chunks, outlast the job",
  async (cwd) => {
    const tar = buildTar(filesOf([300_000, 300_000, 1]));
    await sh("gzip >a.tgz", { cwd, input: tar });
    const kept: [Uint8Array, number][] = [];
    await extract(`${cwd}/a.tgz`, `${cwd}/out`, {
      onHeader: (block, offset) => kept.push([block, offset]),
    });
    assert(kept.length > 3);
    for (const [block, at] of kept) {
      assertEquals(
        block,
        tar.slice(at, at + 512),
      );
    }
    assertEquals(
      bodies(await transferring(pack(".", { cwd: `${cwd}/out` }))).slice(1),
      bodies(tar),
    );
  },
);

Deno.test("a body that was transferred is an error, and never an empty file", async () => {
  const [early, late] = [noise(9), noise(2 ** 20)];
  early.buffer.transfer();
  await assertRejects(
    () => bytesOf(writeTar([{ path: "a", body: early }])),
    TypeError,
    "transferred",
  );
  await assertRejects(
    async () => {
      for await (const _ of writeTar([{ path: "a", body: late }])) {
        if (late.length > 0) late.buffer.transfer();
      }
    },
    TypeError,
    "transferred",
  );
});

Deno.test("a body that is being written survives an early next()", async () => {
  const size = 2 ** 19;
  const files = [1, 2].map((seed) => ({
    path: `${seed}`,
    body: noise(size - 512, seed),
  }));
  const tar = buildTar(files);
  async function* source() {
    const buffer = new Uint8Array(size);
    for (let at = 0; at < tar.length; at += size) {
      buffer.set(tar.subarray(at, at + size));
      yield buffer.subarray(0, Math.min(size, tar.length - at));
    }
  }
  const output = ReadableStream.from(source()).pipeThrough(new UntarStream())
    .pipeThrough(new TransformStream({ transform: (e, to) => to.enqueue(e) }))
    .pipeThrough(new TarStream());
  const parts = [];
  for await (const chunk of output) {
    parts.push(chunk);
    await new Promise((resolve) => setTimeout(resolve, 3));
  }
  const isRight = parseTar(join(...parts)).map(({ body }, i) =>
    body.every((byte, at) => byte === files[i].body[at])
  );
  assertEquals(isRight, [true, true]);
});

Deno.test("a chunk that was asked for before next() is the entry's own", async () => {
  const body = noise(1024);
  const tar = buildTar([{ path: "a", body }, {
    path: "b",
    body: noise(512, 2),
  }]);
  for (let hops = 0; hops < 60; hops++) {
    const buffer = new Uint8Array(1024);
    const source = function* () {
      for (const [from, to] of [[0, 512], [512, 1536], [1536, 2560]]) {
        buffer.set(tar.subarray(from, to));
        yield buffer.subarray(0, to - from);
      }
    };
    const reader = readTar(source() as never);
    const { value: entry } = await reader.next();
    const first = entry.readable.getReader().read().catch(() => undefined);
    for (let i = 0; i < hops; i++) await undefined;
    await reader.next();
    const chunk = (await first)?.value;
    if (chunk) assertEquals([hops, chunk.join()], [hops, body.join()]);
    else assert(hops < 30);
    await reader.return!();
  }
});
