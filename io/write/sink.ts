import { quote, TarError } from "../../codec/error.ts";
import type { BuiltIn } from "../compression/compression.ts";
import { builtInGzip } from "../compression/gzip/gzip.ts";
import { builtInZstd } from "../compression/zstd/native.ts";
import { abortable } from "../runtime/abort.ts";
import { type Borrowed, type Bytes, copies, toBytes } from "../stream/bytes.ts";
import { Channel } from "../stream/channel.ts";
import type { WriteOptions } from "./input.ts";

/** Where an archive's bytes go. */
export interface Sink {
  /**
   * Must not use the chunk after it returns or its promise settles: the writer
   * reuses the buffer.
   */
  write(chunk: Borrowed): Promise<void> | void;
  /** Like `write`, for a sink that keeps chunks, to spare it a copy. */
  give?(chunk: Bytes): Promise<void>;
  /** Replaces `length` bytes, from `distance` before the end. Files can. */
  splice?(distance: number, length: number, bytes: Bytes): Promise<void>;
  /** Writes whatever it has held back. */
  end?(): Promise<void>;
}

/**
 * A sink that compresses into another, if the options say so, until `signal`
 * aborts. `onError` hears of a failure at once, even between two writes.
 */
export function compressing(
  sink: Sink,
  options: WriteOptions,
  signal: AbortSignal,
  onError: (error: unknown) => unknown,
): Sink {
  const { compression, level } = options;
  if (!compression) return sink;
  if (
    options.seekable && typeof compression === "object" && compression.compress
  ) {
    const message =
      'Cannot make a plug-in\'s output seekable: use "gzip" or "zstd"';
    throw new TarError("unsupported", message);
  }
  const input = new Channel<Borrowed>();
  const output = typeof compression === "object" && compression.compress
    ? compression.compress(copies(input), level)
    : builtIn(options).compress(input, options);
  let isEnding = false;
  const running = (async () => {
    for await (const chunk of output) {
      signal.throwIfAborted();
      await sink.write(toBytes(chunk));
    }
    if (isEnding) return;
    const why = "the plug-in ended before it had read the whole archive";
    throw new TarError("compression", `Cannot compress: ${why}`);
  })();
  running.catch(onError);
  signal.addEventListener("abort", () => input.fail(signal.reason));
  return {
    write: (chunk) => input.send(chunk),
    end() {
      isEnding = true;
      input.end();
      return abortable(running, signal);
    },
  };
}

/** The compression of the core that the options name. */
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
