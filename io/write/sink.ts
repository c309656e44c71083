import { quote, TarError } from "../../codec/error.ts";
import type { BuiltIn } from "../compression/compression.ts";
import { builtInGzip } from "../compression/gzip/gzip.ts";
import { builtInZstd } from "../compression/zstd/native.ts";
import { abortable } from "../runtime/abort.ts";
import { type Borrowed, type Bytes, copies, toBytes } from "../stream/bytes.ts";
import { Channel } from "../stream/channel.ts";
import { isCompressed, type WriteOptions } from "./options.ts";

/** Where an archive's bytes go. */
export interface Sink {
  /**
   * Writes a chunk. The sink must not use the chunk once the call has finished, since
   * the writer reuses the buffer.
   */
  write(chunk: Borrowed): Promise<void> | void;
  /** Like `write`, but the sink keeps the chunk, which saves a copy. */
  give?(chunk: Bytes): Promise<void>;
  /**
   * Replaces `length` bytes, starting `distance` bytes before the end of the
   * output. Only a sink that writes to a file has this method.
   */
  splice?(distance: number, length: number, bytes: Bytes): Promise<void>;
  /** Writes any bytes that the sink has buffered. */
  end?(): Promise<void>;
}

/**
 * Returns a sink that compresses its input and writes the result to `sink`. If
 * the options ask for no compression, returns `sink` itself. Compression stops
 * when `signal` aborts. `onError` is called as soon as compression fails, even
 * between two writes.
 */
export function compressing(
  sink: Sink,
  options: WriteOptions,
  signal: AbortSignal,
  onError: (error: unknown) => unknown,
): Sink {
  if (!isCompressed(options)) return sink;
  const compress = compressorOf(options);
  const input = new Channel<Borrowed>();
  let isEnding = false;
  let running: Promise<void> | undefined;
  async function run(): Promise<void> {
    for await (const chunk of compress(input)) {
      signal.throwIfAborted();
      await sink.write(toBytes(chunk));
    }
    if (isEnding) return;
    const why = "the plug-in ended before it had read the whole archive";
    throw new TarError("compression", `Cannot compress: ${why}`, {
      isArchiveFault: false,
    });
  }
  signal.addEventListener("abort", () => input.fail(signal.reason));
  return {
    write(chunk) {
      // Start the compressor only on the first write. Until then nothing is
      // sent, not even gzip's header, so a server can still respond with an
      // error.
      if (!running) {
        running = run();
        running.catch(onError);
      }
      return input.send(chunk);
    },
    async end() {
      isEnding = true;
      input.end();
      await abortable(running!, signal);
    },
  };
}

function compressorOf(
  options: WriteOptions,
): (input: AsyncIterable<Borrowed>) => AsyncIterable<Borrowed> {
  const { compression, level, seekable } = options;
  if (typeof compression !== "object" || !compression.compress) {
    const { compress } = builtIn(options);
    return (input) => compress(input, options);
  }
  if (seekable) {
    const message =
      'Cannot make a plug-in\'s output seekable: use "gzip" or "zstd"';
    throw new TarError("unsupported", message);
  }
  return (input) => compression.compress!(copies(input), level);
}

/** The built-in compression that the options name. */
export function builtIn({ compression, level }: WriteOptions): BuiltIn {
  const name = typeof compression === "object" ? compression.name : compression;
  const found = [builtInGzip, builtInZstd].find((known) => known.name === name);
  if (!found) {
    const message = `Cannot compress with ${
      quote(String(name))
    }: use "gzip", "zstd" or a plug-in that has compress()`;
    throw new TarError("unsupported", message);
  }
  const [min, max] = found.levels;
  if (level === undefined) return found;
  if (Number.isInteger(level) && level >= min && level <= max) return found;
  const message =
    `Cannot compress at level ${level}: ${name} has ${min} to ${max}`;
  throw new TarError("unsupported", message);
}
