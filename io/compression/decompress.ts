import { isHeader } from "../../codec/block.ts";
import { messageOf, TarError } from "../../codec/error.ts";
import { signature } from "../../codec/identify.ts";
import { BLOCK_SIZE } from "../../schema/layout.ts";
import { decoderFailure } from "../runtime/errors.ts";
import type { ByteReader } from "../stream/byte_reader.ts";
import { type Borrowed, copies } from "../stream/bytes.ts";
import type { Compression, Decoding, Decompression } from "./compression.ts";
import { damaged, lacking, needsPlugin, truncatedData } from "./errors.ts";
import { frames } from "./frames.ts";
import { gzipDecompression } from "./gzip/frame.ts";
import { DETECT } from "./magic.ts";
import { unwrapPlugin } from "./plugin.ts";
import { zstdDecompression } from "./zstd/frame.ts";

/**
 * Returns the name of the well-known compression whose magic bytes start
 * `head`, if any.
 */
export function compressionName(head: Borrowed): string | undefined {
  // An uncompressed tar starts with a file name, which could match any magic
  // bytes, so test for a tar header first.
  if (isHeader(head)) return undefined;
  return Object.entries(DETECT).find(([, detect]) => detect(head))?.[0];
}

/** Every compressed archive has at least this many bytes. */
const MIN_HEAD = 18;

/**
 * Peeks at the first 512 bytes of the input. Returns fewer if the input ends,
 * or as soon as the bytes so far are clearly compressed data.
 */
export async function peekHead(
  input: ByteReader,
  plugins?: readonly Compression[],
): Promise<Borrowed> {
  for (let count = MIN_HEAD;; count = input.buffered + 1) {
    await input.peek(count);
    const head = await input.peek(Math.min(input.buffered, BLOCK_SIZE));
    if (head.length < count || head.length === BLOCK_SIZE) return head;
    // In a tar header, a NUL in the name field is followed only by more NULs.
    // So a NUL followed by another byte means that this is not a header.
    const isNoHeader = /\0[^\0]/.test(signature(head));
    if (isNoHeader && detectCompression(head, plugins)) return head;
  }
}

/**
 * Detects the input's compression from its first bytes. Returns our decoder or
 * a user's plug-in, or `undefined` if none matches. Throws for a well-known
 * format whose plug-in is missing.
 */
export function detectCompression(
  head: Borrowed,
  plugins: readonly Compression[] = [],
): Decompression | Compression | undefined {
  if (isHeader(head)) return undefined;
  const found = [...plugins, gzipDecompression, zstdDecompression].find((it) =>
    it.detect(head.slice())
  );
  if (found) return unwrapPlugin(found);
  const name = compressionName(head);
  if (name) throw needsPlugin(name);
}

/**
 * Decompresses the rest of the input. If `state` is passed, decoding resumes
 * from a checkpoint with that state. An error from reading the input is
 * rethrown unchanged.
 */
export async function* decompress(
  compression: Decompression | Compression,
  input: ByteReader,
  decoding: Decoding,
  state?: Uint8Array,
): AsyncGenerator<Borrowed> {
  try {
    if (state) {
      yield* (compression as Decompression).resume!(input, state, decoding);
    }
    yield* "decompress" in compression
      ? compression.decompress(copies(input))
      : frames(compression, input, decoding);
  } catch (error) {
    if (!input.failure) throw blame(compression.name, error);
  }
  // A plug-in may have swallowed the source's error and ended normally.
  if (input.failure) throw input.failure.error;
}

/** Converts an error that a decoder threw into a `TarError`. */
export function blame(name: string, error: unknown): TarError {
  if (error instanceof TarError) return error;
  const kind = decoderFailure(error);
  if (kind === "cut") return truncatedData(name);
  if (kind === "memory") return lacking(name, "more memory", error);
  return damaged(name, messageOf(error), error);
}
