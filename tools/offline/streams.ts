// Stands in for @std/streams where JSR is out of reach, and in the npm package.

import { arrayBuffer } from "node:stream/consumers";

export function toArrayBuffer(
  stream: ReadableStream<Uint8Array>,
): Promise<ArrayBuffer> {
  return arrayBuffer(stream as unknown as AsyncIterable<Uint8Array>);
}
