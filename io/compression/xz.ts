import { messageOf, TarError } from "../../codec/error.ts";
import { ByteReader } from "../stream/byte_reader.ts";
import { ignore, toStream } from "../stream/feed.ts";
import type { Compression } from "./compression.ts";
import { cutOff, damaged, DETECT } from "./framing.ts";

/** xz-decompress's stream, with the internals that its pinned version has. */
interface XzStream {
  new (input: ReadableStream<Uint8Array>): ReadableStream<Uint8Array>;
  _getModuleInstance(): Promise<void>;
  _contextMutex: { release(): void };
}

let turn: Promise<unknown> = Promise.resolve();

// The package shares one WebAssembly instance, behind a lock that a stream
// holds to its end: reading two archives in step would hang. So each stream
// gets an instance of its own, and gives the lock back at once.
function open(input: ReadableStream<Uint8Array>): Promise<ByteReader> {
  const opened = turn.then(async () => {
    const module = await import("xz-decompress") as unknown as {
      default: { XzReadableStream: XzStream };
    };
    const Stream = module.default.XzReadableStream;
    await Stream._getModuleInstance();
    const stream = new Stream(input);
    Stream._contextMutex.release();
    return new ByteReader(stream);
  });
  turn = opened.catch(ignore);
  return opened;
}

/** Explains the result codes of XZ Embedded, which the package wraps. */
function explain(error: unknown): unknown {
  const code = /error code (\d+)/.exec(messageOf(error))?.[1];
  if (code === undefined) return error;
  if (code === "8") return cutOff("xz");

  if (code === "5" || code === "7") {
    return damaged("xz", "it fails its checks", error);
  }
  return new TarError(
    "unsupported",
    "Cannot read this xz data: it has a SHA-256 check, a filter or a dictionary that the decoder lacks; decompress it with xz first",
    { cause: error },
  );
}

/**
 * Reads xz, in any number of streams. Its package loads on first use.
 *
 * ```ts
 * import { readTar } from "@tartan/tar";
 * import { xz } from "@tartan/tar/compression";
 *
 * const file = await Deno.open("fixtures/gnu.tar.xz");
 * for await (const entry of readTar(file, { plugins: [xz] })) {
 *   console.log(entry.path);
 * }
 * ```
 */
export const xz: Compression = {
  name: "xz",
  detect: DETECT.xz,
  async *decompress(source) {
    // The package takes an empty chunk for the end, and a reader gives none.
    const output = await open(toStream(source));
    try {
      yield* output;
    } catch (error) {
      throw explain(error);
    } finally {
      await output.close();
    }
  },
};
