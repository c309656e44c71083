// zstd's frames (RFC 8878) are walked here: `node:zlib` stops after the first,
// and on Deno takes a cut frame for a whole one.

import { TarError } from "../../../codec/error.ts";
import type { Steps } from "../../../codec/sparse.ts";
import type { ByteReader } from "../../stream/byte_reader.ts";
import { type Borrowed, EMPTY, toBytes } from "../../stream/bytes.ts";
import type { BuiltIn } from "../compression.ts";
import {
  blocks,
  damaged,
  DETECT,
  littleEndian,
  measure,
  pieces,
} from "../framing.ts";
import { chunkSize, findZlib, type Zlib, ZlibStream } from "../zlib.ts";

const MAX_BLOCK = 2 ** 17;
/** The descriptor of a 128 MiB window, the most that zstd takes unasked. */
const WIDEST = (27 - 10) << 3;
const RLE_BLOCK = 1;

/** pzstd and the seekable format keep notes in frames that hold no data. */
function isSkippable(frame: Uint8Array): boolean {
  return frame[0] >> 4 === 5;
}

function* frame(): Steps<void> {
  if (isSkippable(yield 4)) {
    for (let left = littleEndian(yield 4); left > 0; left -= MAX_BLOCK) {
      yield Math.min(left, MAX_BLOCK);
    }
    return;
  }
  const [flags] = yield 1;
  const isOneSegment = (flags >> 5) & 1;
  const window = 1 - isOneSegment;
  const dictionary = [0, 1, 2, 4][flags & 3];
  const contentSize = [isOneSegment, 2, 4, 8][flags >> 6];
  const fields = yield window + dictionary + contentSize;
  const isTooWide = window
    ? fields[0] > WIDEST
    : littleEndian(fields.subarray(dictionary)) > 2 ** 27;
  if (isTooWide) {
    const found =
      "its zstd window is above 128 MiB; if it is sound, run zstd -d --long=31 first";
    throw new TarError("compression", `Cannot read the archive: ${found}`);
  }
  for (let isLast = 0; !isLast;) {
    const header = littleEndian(yield 3);
    const size = header >> 3;
    if (size > MAX_BLOCK) throw damaged("zstd", "a block is too large");
    isLast = header & 1;
    yield ((header >> 1) & 3) === RLE_BLOCK ? 1 : size;
  }
  if (flags & 4) yield 4;
}

async function* member(input: ByteReader): AsyncGenerator<Borrowed> {
  const zlib = requireZstd();
  const engine = isSkippable(await input.peek(1))
    ? undefined
    : new ZlibStream(zlib.createZstdDecompress({ chunkSize }));
  try {
    // A block at a time, so that no write gives more than a block of output.
    for await (const piece of pieces(frame(), input, "zstd")) {
      if (engine && piece.length > 0) yield* engine.push(piece);
    }
    if (engine) yield* engine.end();
  } finally {
    engine?.destroy();
  }
}

function requireZstd(): Zlib {
  try {
    // Deno 2.5 has the functions, but they throw.
    const zlib = findZlib()!;
    zlib.createZstdDecompress({}).destroy();
    return zlib;
  } catch (cause) {
    throw new TarError(
      "unsupported",
      "Cannot use zstd: this runtime has none; use a current Deno, Node or Bun, or a plug-in",
      { cause },
    );
  }
}

function parameters(zlib: Zlib, level = 3): Record<number, number> {
  const { ZSTD_c_compressionLevel, ZSTD_c_checksumFlag } = zlib.constants;
  return { [ZSTD_c_compressionLevel]: level, [ZSTD_c_checksumFlag]: 1 };
}

/** zstd, in any number of frames. */
export const zstd: BuiltIn = {
  name: "zstd",
  levels: [1, 22],
  detect: DETECT.zstd,
  member,

  decompressSync(bytes, maxOutputLength) {
    const zlib = requireZstd();
    const used = measure(frame(), bytes, "zstd");
    if (isSkippable(bytes)) return { data: EMPTY, used };
    const options = { chunkSize, maxOutputLength };
    const data = zlib.zstdDecompressSync(bytes.subarray(0, used), options);
    return { data: toBytes(data), used };
  },

  async *compress(input, level) {
    const zlib = requireZstd();
    const params = parameters(zlib, level);
    const engine = new ZlibStream(
      zlib.createZstdCompress({ chunkSize, params }),
    );
    try {
      for await (const block of blocks(input)) yield* engine.push(block);
      yield* engine.end();
    } finally {
      engine.destroy();
    }
  },

  compressSync(bytes, level) {
    const zlib = requireZstd();
    const params = parameters(zlib, level);
    return new Uint8Array(zlib.zstdCompressSync(bytes, { params }));
  },
};
