import { ByteReader } from "../../stream/byte_reader.ts";
import { type Borrowed, concat, copies, toBytes } from "../../stream/bytes.ts";
import { toStream } from "../../stream/feed.ts";
import type { BuiltIn } from "../compression.ts";
import { Trailer } from "../crc32.ts";
import { deflateBatch, deflateBatches, LAST_BLOCK } from "./deflate.ts";
import { BATCH_SIZE, batches, measure } from "../framing.ts";
import { checkTrailer, header } from "./frame.ts";
import { chunkSize, findZlib, requireZlib } from "../zlib.ts";

/** No name, no time and no system, so the same data gives the same bytes. */
const HEADER = [0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 0xff];
const DEFAULT_LEVEL = 6;

function compressWithStreams(input: AsyncIterable<Borrowed>): ByteReader {
  return new ByteReader(
    toStream(copies(batches(input))).pipeThrough(new CompressionStream("gzip")),
  );
}

/** gzip, to write, and to read in memory. */
export const builtInGzip: BuiltIn = {
  name: "gzip",
  levels: [0, 9],

  decompressSync(bytes, maxOutputLength) {
    const start = measure(header(), bytes, "gzip");
    const { buffer, engine } = requireZlib().inflateRawSync(
      bytes.subarray(start),
      { info: true, chunkSize, maxOutputLength },
    );
    const used = start + engine.bytesWritten + Trailer.SIZE;
    const trailer = new Trailer();
    trailer.add(buffer);
    checkTrailer(trailer, bytes.subarray(used - Trailer.SIZE, used));
    return { data: toBytes(buffer), used };
  },

  async *compress(input, { level = DEFAULT_LEVEL }) {
    if (!findZlib()) return yield* compressWithStreams(input);
    const trailer = new Trailer();
    async function* counted(): AsyncGenerator<Borrowed> {
      for await (const batch of batches(input)) {
        trailer.add(batch);
        yield batch;
      }
    }
    yield Uint8Array.from(HEADER);
    yield* deflateBatches(counted(), level);
    yield Uint8Array.of(...LAST_BLOCK, ...trailer.bytes);
  },

  compressSync(bytes, { level = DEFAULT_LEVEL }) {
    requireZlib();
    const trailer = new Trailer();
    const parts = [Uint8Array.from(HEADER)];
    for (let at = 0; at < bytes.length; at += BATCH_SIZE) {
      parts.push(deflateBatch(bytes.subarray(at, at + BATCH_SIZE), level));
    }
    trailer.add(bytes);
    return concat([...parts, Uint8Array.of(...LAST_BLOCK, ...trailer.bytes)]);
  },
};
