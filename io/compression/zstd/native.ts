// zstd through `node:zlib`.

import { TarError } from "../../../codec/error.ts";
import { EMPTY, toBytes } from "../../stream/bytes.ts";
import type { BuiltIn } from "../compression.ts";
import { blocks, measure } from "../framing.ts";
import { chunkSize, type Zlib, ZlibStream } from "../zlib.ts";
import { frame, isSkippable } from "./frame.ts";
import { anyWindow, findZstd } from "./member.ts";

function requireZstd(): Zlib {
  const zlib = findZstd();
  if (zlib) return zlib;
  throw new TarError(
    "unsupported",
    "Cannot use zstd: this runtime has none; use a current Deno, Node or Bun, or a plug-in",
  );
}

function parameters(zlib: Zlib, level = 3): Record<number, number> {
  const { ZSTD_c_compressionLevel, ZSTD_c_checksumFlag } = zlib.constants;
  return { [ZSTD_c_compressionLevel]: level, [ZSTD_c_checksumFlag]: 1 };
}

/** zstd, to write, and to read in memory. */
export const zstd: BuiltIn = {
  name: "zstd",
  levels: [1, 22],

  decompressSync(bytes, maxOutputLength) {
    const zlib = requireZstd();
    const used = measure(frame(bytes), bytes, "zstd");
    if (isSkippable(bytes)) return { data: EMPTY, used };
    const options = { ...anyWindow(zlib), maxOutputLength };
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
