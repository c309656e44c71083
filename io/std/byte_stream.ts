import type { Bytes } from "../stream/bytes.ts";

/**
 * Makes a stream that also takes a reader with its own buffer. `next` gives chunks
 * that may be transferred, and nothing at the end.
 */
export function byteStream(
  next: () => Promise<Bytes | undefined>,
  cancel: (reason: unknown) => unknown,
): ReadableStream<Bytes> {
  return new ReadableStream({
    type: "bytes",
    async pull(controller) {
      let chunk = await next();
      // A byte stream refuses an empty chunk.
      while (chunk?.length === 0) chunk = await next();
      if (chunk) return controller.enqueue(chunk);
      controller.close();
      controller.byobRequest?.respond(0);
    },
    async cancel(reason = new DOMException("Cancelled", "AbortError")) {
      await cancel(reason);
    },
  });
}
