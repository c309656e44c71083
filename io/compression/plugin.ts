// Wraps a decoder of ours as a public plug-in. A reader that is given such a
// plug-in unwraps it again, which saves two copies and allows checkpoints.

import { resolveLimits } from "../../codec/limits.ts";
import { ByteReader } from "../stream/byte_reader.ts";
import { type Bytes, copies } from "../stream/bytes.ts";
import type { Compression, Decompression } from "./compression.ts";
import { frames } from "./frames.ts";

/**
 * The decoder behind each of our plug-ins. A user's copy of a plug-in is not in this
 * map.
 */
const DECODERS = new WeakMap<object, Decompression>();

/** Makes a public plug-in of a decoder. */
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

/** The decoder behind a plug-in of ours. Any other value is returned unchanged. */
export function unwrapPlugin(
  compression: Compression | Decompression,
): Compression | Decompression {
  return DECODERS.get(compression) ?? compression;
}
