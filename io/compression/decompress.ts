import { BLOCK_SIZE } from "../../schema/layout.ts";
import { isHeader } from "../../codec/block.ts";
import { messageOf, TarError } from "../../codec/error.ts";
import { type Limits, overLimit } from "../../codec/limits.ts";
import type { ByteReader } from "../stream/byte_reader.ts";
import { type Borrowed, type Bytes, concat, copies } from "../stream/bytes.ts";
import { decoderFailure } from "../stream/runtime_error.ts";
import type { Compression, Decoding, Decompression } from "./compression.ts";
import {
  damaged,
  DECOMPRESSION,
  DETECT,
  frames,
  isLineEnd,
  lacking,
  needsPlugin,
  TrailingBytes,
  truncatedData,
} from "./framing.ts";
import { gunzipSync, gzipDecompression } from "./gzip/frame.ts";
import { unzstdSync, zstdDecompression } from "./zstd/frame.ts";

/** The name of the well-known compression that input starts with, if any. */
export function compressionName(head: Borrowed): string | undefined {
  // A plain tar's first name can begin with anything.
  if (isHeader(head)) return undefined;
  return Object.entries(DETECT).find(([, detect]) => detect(head))?.[0];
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
  if (found) {
    return (found as { [DECOMPRESSION]?: Decompression })[DECOMPRESSION] ??
      found;
  }
  const name = compressionName(head);
  if (name) throw needsPlugin(name);
}

/**
 * Decompresses the input to its end, from its start or from a checkpoint that has
 * this `state`. What the input itself throws is unchanged.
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

function blame(name: string, error: unknown): TarError {
  if (error instanceof TarError) return error;
  const kind = decoderFailure(error);
  if (kind === "cut") return truncatedData(name);
  if (kind === "memory") return lacking(name, "more memory", error);
  return damaged(name, messageOf(error), error);
}

/** Decompresses in memory, if need be. `trailing` is the error for reading past the end. */
export function decompressSync(
  bytes: Bytes,
  limits: Required<Limits>,
): { input: Bytes; trailing?: TarError } {
  const decompression = detectCompression(bytes.subarray(0, BLOCK_SIZE));
  if (!decompression) return { input: bytes };
  const decode = decompression === gzipDecompression ? gunzipSync : unzstdSync;
  const parts: Bytes[] = [];
  let room = Math.min(limits.bufferSize, 2 ** 32 - 2);
  while (decompression.detect(bytes)) {
    try {
      const { data, used } = decode(bytes, room + 1);
      if ((room -= data.length) < 0) throw new RangeError();
      // A small result is a view of a large chunk, which should not be kept.
      const isWhole = data.length > 0 && data.length === data.buffer.byteLength;
      parts.push(isWhole ? data as Bytes : data.slice());
      let next = used;
      while (bytes[next] === 0) next++;
      bytes = bytes.subarray(next);
    } catch (error) {
      if (error instanceof RangeError) throw overLimit(limits, "bufferSize");
      throw blame(decompression.name, error);
    }
  }
  const input = parts.length === 1 ? parts[0] : concat(parts);
  if (isLineEnd(bytes)) return { input };
  return { input, trailing: new TrailingBytes(decompression.name, bytes) };
}
