// Random access to compressed archives.

import { assert, assertEquals, assertRejects } from "@std/assert";
import * as fc from "fast-check";
import zlib from "node:zlib";
import * as formats from "../../../io/compression/mod.ts";
import {
  buildTar,
  openTar,
  parseTar,
  type TarArchive,
  type TarWarning,
  writeTar,
} from "../../../mod.ts";
import {
  archiveOf,
  bytesOf,
  fails,
  join,
  noise,
  readAll,
} from "../../support/archives.ts";
import { RangeFile, serving } from "../../support/server.ts";
import { diskTest, HAS_ZSTD, sh } from "../../support/system.ts";

const MIB = 2 ** 20;
const plugins = Object.values(formats);
const saved = async (archive: TarArchive) =>
  JSON.parse(JSON.stringify(await archive.index()));

/** Words at random, so that matches reach all over the window. */
function text(length: number, seed: number) {
  const [words, picks] = [
    noise(2 ** 13).map((byte) => 97 + byte % 26),
    noise(length, seed),
  ];
  return picks.map((_, i) =>
    words[(picks[i & ~7] * 32 + picks[i & ~7 | 1] % 24 + i % 8) % words.length]
  );
}

const TAR = archiveOf(
  { path: "text", body: text(500_000, 1) },
  { path: "nested.gz", body: join(zlib.gzipSync(text(300_000, 2))) },
  ...Array.from(
    { length: 40 },
    (_, i) => ({ path: `d/${"é".repeat(3 * i)}`, body: text(97 * i, i) }),
  ),
  { path: "zeros", body: new Uint8Array(700_000) },
  {
    path: "sparse",
    body: join(new Uint8Array(9000), "x"),
    sparse: [{ offset: 9000, length: 1 }],
  },
  { path: "noise", body: noise(150_000) },
);

function counting(bytes: Uint8Array) {
  const source = {
    size: bytes.length,
    fetched: 0,
    read(at: number, length: number) {
      source.fetched += length;
      return Promise.resolve(bytes.slice(at, at + length));
    },
  };
  return source;
}

async function agrees(bytes: Uint8Array) {
  const expected = await readAll(bytes, { plugins });
  const slices = fc.array(
    fc.tuple(
      fc.constantFrom(0, 1, 7, 41, 42, 43, 44),
      fc.nat(7e5),
      fc.nat(4e5),
    ),
    { minLength: 4, maxLength: 6 },
  );
  await fc.assert(
    fc.asyncProperty(
      fc.integer({ min: 1, max: 400_000 }),
      slices,
      async (span, slices) => {
        const index = await saved(await openTar(bytes, { plugins, span }));
        const entries = [...await openTar(bytes, { plugins, index })];
        await Promise.all(slices.map(async ([i, from, length]) => {
          const start = from % (entries[i].size + 1);
          assertEquals(
            await entries[i].slice(start, start + length).bytes(),
            expected[i].body.slice(start, start + length),
          );
        }));
        for (const [i, entry] of entries.entries()) {
          assertEquals({ ...entry, body: await entry.bytes() }, expected[i]);
        }
      },
    ),
    { seed: 14, numRuns: 3 },
  );
}

for (
  const line of [
    "gzip -1",
    "gzip -9 --rsyncable",
    "pigz -b 32",
    "bgzip",
    "split -b 300000 --filter='gzip; head -c 9 /dev/zero'",
    "zstd",
    "split -b 200000 --filter=zstd",
    "xz -0",
    "xz -0 --x86 --lzma2=preset=0 --block-size=150000",
    "bzip2 -1",
    "pbzip2 -b2",
    "lzip -0 -b 100000",
  ]
) {
  diskTest(
    `random access and the stream reader agree behind ${line}`,
    async () => await agrees((await sh(line, { input: TAR })).bytes),
    [line.split(" ")[0]],
  );
}

Deno.test("they agree for stored blocks, fixed codes and literals alone", async () => {
  const { Z_FIXED, Z_HUFFMAN_ONLY } = zlib.constants;
  for (
    const options of [{ level: 0 }, { strategy: Z_FIXED }, {
      strategy: Z_HUFFMAN_ONLY,
    }]
  ) {
    const bytes = join(
      zlib.gzipSync(TAR, options),
      "junk after the last member",
    );
    await agrees(bytes);
    assert(
      (await saved(await openTar(bytes, { span: 2 ** 17 }))).checkpoints
        .length > 10,
    );
  }
});

const MANY = archiveOf(
  ...Array.from(
    { length: 600 },
    (_, i) => ({ path: `f${i}`, body: text(10_000, i) }),
  ),
);
const MANY_GZ = join(zlib.gzipSync(MANY));

