// Encoding functions for the index. Its large parts are deflated, both in
// memory and when saved, and are saved as base64.

import { crc32 } from "../compression/crc32.ts";
import { findZlib } from "../compression/zlib.ts";
import { isSliceOver, nextSlice } from "../runtime/time_slice.ts";
import type { Bytes } from "../stream/bytes.ts";

/** Compresses bytes with raw deflate, which has no header or trailer. */
export async function deflateRaw(bytes: Bytes, level: number): Promise<Bytes> {
  const zlib = findZlib();
  if (zlib) return new Uint8Array(zlib.deflateRawSync(bytes, { level }));
  const stream = new Response(bytes).body!
    .pipeThrough(new CompressionStream("deflate-raw"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

export function bytesToWords(bytes: Uint8Array): Uint32Array {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const words = new Uint32Array(bytes.length >>> 2);
  for (let i = 0; i < words.length; i++) words[i] = view.getUint32(4 * i, true);
  return words;
}

/**
 * Computes the CRC-32 of a long string's UTF-8 bytes. `sum` is the CRC-32 of
 * the preceding text.
 */
export async function sumOfText(text: string, sum: number): Promise<number> {
  const encoder = new TextEncoder();
  const buffer = new Uint8Array(Math.min(3 * text.length, 2 ** 20));
  for (let at = 0; at < text.length;) {
    if (isSliceOver()) await nextSlice();
    const { read, written } = encoder.encodeInto(
      text.slice(at, at + 2 ** 20 + 1),
      buffer,
    );
    sum = crc32(buffer.subarray(0, written), sum);
    at += read;
  }
  return sum;
}
