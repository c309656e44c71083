import type { Bytes } from "../stream/bytes.ts";

/**
 * A kind of compression, as a plug-in. Give it to a reader among `plugins`, or
 * to a writer as `compression`.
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

/** A compression of the core, which `parseTar` and `buildTar` can use too. */
export interface BuiltIn extends Required<Compression> {
  /** The least and the greatest level. */
  readonly levels: readonly [number, number];
  /** Decompresses the first member of `bytes`, and says how long it was. */
  decompressSync(bytes: Bytes, max: number): { data: Bytes; used: number };
  compressSync(bytes: Bytes, level?: number): Bytes;
}
