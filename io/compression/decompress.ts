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

/** The name of the well-known compression that input starts with, if any. */
export function compressionName(head: Borrowed): string | undefined {
  // An uncompressed tar starts with a file name, which can look like any magic.
  if (isHeader(head)) return undefined;
  return Object.entries(DETECT).find(([, detect]) => detect(head))?.[0];
}

/** No compressed archive is shorter. */
const MIN_HEAD = 18;

/** Peeks at a block, or at fewer bytes if those are plainly compressed. */
export async function peekHead(
  input: ByteReader,
  plugins?: readonly Compression[],
): Promise<Borrowed> {
  for (let count = MIN_HEAD;; count = input.buffered + 1) {
    await input.peek(count);
    const head = await input.peek(Math.min(input.buffered, BLOCK_SIZE));
    if (head.length < count || head.length === BLOCK_SIZE) return head;
    // In a tar header, the name's NUL is followed only by more NULs.
    const isNoHeader = /\0[^\0]/.test(signature(head));
    if (isNoHeader && detectCompression(head, plugins)) return head;
  }
}

/** The compression that input starts with: one of ours, or a user's plug-in. */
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
 * Decompresses the input to its end, from its start or from a checkpoint that has this
 * `state`. Errors of the input itself pass through unchanged.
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
