// Mutates compressed files, and decodes the result twice: whole and in chunks.
// Each case must end in a TarError or in data, the same both times, and data
// that a checksum guards must be the original.

import { Buffer } from "node:buffer";
import { crc32 } from "node:zlib";
import { assert, assertEquals } from "@std/assert";
import { resolveLimits } from "../../codec/limits.ts";
import * as bzip2 from "../../io/compression/bzip2/stream.ts";
import type { Decompression } from "../../io/compression/compression.ts";
import { seekableGzip } from "../../io/compression/gzip/seekable.ts";
import { lzipFrame, lzmaFrame } from "../../io/compression/lzma/frames.ts";
import * as xz from "../../io/compression/xz/stream.ts";
import * as zstd from "../../io/compression/zstd/decoder.ts";
import { ByteReader } from "../../io/stream/byte_reader.ts";
import { TarError } from "../../mod.ts";
import { chunks } from "./archives.ts";
import type { Random } from "./random.ts";

type Bytes = Uint8Array<ArrayBuffer>;
type Decoder = Decompression["frame"];

const FIXTURES = new URL("../../fixtures/", import.meta.url);
/** A reader stops a bomb by `limits.totalSize`, and this stands in for that. */
const MAX_OUTPUT = 2 ** 22;
const LIMITS = resolveLimits();

/** A copy with a few changes. */
export function mutate(original: Bytes, random: Random): Bytes {
  let bytes = original.slice();
  // Headers and tables come first, and have the most rules to break.
  const place = (): number =>
    random(random(2) ? bytes.length : Math.min(bytes.length, 80));
  for (let count = 1 + random(2) * random(5); count > 0; count--) {
    const [at, from, length] = [place(), place(), 1 + random(16)];
    const kind = random(8);
    if (kind < 3) bytes[at] ^= 1 << random(8);
    else if (kind < 5) bytes[at] = random(256);
    else if (kind === 5) bytes.fill(random(2) * 255, at, at + length);
    else if (kind === 6) bytes.copyWithin(at, from, from + length);
    else {bytes = new Uint8Array(
        Buffer.concat([bytes.subarray(0, at + 1), bytes.subarray(from)]),
      );}
  }
  return random(10) ? bytes : bytes.subarray(0, random(bytes.length));
}

/** Repairs the checksums of xz's first two headers, so that their fields are reached. */
function sealXz(bytes: Bytes): void {
  const view = new DataView(bytes.buffer);
  for (const [start, end] of [[6, 8], [12, 12 + 4 * bytes[12]]]) {
    if (!(end + 4 <= bytes.length)) return;
    view.setUint32(end, crc32(bytes.subarray(start, end)), true);
  }
}

/** The data's checksum and how much input it took, or the TarError's code. */
async function outcome(
  decoder: Decoder,
  bytes: Bytes,
  size: number,
): Promise<[number, number] | string> {
  const input = new ByteReader(chunks(bytes, size));
  let [crc, length] = [0, 0];
  try {
    for await (const chunk of decoder(input, { limits: LIMITS })) {
      assert(chunk.length <= 2 ** 20);
      if (chunk.length > 0) crc = crc32(chunk, crc);
      if ((length += chunk.length) > MAX_OUTPUT) return "bomb";
    }
    return [crc, input.position];
  } catch (error) {
    if (error instanceof TarError) return error.code;
    throw error;
  }
}

function target(
  suffix: string,
  decoder: Decoder,
): (random: Random) => Promise<string> {
  const seeds = [...Deno.readDirSync(new URL("seeds", FIXTURES))]
    .map(({ name }) => `seeds/${name}`).concat(`gnu.tar${suffix}`)
    .filter((name) => name.endsWith(suffix)).sort()
    .map((name) => ({
      name,
      bytes: Deno.readFileSync(new URL(name, FIXTURES)),
    }));
  return async (random) => {
    const seed = seeds[random(seeds.length)];
    const bytes = mutate(seed.bytes, random);
    if (suffix === ".xz" && random(2)) sealXz(bytes);
    const result = await outcome(decoder, bytes, Infinity);
    if (random(4) === 0) {
      assertEquals(await outcome(decoder, bytes, 1 + random(200)), result);
    }
    if (typeof result === "string") return result;
    const isUnchecked = /unchecked|lzma/.test(seed.name) ||
      (suffix === ".zst" && !(bytes[4] & 4));
    const [crc] = await outcome(decoder, seed.bytes, Infinity);
    // A mutation can also make a sound frame that is empty.
    assert(isUnchecked || result[0] === crc || result[0] === 0, "wrong data");
    return "data";
  };
}

/** For each decoder, a function that runs one case and names its outcome. */
export const DECODER_CASES = {
  gzip: target(".gz", seekableGzip.frame),
  xz: target(".xz", xz.frame),
  lzma: target(".lzma", lzmaFrame),
  lzip: target(".lz", lzipFrame),
  bzip2: target(".bz2", bzip2.frame),
  zstd: target(".zst", zstd.frame),
};
