import type { Bytes } from "../stream/bytes.ts";

/** A source of chunks. The stream may transfer (detach) each chunk's buffer. */
export interface ChunkSource {
  /**
   * Returns all of the content as one chunk if it is available synchronously,
   * and otherwise `undefined`.
   */
  readNow?(): Bytes | undefined;
  /** The next chunk, or `undefined` at the end. */
  read(): Promise<Bytes | undefined>;
  cancel(reason: unknown): unknown;
}

/** Creates a readable byte stream, which also supports BYOB readers. */
export function byteStream(source: ChunkSource): ReadableStream<Bytes> {
  return new ReadableStream({
    type: "bytes",
    pull(controller) {
      const all = source.readNow?.();
      if (!all) return pullChunk(source, controller);
      if (all.length > 0) controller.enqueue(all);
      end(controller);
    },
    async cancel(reason = new DOMException("Cancelled", "AbortError")) {
      await source.cancel(reason);
    },
  });
}

async function pullChunk(
  source: ChunkSource,
  controller: ReadableByteStreamController,
): Promise<void> {
  let chunk = await source.read();
  // Skip empty chunks, because `enqueue` on a byte stream throws for them.
  while (chunk?.length === 0) chunk = await source.read();
  if (chunk) controller.enqueue(chunk);
  else end(controller);
}

function end(controller: ReadableByteStreamController): void {
  controller.close();
  controller.byobRequest?.respond(0);
}
