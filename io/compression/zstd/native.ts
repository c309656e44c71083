// zstd through `node:zlib`.

import { TarError } from "../../../codec/error.ts";
import { type Borrowed, concat, EMPTY, toBytes } from "../../stream/bytes.ts";
import type { BuiltIn } from "../compression.ts";
import { batches, measure } from "../framing.ts";
import { chunkSize, type Zlib, ZlibStream } from "../zlib.ts";
import { isSkippable, walkFrame } from "./outline.ts";
import { anyWindow, findZstd } from "./frame.ts";
import { FRAME_SIZE, SeekTable } from "./seek_table.ts";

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
export const builtInZstd: BuiltIn = {
  name: "zstd",
  levels: [1, 22],

  decompressSync(bytes, maxOutputLength) {
    const zlib = requireZstd();
    const used = measure(walkFrame(bytes), bytes, "zstd");
    if (isSkippable(bytes)) return { data: EMPTY, used };
    const options = { ...anyWindow(zlib), maxOutputLength };
    const data = zlib.zstdDecompressSync(bytes.subarray(0, used), options);
    return { data: toBytes(data), used };
  },

  async *compress(input, { level, seekable }) {
    const zlib = requireZstd();
    const options = { chunkSize, params: parameters(zlib, level) };
    const table = new SeekTable();
    let stream: ZlibStream | undefined;
    async function* end(): AsyncGenerator<Borrowed> {
      if (!stream) return;
      yield* table.counted(stream.end());
      table.endFrame();
      stream = void stream.destroy();
    }
    try {
      for await (const batch of batches(input)) {
        stream ??= new ZlibStream(zlib.createZstdCompress(options));
        yield* table.counted(stream.push(batch));
        table.size += batch.length;
        if (seekable && table.size === FRAME_SIZE) yield* end();
      }
      yield* end();
      if (seekable) yield table.bytes;
    } finally {
      stream?.destroy();
    }
  },

  compressSync(bytes, { level, seekable }) {
    const zlib = requireZstd();
    const params = parameters(zlib, level);
    const table = new SeekTable();
    const frames: Borrowed[] = [];
    for (let at = 0; at < bytes.length;) {
      const data = bytes.subarray(at, at += seekable ? FRAME_SIZE : Infinity);
      frames.push(zlib.zstdCompressSync(data, { params }));
      table.compressed = frames.at(-1)!.length;
      table.size = data.length;
      table.endFrame();
    }
    return concat(seekable ? [...frames, table.bytes] : frames);
  },
};
