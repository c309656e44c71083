import { type Borrowed, Collector } from "../stream/bytes.ts";

/** How much a compressor is given at once. */
export const BATCH_SIZE = 2 ** 20;

/** Cuts input into fixed batches, so that output never depends on chunking. */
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
