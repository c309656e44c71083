import type { AllLimits, Limits } from "../../codec/limits.ts";
import type { ByteReader } from "../stream/byte_reader.ts";
import type { Borrowed } from "../stream/bytes.ts";

/**
 * A compression format, as a plug-in. Pass it to a reader in `plugins`, or to a
 * writer as `compression`. A plug-in may keep its input chunks, and may reuse
 * one buffer for its output chunks.
 */
export interface Compression {
  /** The format's name, for messages and for `detectTar`. */
  readonly name: string;
  /** Whether the input is in this format. `head` has up to 512 of its first bytes. */
  detect(head: Uint8Array): boolean;
  /**
   * Decompresses the input into chunks of bounded size. It must throw if the input is
   * truncated or damaged.
   */
  decompress(input: AsyncIterable<Uint8Array>): AsyncIterable<Uint8Array>;
  /** Compresses the input. A plug-in that only reads leaves this out. */
  compress?:
    | ((
      input: AsyncIterable<Uint8Array>,
      level?: number,
    ) => AsyncIterable<Uint8Array>)
    | undefined;
}

/** The settings and callbacks that are passed to a decoder with its input. */
export interface Decoding {
  readonly limits: AllLimits;
  /**
   * True while a frame is being decoded, which means that its checksum has not been
   * checked yet.
   */
  isInFrame?: boolean | undefined;
  /**
   * The desired number of output bytes between checkpoints. It is set only when
   * checkpoints are being recorded.
   */
  span?: number | undefined;
  /**
   * Called with each place where decoding can start, once all the output before that
   * place has been yielded. `offset` is the position to read from, and `state` is the
   * argument for {@link Decompression.resume}.
   */
  checkpoint?(offset: number, state: Uint8Array): void;
}

/** A compression format that Tartan decodes itself. Its data is a series of frames. */
export interface Decompression {
  readonly name: string;
  detect(head: Uint8Array): boolean;
  /** Decodes one frame, and leaves the input just after it. */
  frame(input: ByteReader, decoding: Decoding): AsyncIterable<Borrowed>;
  /**
   * Decodes the first frame of `bytes` synchronously. Throws a `RangeError` if
   * the output would exceed `max` bytes.
   */
  frameSync?(bytes: Borrowed, max: number, limits?: Limits): Frame;
  /**
   * Like `frame`, but starts at a checkpoint. It must validate `state`, which
   * may come from a damaged index.
   */
  resume?(
    input: ByteReader,
    state: Uint8Array,
    decoding: Decoding,
  ): AsyncIterable<Borrowed>;
}

/** How to compress. */
export interface Settings {
  level?: number | undefined;
  seekable?: boolean | undefined;
}

/**
 * A compressor that is built into the main module. It is separate from the
 * format's {@link Decompression}, so that a bundler can drop whichever is
 * unused.
 */
export interface BuiltIn {
  readonly name: string;
  /** The minimum and maximum compression level. */
  readonly levels: readonly [number, number];
  compress(
    input: AsyncIterable<Borrowed>,
    settings: Settings,
  ): AsyncIterable<Borrowed>;
}

/**
 * The result of decoding one frame in memory: the decompressed `data`, and the
 * number of input bytes `used`.
 */
export interface Frame {
  data: Borrowed;
  used: number;
}
