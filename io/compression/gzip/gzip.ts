import { ignore } from "../../runtime/abort.ts";
import { ByteReader } from "../../stream/byte_reader.ts";
import {
  type Borrowed,
  type Bytes,
  concat,
  copies,
} from "../../stream/bytes.ts";
import { toStream } from "../../stream/feed.ts";
import { BATCH_SIZE, batches } from "../batches.ts";
import type { BuiltIn, Settings } from "../compression.ts";
import { Trailer } from "../crc32.ts";
import { findZlib, requireZlib } from "../zlib.ts";
import { deflateBatch, deflateBatches, LAST_BLOCK } from "./deflate.ts";

/**
 * A gzip header with no file name, timestamp or operating system, so that the
 * same data always compresses to the same bytes.
 */
const HEADER = [0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 0xff];
const DEFAULT_LEVEL = 6;

async function* compressWithStreams(
  input: AsyncIterable<Borrowed>,
): AsyncGenerator<Borrowed> {
  const gzip = new CompressionStream("gzip");
  const chunks = copies(batches(input));
  const cancel = (): void => {
    chunks.return(undefined).catch(ignore);
  };
  const source = toStream({ next: () => chunks.next(), cancel });
  const output = new ByteReader(source.pipeThrough(gzip));
  try {
    yield* output;
  } finally {
    await output.close();
  }
}

/** The gzip compressor. */
export const builtInGzip: BuiltIn = {
  name: "gzip",
  levels: [0, 9],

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
};

/**
 * Compresses synchronously. The output is the same as that of
 * {@link builtInGzip}.
 */
export function gzipSync(
  bytes: Borrowed,
  { level = DEFAULT_LEVEL }: Settings,
): Bytes {
  requireZlib();
  const trailer = new Trailer();
  const parts = [Uint8Array.from(HEADER)];
  for (let at = 0; at < bytes.length; at += BATCH_SIZE) {
    parts.push(deflateBatch(bytes.subarray(at, at + BATCH_SIZE), level));
  }
  trailer.add(bytes);
  return concat([...parts, Uint8Array.of(...LAST_BLOCK, ...trailer.bytes)]);
}