Deno.test("from an index, a small file takes one request and a fraction of the bytes", async () => {
  const index = await saved(await openTar(MANY_GZ));
  const file = new RangeFile(MANY_GZ);
  await serving(file.handle, async (url) => {
    const archive = await openTar(url, { index });
    assert(file.sent < 40_000, `${file.sent}`);
    file.sent = file.requests = 0;
    assertEquals(await (await archive.get("f333"))!.bytes(), text(10_000, 333));
    assertEquals(file.requests, 1);
    assert(file.sent < MANY_GZ.length / 5, `${file.sent}`);
  });
});

diskTest(
  "entries in order decode each span once, even if there is just one",
  async () => {
    for (
      const [line, codes] of [["gzip", []], ["xz -0", [
        "slow-seeking",
      ]]] as const
    ) {
      const { bytes } = await sh(line, { input: MANY });
      const heard: string[] = [];
      const onWarning = ({ code }: TarWarning) => heard.push(code);
      const index = await saved(await openTar(bytes, { plugins, onWarning }));
      await openTar(bytes, { plugins, onWarning, index });
      assertEquals(heard, [...codes, ...codes]);
      const source = counting(bytes);
      for (
        const entry of await openTar(source, { plugins, index })
      ) await entry.bytes();
      assert(
        source.fetched < bytes.length + 40_000,
        `${line}: ${source.fetched}`,
      );
    }
  },
  ["xz"],
);

Deno.test("a scan verifies the checksum, and names a cut", async () => {
  await fails(
    () => openTar(MANY_GZ.with(-5, ~MANY_GZ.at(-5)!)),
    "compression",
    "checksum",
  );
  for (const cut of [5, 20, 9999, MANY_GZ.length - 9, MANY_GZ.length - 1]) {
    await fails(() => openTar(MANY_GZ.subarray(0, cut)), "truncated");
  }
  await fails(
    () => openTar(join(zlib.gzipSync(MANY.subarray(0, 5000)))),
    "truncated",
  );
  await assertRejects(() => openTar(MANY_GZ, { span: NaN }), TypeError, "span");
});

Deno.test("damage under an index is an error, and never other content", async () => {
  for (const level of [0, 6]) {
    const bytes = join(zlib.gzipSync(TAR, { level }));
    const index = await saved(await openTar(bytes, { span: 1e5 }));
    const expected = parseTar(TAR);
    for (let at = 9000; at < bytes.length - 9000; at += bytes.length >> 3) {
      let failures = 0;
      const entries = [
        ...await openTar(bytes.with(at, bytes[at] ^ 4), { index }),
      ];
      for (const [i, entry] of entries.entries()) {
        const body = await entry.bytes().catch((error) => {
          assert(
            /^(bad-checksum|compression|truncated)$/.test(error.code),
            error,
          );
          failures++;
        });
        if (body) assertEquals(body, expected[i].body);
      }
      assert(failures > 0 && failures < entries.length);
    }
  }
});

Deno.test("our own gzip needs no windows", async () => {
  const { checkpoints } = await saved(
    await openTar(buildTar(parseTar(MANY), { compression: "gzip" })),
  );
  assertEquals(checkpoints.length, 7);
  assert(JSON.stringify(checkpoints).length < 3000);
});

diskTest(
  "seekable zstd has frames of 4 MiB and the standard table",
  async () => {
    const options = { compression: "zstd", seekable: true } as const;
    if (!HAS_ZSTD) {
      return await fails(
        () => buildTar([], options),
        "unsupported",
      );
    }
    for (
      const bytes of [
        buildTar(parseTar(MANY), options),
        await bytesOf(writeTar(parseTar(MANY), options)),
      ]
    ) {
      assertEquals(
        parseTar((await sh("zstd -d", { input: bytes })).bytes).length,
        600,
      );
      const view = new DataView(bytes.slice(-33).buffer);
      const [magic, length, first, size, second, , count] = [
        0,
        1,
        2,
        3,
        4,
        5,
        6,
      ].map((i) => view.getUint32(4 * i, true));
      assertEquals(
        [
          magic,
          length,
          size,
          first + second,
          count,
          view.getUint8(28),
          view.getUint32(29, true),
        ],
        [0x184d2a5e, 25, 4 * MIB, bytes.length - 33, 2, 0, 0x8f92eab1],
      );
      const { checkpoints } = await saved(await openTar(bytes));
      assertEquals(checkpoints, [[0, 0, 0, ""], [first, 4 * MIB, 0, ""]]);
    }
  },
  ["zstd"],
);

Deno.test("a span need not be a whole number", async () => {
  const body = noise(400_000);
  const bytes = zlib.gzipSync(archiveOf({ path: "a", body }), { level: 0 });
  const [entry] = await openTar(bytes, { span: 100_000.5 });
  assertEquals(await entry.bytes(), body);
});
