import { assert, assertEquals } from "@std/assert";
import process from "node:process";
import zlib from "node:zlib";
import { bzip2, xz } from "../../../io/compression/mod.ts";
import {
  buildTar,
  type Compression,
  detectTar,
  parseTar,
  readTar,
  type TarError,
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

const plugins = [xz, bzip2];
const TAR = archiveOf({ path: "noise", body: noise(300_000) }, {
  path: "text",
  body: "tartan ".repeat(200_000),
}, { path: "end", body: "." });
const SUFFIXES = ["gz", "xz", "bz2", ...(HAS_ZSTD ? ["zst"] : [])];
const gzipped = (bytes: Uint8Array, level = 6) =>
  join(zlib.gzipSync(bytes, { level }));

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
  ]
) {
  const [program] = line.split(" ");
  diskTest(
    `the output of ${line} is read whole: alone, joined and padded`,
    async () => {
      const compress = async (input: Uint8Array) =>
        (await sh(line, { input })).bytes;
      const whole = await compress(TAR);
      if (program.includes("zstd") && !HAS_ZSTD) {
        return await fails(() => readAll(whole), "unsupported", "zstd");
      }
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
        if (/gz|zstd/.test(program)) {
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

async function outcome(read: () => unknown) {
  try {
    return await read();
  } catch (error) {
    return (error as TarError).code;
  }
}

async function checkDamage(suffix: string, sync: boolean) {
  const bytes = fixture(`gnu.tar.${suffix}`);
  const expected = parseTar(fixture("gnu.tar"));
  for (let at = 6; at < bytes.length; at++) {
    const flipped = bytes.slice();
    flipped[at] ^= 0x10;
    for (
      const read of [
        (b: Uint8Array) => readAll(b, { plugins }),
        ...(sync ? [parseTar] : []),
      ]
    ) {
      assertEquals(
        await outcome(() => read(bytes.subarray(0, at))),
        "truncated",
        `cut at ${at}`,
      );
      const result = await outcome(() => read(flipped));
      // Some bits, such as gzip's time, mean nothing.
      if (typeof result !== "string") assertEquals(result, expected);
      else {assert(
          result === "compression" || result === "truncated",
          `${result} at ${at}`,
        );}
    }
  }
}

for (const suffix of SUFFIXES) {
  Deno.test(`.${suffix} that is cut or damaged at any byte is never a success`, () =>
    checkDamage(suffix, suffix === "gz" || suffix === "zst"));

  Deno.test(`.${suffix} is read a byte at a time, before other bytes, and twice in step`, async () => {
    const bytes = fixture(`gnu.tar.${suffix}`);
    const expected = await texts(fixture("gnu.tar"));
    assertEquals(await texts(chunked(bytes, 1), { plugins }), expected);
    const read = () =>
      texts(join(bytes, "and then some unrelated text"), { plugins });
    // Like xz itself, its decoder allows only padding after a stream.
    if (suffix === "xz") await fails(read, "compression");
    else assertEquals(await read(), expected);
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

Deno.test("the core names the import that xz and bzip2 need", async () => {
  await fails(
    () => readAll(fixture("gnu.tar.xz")),
    "unsupported",
    'import { xz } from "@tartan/tar/compression"',
  );
  await fails(() => parseTar(fixture("gnu.tar.bz2")), "unsupported", "bzip2");
});

diskTest("xz that the decoder lacks is refused by its cause", async () => {
  for (const line of ["xz -C sha256", "xz --x86 --lzma2"]) {
    const { bytes } = await sh(line, { input: fixture("gnu.tar") });
    await fails(() => readAll(bytes, { plugins }), "unsupported", "SHA-256");
  }
}, ["xz"]);

diskTest(
  "a zstd window that zstd itself would not take unasked is named",
  async () => {
    const { bytes } = await sh("zstd --long=28", { input: TAR });
    await fails(
      () => readAll(bytes),
      HAS_ZSTD ? "compression" : "unsupported",
      HAS_ZSTD ? "--long" : "zstd",
    );
    if (HAS_ZSTD) {
      assertEquals(
        await readAll((await sh("zstd --long=27", { input: TAR })).bytes),
        parseTar(TAR),
      );
    }
  },
  ["zstd"],
);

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

Deno.test("without node:zlib, the web streams read members, padding and damage alike", async () => {
  const { getBuiltinModule } = process;
  Reflect.set(process, "getBuiltinModule", undefined);
  try {
    const members = [
      gzipped(TAR.subarray(0, 700)),
      gzipped(new Uint8Array()),
      gzipped(TAR.subarray(700), 0),
    ];
    const written = await bytesOf(
      writeTar(readTar(TAR), { compression: "gzip" }),
    );
    for (
      const bytes of [
        written,
        join(...members),
        join(written, END),
        join(written, "other text"),
      ]
    ) {
      assertEquals(await readAll(chunked(bytes, 5000)), parseTar(TAR));
    }
    await checkDamage("gz", false);
    await fails(() => parseTar(written), "unsupported", "readTar");
  } finally {
    process.getBuiltinModule = getBuiltinModule;
  }
});
