// Cut input is `truncated`, damage is `compression`, and what we lack is `unsupported`.

import { assert, assertEquals } from "@std/assert";
import { crc32 } from "node:zlib";
import { resolveLimits } from "../../../codec/limits.ts";
import { frame } from "../../../io/compression/xz/stream.ts";
import { ByteReader } from "../../../io/stream/byte_reader.ts";
import { parseTar, readTar, TarError } from "../../../mod.ts";
import {
  archiveOf,
  fails,
  fixture,
  join,
  noise,
  readAll,
  stalling,
} from "../../support/archives.ts";
import { diskTest, HAS_ZSTD, sh } from "../../support/system.ts";
import {
  compress,
  decode,
  PLUGINS as plugins,
  SUFFIXES,
  text,
  withoutNode,
} from "./samples.ts";

const TAR = fixture("gnu.tar");
const read = (bytes: Uint8Array) => readAll(bytes, { plugins });

async function outcome(read: () => unknown) {
  try {
    return await read();
  } catch (error) {
    if (error instanceof TarError) return error.code;
    throw error;
  }
}

/** Where a header has no checksum, damage can look like a wish for something new. */
const UNGUARDED: Record<string, number> = {
  gz: 2,
  zst: 6,
  xz: 6,
  bz2: 4,
  lzma: 14,
  lz: 6,
};

async function checkDamage(
  suffix: string,
  read: (bytes: Uint8Array) => unknown,
) {
  const bytes = fixture(`gnu.tar.${suffix}`);
  const expected = parseTar(TAR);
  for (let at = UNGUARDED[suffix]; at < bytes.length; at++) {
    const cut = await outcome(() => read(bytes.subarray(0, at)));
    assertEquals(cut, "truncated", `cut at ${at}`);
    const flipped = bytes.slice();
    flipped[at] ^= 0x80 >> (at + 2) % 8;
    const result = await outcome(() => read(flipped));
    // Some bits, such as gzip's time, mean nothing, and a length can grow past the end.
    if (typeof result !== "string") assertEquals(result, expected);
    else assert(/^(compression|truncated)$/.test(result), `${result} at ${at}`);
  }
}

for (const suffix of SUFFIXES) {
  Deno.test(`.${suffix} that is cut or damaged at any byte is never a success`, async () => {
    await withoutNode(() => checkDamage(suffix, read));
    if (suffix === "gz" || (suffix === "zst" && HAS_ZSTD)) {
      await checkDamage(suffix, read);
      await checkDamage(suffix, parseTar);
    }
  });
}

diskTest("each checksum and size is compared", () =>
  withoutNode(async () => {
    // How far from the end each field lies.
    const fields = {
      "gzip": [1, 8],
      "zstd": [1],
      "bzip2": [2],
      "lzip": [1, 9, 17],
      "xz -C crc32": [1, 3, 12, 13, 25],
      "xz -C crc64": [25, 32],
      "xz -C sha256": [25, 56],
    };
    for (const [line, places] of Object.entries(fields)) {
      for (const back of places) {
        const bytes = await compress(line, TAR);
        bytes[bytes.length - back] ^= 1;
        await fails(() => read(bytes), "compression");
      }
    }
    const block = fixture("gnu.tar.bz2");
    block[10] ^= 1;
    await fails(() => decode(block.subarray(0, -8)), "compression", "checksum");
  }), ["gzip", "zstd", "bzip2", "lzip", "xz"]);

diskTest("a cut in a later member's magic is a cut", async () => {
  for (const line of ["gzip", "zstd", "xz", "bzip2", "lzma", "lzip"]) {
    const first = await compress(line, TAR.subarray(0, 1024));
    await fails(() => read(join(first, first.subarray(0, 1))), "truncated");
  }
}, ["gzip", "zstd", "xz", "bzip2", "lzma", "lzip"]);

diskTest(
  "an xz block that is lost or doubled is missed by the index",
  async () => {
    const part = noise(1000);
    const bytes = await compress("xz --block-size=1000", join(part, part));
    const size = 12 + 3 + 1000 + 1 + 8;
    const [head, block, tail] = [
      bytes.subarray(0, 12),
      bytes.subarray(12, 12 + size),
      bytes.subarray(12 + 2 * size),
    ];
    assertEquals((await decode(join(head, block, block, tail))).length, 2000);
    await fails(() => decode(join(head, block, tail)), "compression", "index");
    await fails(
      () => decode(join(head, block, block, block, tail)),
      "compression",
      "index",
    );
  },
  ["xz"],
);

/** The xz fixture with one byte of its first two headers changed, and their checksums repaired. */
function xzWith(at: number, byte: number) {
  const bytes = fixture("gnu.tar.xz");
  const view = new DataView(bytes.buffer);
  bytes[at] = byte;
  view.setUint32(8, crc32(bytes.subarray(6, 8)), true);
  view.setUint32(20, crc32(bytes.subarray(12, 20)), true);
  return bytes;
}

