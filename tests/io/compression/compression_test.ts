import { assert, assertEquals } from "@std/assert";
import { xz } from "../../../io/compression/mod.ts";
import {
  buildTar,
  type Compression,
  detectTar,
  parseTar,
  readTar,
  writeTar,
} from "../../../mod.ts";
import {
  archiveOf,
  bytesOf,
  chunked,
  END,
  fails,
  fixture,
  join,
  member,
  noise,
  readAll,
  texts,
} from "../../support/archives.ts";
import { diskTest, HAS_ZSTD, sh } from "../../support/system.ts";
import {
  gzipped,
  PLUGINS as plugins,
  SUFFIXES,
  withoutNode,
} from "./samples.ts";

const TAR = archiveOf({ path: "noise", body: noise(300_000) }, {
  path: "text",
  body: "tartan ".repeat(200_000),
}, { path: "end", body: "." });

for (
  const line of [
    "gzip",
    "pigz -i -b 32",
    "zstd",
    "pzstd -q -p 2 -c",
    "xz",
    "xz -T2 --block-size=200000",
    "bzip2 -1",
    "pbzip2 -b1",
    "lzma -1",
    "lzip -1",
  ]
) {
  const [program] = line.split(" ");
  diskTest(
    `the output of ${line} is read whole: alone, joined and padded`,
    async () => {
      const compress = async (input: Uint8Array) =>
        (await sh(line, { input })).bytes;
      const whole = await compress(TAR);
      const parts = await Promise.all(
        [
          TAR.subarray(0, 700),
          TAR.subarray(700, 400_000),
          TAR.subarray(400_000),
        ].map(compress),
      );
      for (
        const bytes of [
          whole,
          join(...parts),
          join(whole, new Uint8Array(2048)),
        ]
      ) {
        assertEquals(
          await readAll(chunked(bytes, 4099), { plugins }),
          parseTar(TAR),
        );
        if (/gz/.test(program) || (HAS_ZSTD && /zstd/.test(program))) {
          assertEquals(parseTar(bytes), parseTar(TAR));
        }
      }
      assertEquals(
        (await readAll(ReadableStream.from(parts), { plugins })).length,
        3,
      );
    },
    [program],
  );
}

for (const suffix of SUFFIXES) {
  Deno.test(`.${suffix} is read a byte at a time, before other bytes, and twice in step`, async () => {
    const bytes = fixture(`gnu.tar.${suffix}`);
    const expected = await texts(fixture("gnu.tar"));
    assertEquals(await texts(chunked(bytes, 1), { plugins }), expected);
    const followed = join(bytes, "and then some unrelated text");
    assertEquals(await texts(followed, { plugins }), expected);
    const readers = [readTar(bytes, { plugins }), readTar(bytes, { plugins })];
    for (const _ of expected) {
      assertEquals(
        (await readers[0].next()).value.path,
        (await readers[1].next()).value.path,
      );
    }
    for (const reader of readers) await reader.return!();
  });
}

Deno.test("a later member with damaged magic is not taken for the end", async () => {
  const second = gzipped(join(member({ name: "b" }), END));
  second[0] ^= 1;
  const bytes = join(gzipped(member({ name: "a" })), second);
  await fails(() => readAll(bytes), "compression");
  await fails(() => parseTar(bytes), "compression");
});

Deno.test("a bomb comes in bounded chunks, and limits count what it expands to", async () => {
  for (
    const compression of HAS_ZSTD
      ? ["gzip", "zstd"] as const
      : ["gzip"] as const
  ) {
    const bytes = buildTar([{ path: "z", body: new Uint8Array(2 ** 25) }], {
      compression,
    });
    for await (const entry of readTar(bytes)) {
      for await (const chunk of entry.readable) assert(chunk.length <= 2 ** 20);
    }
    await fails(
      () => parseTar(bytes, { limits: { bufferSize: 2 ** 25 } }),
      "limit",
    );
  }
  const trailing = gzipped(
    join(member({ name: "a" }), new Uint8Array(2 ** 22)),
  );
  for (const ignoreZeros of [false, true]) {
    await fails(
      () => readAll(trailing, { ignoreZeros, limits: { totalSize: 1000 } }),
      "limit",
      "totalSize",
    );
  }
});

Deno.test("the core names the import that a compression needs", async () => {
  const names = { xz: "xz", bz2: "bzip2", lzma: "lzma", lz: "lzip" };
  for (const [suffix, name] of Object.entries(names)) {
    const bytes = fixture(`gnu.tar.${suffix}`);
    const advice = `import { ${name} } from "@tartan/tar/compression"`;
    await fails(() => readAll(bytes), "unsupported", advice);
    await fails(() => parseTar(bytes), "unsupported", name);
  }
  await withoutNode(() =>
    fails(
      () => readAll(fixture("gnu.tar.zst")),
      "unsupported",
      "import { zstd }",
    )
  );
});

diskTest(".Z, lz4 and lzop are named", async () => {
  for (const line of ["compress", "lz4", "lz4 -l", "lzop"]) {
    const { bytes } = await sh(line, { input: fixture("gnu.tar") });
    const name = `with ${line.split(" ")[0]}`;
    await fails(() => readAll(bytes, { plugins }), "unsupported", name);
  }
}, ["compress", "lz4", "lzop"]);

diskTest(
  "gzip and zstd accept what we write, and the level matters",
  async () => {
    for (
      const compression of HAS_ZSTD
        ? ["gzip", "zstd"] as const
        : ["gzip"] as const
    ) {
      const sizes = [];
      for (const level of [1, 9]) {
        const input = await bytesOf(
          writeTar(readTar(TAR), { compression, level }),
        );
        assertEquals((await sh(`${compression} -dc`, { input })).bytes, TAR);
        sizes.push(input.length);
      }
      assert(sizes[0] !== sizes[1]);
      await fails(
        () => buildTar([], { compression, level: 99 }),
        "unsupported",
        "level",
      );
    }
    await fails(
      () => bytesOf(writeTar([], { compression: xz })),
      "unsupported",
      "xz",
    );
  },
  ["gzip", "zstd"],
);

Deno.test("a plug-in of one's own writes, is detected and reads", async () => {
  async function* invert(input: AsyncIterable<Uint8Array>) {
    for await (const chunk of input) yield chunk.map((byte) => ~byte);
  }
  const not: Compression = {
    name: "not",
    detect: (head) => head[99] === 255,
    decompress: invert,
    compress: invert,
  };
  const bytes = await bytesOf(
    writeTar([{ path: "a", body: "A" }], { compression: not }),
  );
  assertEquals(await texts(bytes, { plugins: [not] }), ["a: A"]);
  assertEquals(
    (await detectTar(bytes, { plugins: [not] }))?.compression,
    "not",
  );
});
