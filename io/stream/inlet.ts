import { Cut } from "./byte_reader.ts";
import { Channel } from "./channel.ts";

/** Owns whatever a value holds, from the moment that it is written. */
interface Owner<T> {
  claim(value: T): void;
  discard(value: T, reason: unknown): void;
}

/**
 * A writable stream and the values written to it. `TransformStream` would not
 * do: it asks for the next entry while the last one's body is still being read.
 */
export function inlet<T>(
  onAbort?: (reason: unknown) => void,
  owner?: Owner<T>,
): { writable: WritableStream<T>; values: AsyncIterable<T> } {
  const channel = new Channel<T>();
  let controller: WritableStreamDefaultController;
  const owning = (write: (value: T) => Promise<void>): typeof write =>
    !owner ? write : (value) => {
      owner.claim(value);
      const written = write(value);
      written.catch((reason) => owner.discard(value, reason));
      return written;
    };
  const writable = new WritableStream<T>({
    start(given) {
      controller = given;
      controller.signal.addEventListener("abort", () => {
        channel.fail(controller.signal.reason);
        onAbort?.(controller.signal.reason);
      });
    },
    write: owning((value) => channel.send(value)),
    close: () => channel.end(),
  });
  // `pipeTo` cancels its source only if we error this stream, but code that
  // calls `write()` itself should still be able to `close()`. Only the latter
  // calls `getWriter()`, which tells the two apart.
  let isByHand = false;
  const getWriter = writable.getWriter.bind(writable);
  writable.getWriter = () => {
    const writer = getWriter();
    isByHand = true;
    // A write that is queued, or comes too late, never reaches the sink above.
    return Object.assign(writer, { write: owning(writer.write.bind(writer)) });
  };
  const iterator: AsyncIterator<T> = {
    next: () => channel.next(),
    return(reason: unknown) {
      // The archive is whole, and what comes after it is dropped.
      if (reason === undefined ? !owner : isByHand && reason instanceof Cut) {
        channel.end();
      } else {
        channel.fail(reason);
        if (!controller.signal.aborted) controller.error(reason);
      }
      return Promise.resolve({ done: true, value: undefined });
    },
  };
  return { writable, values: { [Symbol.asyncIterator]: () => iterator } };
}
