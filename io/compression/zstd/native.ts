// zstd through `node:zlib`.

import { type Borrowed, type Bytes, concat } from "../../stream/bytes.ts";
import { batches } from "../batches.ts";
import type { BuiltIn, Settings } from "../compression.ts";
import { chunkSize, requireZstd, type Zlib, ZlibStream } from "../zlib.ts";
import { FRAME_SIZE, SeekTable } from "./seek_table.ts";

function parameters(zlib: Zlib, level = 3): Record<number, number> {
  const { ZSTD_c_compressionLevel, ZSTD_c_checksumFlag } = zlib.constants;
  return { [ZSTD_c_compressionLevel]: level, [ZSTD_c_checksumFlag]: 1 };
}

/** The zstd compressor. */
export const builtInZstd: BuiltIn = {
  name: "zstd",
  levels: [1, 22],

  async *compress(input, { level, seekable }) {
    const zlib = requireZstd();
    const options = { chunkSize, params: parameters(zlib, level) };
    const table = new SeekTable();
    let stream: ZlibStream | undefined;
    async function* end(): AsyncGenerator<Borrowed> {
      if (!stream) return;
      yield* table.counted(stream.end());
      table.endFrame();
      stream.destroy();
      stream = undefined;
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
};

/** Compresses bytes in memory synchronously. */
export function zstdSync(
  bytes: Borrowed,
  { level, seekable }: Settings,
): Bytes {
  const zlib = requireZstd();
  const params = parameters(zlib, level);
  const table = new SeekTable();
  const frames: Borrowed[] = [];
  const frameSize = seekable ? FRAME_SIZE : Infinity;
  for (let at = 0; at < bytes.length; at += frameSize) {
    const data = bytes.subarray(at, at + frameSize);
    frames.push(zlib.zstdCompressSync(data, { params }));
    table.compressed = frames.at(-1)!.length;
    table.size = data.length;
    table.endFrame();
  }
  return concat(seekable ? [...frames, table.bytes] : frames);
}
