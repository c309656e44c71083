// Wraps one of our decoders as a public plug-in. When a reader receives such a
// plug-in, it unwraps the decoder and calls it directly. That avoids copying
// the input and the output, and allows checkpoints.

import { resolveLimits } from "../../codec/limits.ts";
import { ByteReader } from "../stream/byte_reader.ts";
import { type Bytes, copies } from "../stream/bytes.ts";
import type { Compression, Decompression } from "./compression.ts";
import { frames } from "./frames.ts";

/**
 * Maps each of our plug-in objects to its decoder. If a user copies a plug-in
 * object, the copy is not in this map, and is treated as a third-party plug-in.
 */
const DECODERS = new WeakMap<object, Decompression>();

/** Wraps a decoder as a public plug-in. */
export function plugin(decompression: Decompression): Compression {
  const { name, detect } = decompression;
  async function* decompress(
    chunks: AsyncIterable<Uint8Array>,
  ): AsyncGenerator<Bytes> {
    const input = new ByteReader(chunks);
    try {
      yield* copies(frames(decompression, input, { limits: resolveLimits() }));
    } finally {
      await input.close();
    }
  }
  const made = { name, detect, decompress };
  DECODERS.set(made, decompression);
  return made;
}

/**
 * Returns the decoder inside one of our plug-ins. Any other value is returned
 * unchanged.
 */
export function unwrapPlugin(
  compression: Compression | Decompression,
): Compression | Decompression {
  return DECODERS.get(compression) ?? compression;
}