Deno.test("what a decoder lacks is not blamed on the archive", async () => {
  await fails(() => read(xzWith(7, 2)), "unsupported", "check 2");
  await fails(() => read(xzWith(14, 0x22)), "unsupported", "newer");
  const lzip = fixture("gnu.tar.lz");
  lzip[4] = 2;
  await fails(() => read(lzip), "unsupported", "version 2");
  const zstd = fixture("gnu.tar.zst");
  const needy = join(zstd.subarray(0, 6), "\x07", zstd.subarray(6));
  needy[4] |= 1;
  await fails(() => read(needy), "unsupported", "dictionary");
  // A randomised block is one whose checksum is not that of its plain decoding.
  const bzip2 = fixture("gnu.tar.bz2");
  bzip2[10] ^= 1;
  bzip2[14] |= 0x80;
  await fails(() => read(bzip2), "unsupported", "randomised");
});

Deno.test("a dictionary above limits.bufferSize is refused at once", async () => {
  for (
    const [suffix, size] of [["xz", 2 ** 23], ["lzma", 2 ** 23], [
      "lz",
      20480,
    ]] as const
  ) {
    const bytes = fixture(`gnu.tar.${suffix}`);
    const within = (bufferSize: number) => ({
      plugins,
      limits: { bufferSize },
    });
    assertEquals(await readAll(bytes, within(size + 2048)), parseTar(TAR));
    await fails(
      () => readAll(bytes.subarray(0, 30), within(size / 2)),
      "limit",
      "dictionary",
    );
  }
  await fails(() => read(xzWith(16, 40)), "limit", "bufferSize");
});

diskTest(
  "a zstd window above 128 MiB is read if limits.bufferSize allows",
  async () => {
    const [usual, wide] = [
      await compress("zstd --long=27", TAR),
      await compress("zstd --long=30", TAR),
    ];
    async function check() {
      const small = { plugins, limits: { bufferSize: 2 ** 20 } };
      assertEquals(await readAll(usual, small), parseTar(TAR));
      assertEquals(await read(wide), parseTar(TAR));
      await fails(() => readAll(wide, small), "limit", "bufferSize");
    }
    await check();
    await withoutNode(check);
    if (HAS_ZSTD) assertEquals(parseTar(wide), parseTar(TAR));
  },
  ["zstd"],
);

Deno.test("memory follows the output, and not the dictionary's stated size", async () => {
  // Code 36 is 1 GiB. A member's chunks are views of its dictionary.
  const input = new ByteReader([xzWith(16, 36)]);
  const chunks = await Array.fromAsync(
    frame(input, { limits: resolveLimits() }),
  );
  assertEquals(chunks.map(({ buffer }) => buffer.byteLength < 2 ** 18), [true]);
});

diskTest(
  "every entry arrives from a source that stalls after its last byte",
  () =>
    withoutNode(async () => {
      const body = text(3000);
      for (const line of ["gzip", "zstd", "xz", "bzip2", "lzma", "lzip"]) {
        const { stream } = stalling(
          await compress(line, archiveOf({ path: "a", body })),
        );
        for await (const entry of readTar(stream, { plugins })) {
          assertEquals(await entry.bytes(), body);
          break;
        }
      }
    }),
  ["gzip", "zstd", "xz", "bzip2", "lzma", "lzip"],
);

diskTest("a stated size that the data does not have is damage", async (cwd) => {
  Deno.writeFileSync(`${cwd}/data`, text(100));
  const zstd = (await sh("zstd -c --no-check data", { cwd })).bytes;
  zstd[5]++;
  await fails(() => withoutNode(() => decode(zstd)), "compression", "size");
  for (const stated of [99n, 101n]) {
    const lzma = await compress("lzma", text(100));
    new DataView(lzma.buffer).setBigUint64(5, stated, true);
    await fails(() => decode(lzma), "compression");
  }
  // With threads, a block's header has its packed size, and then its size.
  for (const at of [14, 15]) {
    const xz = await compress("xz -T2 -C none", text(100));
    const end = 12 + 4 * xz[12];
    xz[at]--;
    new DataView(xz.buffer).setUint32(end, crc32(xz.subarray(12, end)), true);
    await fails(() => decode(xz), "compression", "size");
  }
}, ["zstd", "lzma", "xz"]);

diskTest("a match from beyond the stated dictionary is damage", async () => {
  const bytes = await compress("lzma", join(noise(5000), noise(5000)));
  new DataView(bytes.buffer).setUint32(1, 4096, true);
  await fails(() => decode(bytes), "compression", "outside the dictionary");
}, ["lzma"]);
