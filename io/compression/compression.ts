import type { AllLimits, Limits } from "../../codec/limits.ts";
import type { ByteReader } from "../stream/byte_reader.ts";
import type { Borrowed } from "../stream/bytes.ts";

/**
 * A kind of compression, as a plug-in. Give it to a reader among `plugins`, or
 * to a writer as `compression`. It may keep the chunks that it is given, and
 * refill the buffer of those that it gives.
 */
export interface Compression {
  /** Its name, for messages and for `detectTar`. */
  readonly name: string;
  /** Whether input is of this kind, going by up to 512 of its first bytes. */
  detect(head: Uint8Array): boolean;
  /** Decompresses in chunks of bounded size, and throws on cut or bad input. */
  decompress(input: AsyncIterable<Uint8Array>): AsyncIterable<Uint8Array>;
  /** Compresses, if the plug-in can. */
  compress?(
    input: AsyncIterable<Uint8Array>,
    level?: number,
  ): AsyncIterable<Uint8Array>;
}

/** What a decoder is given beside its input. */
export interface Decoding {
  readonly limits: AllLimits;
  /** Set while a frame is under way, and so its checksum is still to come. */
  isInFrame?: boolean | undefined;
  /** How many bytes of output should lie between checkpoints, where they are wanted. */
  span?: number | undefined;
  /**
   * Hears of a place where decoding can start alone, once all the output before
   * it has been yielded. `offset` is the position to read from, and `state` is
   * what {@link Decompression.resume} needs.
   */
  checkpoint?(offset: number, state: Uint8Array): void;
}

/** A kind of compression that Tartan decodes itself: a row of frames. */
export interface Decompression {
  readonly name: string;
  detect(head: Uint8Array): boolean;
  /** Decodes one frame, and leaves the input just after it. */
  frame(input: ByteReader, decoding: Decoding): AsyncIterable<Borrowed>;
  /** Decodes the first frame of bytes in memory, or throws a `RangeError` past `max`. */
  frameSync?(bytes: Borrowed, max: number, limits?: Limits): Frame;
  /** Like `frame`, from a checkpoint. `state` may come from a damaged index. */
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
 * A compression of the core, to write. It is apart from its
 * {@link Decompression}, so that a bundle holds only the one that it uses.
 */
export interface BuiltIn {
  readonly name: string;
  /** The least and the greatest level. */
  readonly levels: readonly [number, number];
  compress(
    input: AsyncIterable<Borrowed>,
    settings: Settings,
  ): AsyncIterable<Borrowed>;
}

/** The first frame of some bytes in memory, decompressed, and how long it was. */
export interface Frame {
  data: Borrowed;
  used: number;
}
