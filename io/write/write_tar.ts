import { END_MARKER_SIZE } from "../../codec/block.ts";
import { encodeEntry } from "../../codec/encoder.ts";
import { inMemory, writeWhole } from "./body.ts";
import { type Bytes, concat } from "../stream/bytes.ts";
import { Channel } from "../stream/channel.ts";
import { compress, compressSync } from "./compress.ts";
import { toStream } from "../stream/feed.ts";
import { prepare, type TarInput, type WriteOptions } from "./input.ts";
import { Output } from "./chunker.ts";
import { Writer } from "./writer.ts";

/** Entries to write, which may arrive over time. */
export type TarInputs =
  | Iterable<TarInput>
  | AsyncIterable<TarInput>
  | ReadableStream<TarInput>;

/**
 * Writes an archive as a stream, pulling entries as the consumer reads. After
 * a failure the stream errors; it never ends as if it were whole.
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
  const { signal } = options;
  const chunks = new Channel<Bytes>();
  const sink = {
    write: (chunk: Bytes) => chunks.send(chunk),
    // A plug-in might hold on to a chunk while it asks for the next.
    copies: typeof options.compression === "string",
  };
  const writer = new Writer(entries, sink, options);
  let running: Promise<void> | undefined;

  const stop = async (reason: unknown): Promise<void> => {
    signal?.removeEventListener("abort", abort);
    chunks.fail(reason);
    await Promise.all([writer.stop(reason), running]);
  };
  const abort = (): unknown => stop(signal!.reason);
  if (signal?.aborted) abort();
  else signal?.addEventListener("abort", abort);

  async function* archive(): AsyncGenerator<Bytes> {
    running = writer.run().then(() => chunks.end(), (e) => chunks.fail(e));
    try {
      for await (const chunk of compress(chunks, options)) {
        signal?.throwIfAborted();
        yield chunk;
      }
      signal?.removeEventListener("abort", abort);
    } catch (error) {
      await stop(error);
      throw error;
    }
  }
  return toStream(archive(), stop);
}

/**
 * Writes a whole archive in memory, synchronously.
 *
 * ```ts
 * import { buildTar } from "@tartan/tar";
 * import { assertEquals } from "@std/assert";
 *
 * const make = () => buildTar([{ path: "a", body: "hi" }], { reproducible: true });
 * assertEquals(make(), make());
 * ```
 */
export function buildTar(
  entries: Iterable<TarInput<string | Uint8Array | ArrayBuffer>>,
  options: Omit<WriteOptions, "compression" | "limits" | "signal"> & {
    compression?: "gzip" | "zstd";
  } = {},
): Uint8Array<ArrayBuffer> {
  const output = new Output();
  for (const input of entries) {
    const bytes = inMemory(input?.body);
    if (!bytes) {
      throw new TypeError(
        "Cannot build from a body that is not a string or bytes; use writeTar",
      );
    }
    const header = prepare(input, bytes.length, options);
    encodeEntry(output, header, options.format);
    writeWhole(output, header, bytes);
  }
  output.skip(END_MARKER_SIZE);
  const archive = concat(output.take(true));
  // Callers reach for `.buffer`, so it holds the archive and nothing else.
  const result = compressSync(archive, options);
  return result.length === result.buffer.byteLength ? result : result.slice();
}
