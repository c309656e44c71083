import { closingOnError, onAbort } from "../runtime/abort.ts";
import type { Borrowed, Bytes } from "../stream/bytes.ts";
import { Channel } from "../stream/channel.ts";
import { type Puller, toStream } from "../stream/feed.ts";
import type { TarInputs } from "../stream/tar_input.ts";
import { Entries } from "./entries.ts";
import { toItem } from "./item.ts";
import { takeWriteOptions, type WriteOptions } from "./options.ts";
import { Writer, type WriteRules } from "./writer.ts";

/**
 * Writes an archive as a stream. It pulls entries only as fast as the consumer
 * reads. After a failure the stream errors, and the archive has no end marker.
 *
 * ```ts
 * import { writeTar } from "@tartan/tar";
 * import { assertEquals } from "@std/assert";
 *
 * const response = new Response(writeTar([
 *   { path: "docs/hello.txt", body: "hi" },
 *   { path: "latest", type: "symlink", linkPath: "docs/hello.txt" },
 * ]));
 * assertEquals((await response.bytes()).length, 5 * 512);
 * ```
 */
export function writeTar(
  entries: TarInputs,
  options: WriteOptions = {},
): ReadableStream<Uint8Array<ArrayBuffer>> {
  return streamArchive(entries, options);
}

/** Like {@link writeTar}, but also accepts internal settings (`rules`). */
export function streamArchive(
  entries: TarInputs,
  options: WriteOptions,
  rules?: WriteRules,
): ReadableStream<Bytes> {
  const items = new Entries(entries, toItem);
  const checked = closingOnError(
    items,
    () => takeWriteOptions(options, items.origin),
  );
  return toStream(pullArchive(items, checked, rules));
}

/**
 * Returns a source of the archive's chunks. Writing starts on the first pull.
 * `options` must already be validated.
 */
export function pullArchive(
  entries: Entries,
  options: WriteOptions,
  rules?: WriteRules,
): Puller<Bytes> {
  const writer = new Writer(entries, options, rules);
  const chunks = new Channel<Bytes>();
  const give = (chunk: Bytes): Promise<void> => chunks.send(chunk);
  const sink = { give, write: (chunk: Borrowed) => give(chunk.slice()) };
  let running: Promise<void> | undefined;
  const stop = async (reason: unknown): Promise<void> => {
    chunks.fail(reason);
    await Promise.all([writer.stop(reason), running]);
  };
  const stopListening = onAbort(options.signal, stop);
  return {
    next() {
      running ??= writer.writeTo(sink)
        .then(() => chunks.end(), (error) => chunks.fail(error))
        .then(stopListening);
      return chunks.next();
    },
    cancel(reason) {
      stopListening();
      return stop(reason);
    },
  };
}
