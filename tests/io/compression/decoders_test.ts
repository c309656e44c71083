// Our decoders against what the real programs write.

import { assert } from "@std/assert";
import { createHash } from "node:crypto";
import { Sha256 } from "../../../io/compression/xz/sha256.ts";
import { join, noise, utf8 } from "../../support/archives.ts";
import { diskTest, sh } from "../../support/system.ts";
import {
  assertSame,
  binary,
  branches,
  compress,
  decode,
  text,
  withoutNode,
} from "./samples.ts";

const MIXED = join(
  text(150_000),
  noise(140_000),
  binary(150_000),
  new Uint8Array(300_000),
  branches(40_000),
  text(9000),
);
const SMALL = [
  new Uint8Array(),
  noise(1),
  new Uint8Array(3000),
  noise(300),
  utf8("abc".repeat(900)),
  join(text(1500), branches(1501)),
];

const FILTERS = ["x86", "powerpc", "ia64", "arm", "armthumb", "arm64", "sparc"];
const SETTINGS = {
  xz: [
    "-0",
    "-6e",
    ...["none", "crc32", "sha256"].map((check) => `-0 -C ${check}`),
    "-0 -T2 --block-size=100000",
    "-0 --block-list=1,70000,3,0",
    "--lzma2=dict=4KiB,lc=0,lp=4,pb=4",
    "--lzma2=dict=96KiB,lc=4,lp=0,pb=0,nice=273",
    ...FILTERS.map((filter) => `--${filter} --lzma2=preset=0`),
    "--x86=start=4294967000 --lzma2=preset=0 --block-size=300001",
    "--arm64=start=1048576 --lzma2=preset=0",
    "--delta --lzma2=preset=0",
    "--delta=dist=256 --ia64 --x86 --lzma2=preset=0",
  ],
  lzma: [
    "-0",
    "-6",
    "--lzma1=dict=4KiB,lc=0,lp=0,pb=0",
    "--lzma1=dict=6KiB,lc=1,lp=3,pb=4",
  ],
  lzip: ["-0", "-6", "-s 4KiB -m 273", "-1 -s 320KiB -b 100kB"],
  bzip2: ["-1", "-9"],
  zstd: [
    "--fast=5",
    "-1 --no-check",
    "-9",
    "-19",
    "--zstd=wlog=10",
    "--zstd=wlog=17,strat=7,mml=3",
    "--long=27",
    "--no-compress-literals",
    "--target-compressed-block-size=1400",
  ],
};

for (const [program, settings] of Object.entries(SETTINGS)) {
  for (const line of settings.map((flags) => `${program} ${flags}`)) {
    diskTest(
      `${line} is decoded at any chunk size`,
      () =>
        withoutNode(async () => {
          const packed = await compress(line, MIXED);
          for (const size of [Infinity, 4099]) {
            assertSame(await decode(packed, size), MIXED, `chunks of ${size}`);
          }
          for (const sample of SMALL) {
            const once = await compress(line, sample);
            assertSame(
              await decode(join(once, once), 1),
              join(sample, sample),
              `${sample.length} bytes`,
            );
          }
        }),
      [program],
    );
  }
}

diskTest(
  "long runs and far matches are decoded",
  () =>
    withoutNode(async () => {
      const data = join(
        noise(100_000),
        new Uint8Array(2 ** 23),
        noise(100_000),
      );
      for (
        const line of [
          "xz --lzma2=preset=0,dict=12MiB",
          "lzip -0",
          "bzip2",
          "zstd --long=24",
        ]
      ) {
        assertSame(await decode(await compress(line, data)), data, line);
      }
    }),
  ["xz", "lzip", "bzip2", "zstd"],
);

diskTest("a zstd match from more than 32 MiB back is decoded", async () => {
  const data = join(noise(200_000), new Uint8Array(2 ** 25), noise(200_000));
  const packed = await compress("zstd -1 --long=26", data);
  assert(packed.length < 300_000);
  assertSame(await withoutNode(() => decode(packed)), data);
}, ["zstd"]);

diskTest("zstd frames that state their size are decoded", async (cwd) => {
  for (const length of [0, 31, 32, 45, 255, 256, 65_791, 65_792, 600_000]) {
    // Few values, in no order: these have the plainest Huffman tables.
    const data = noise(length).map((byte) => byte % (2 + length % 7));
    Deno.writeFileSync(`${cwd}/data`, data);
    const { bytes } = await sh("zstd -c data", { cwd });
    assertSame(await withoutNode(() => decode(bytes, 999)), data, `${length}`);
  }
}, ["zstd"]);

diskTest(
  ".lzma that states its size ends there, with or without a marker",
  async () => {
    const data = text(5000);
    const sized = (bytes: Uint8Array) => {
      new DataView(bytes.buffer).setBigUint64(5, BigInt(data.length), true);
      return bytes;
    };
    const marked = await compress("lzma", data);
    // The one chunk of an LZMA2 stream is LZMA with no marker.
    const chunk = await compress("xz --format=raw --lzma2", data);
    const bare = join(marked.subarray(0, 13), chunk.subarray(6, -1));
    for (const size of [1, Infinity]) {
      const all = join(sized(bare), sized(join(marked)), bare);
      assertSame(await decode(all, size), join(data, data, data));
    }
  },
  ["lzma", "xz"],
);

diskTest("xz's SHA-256 is the same with and without node:crypto", async () => {
  assertSame(await decode(await compress("xz -0 -C sha256", MIXED)), MIXED);
  for (let length = 0; length < 130; length++) {
    const [bytes, hash] = [noise(length), new Sha256()];
    hash.update(bytes.subarray(0, 7));
    hash.update(bytes.subarray(7));
    assertSame(hash.digest(), createHash("sha256").update(bytes).digest());
  }
}, ["xz"]);
