import { type Borrowed, Collector } from "../stream/bytes.ts";

/** The number of bytes that are passed to a compressor in one call. */
export const BATCH_SIZE = 2 ** 20;

/**
 * Regroups input into batches of a fixed size, so that the compressed output
 * never depends on how the input was chunked.
 */
export async function* batches(
  source: AsyncIterable<Borrowed>,
): AsyncGenerator<Borrowed> {
  const batch = new Collector(BATCH_SIZE, 2 ** 16);
  for await (const chunk of source) {
    for (let at = 0; at < chunk.length;) {
      const part = chunk.subarray(at, at + BATCH_SIZE - batch.length);
      batch.add(part);
      at += part.length;
      if (batch.length < BATCH_SIZE) break;
      yield batch.bytes;
      batch.clear();
    }
  }
  if (batch.length > 0) yield batch.bytes;
}
