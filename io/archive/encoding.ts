// The parts of an index are deflated, in memory too, and saved in base 64.

import { crc32 } from "../compression/crc32.ts";
import { findZlib } from "../compression/zlib.ts";
import { isSliceOver, nextSlice } from "../runtime/time_slice.ts";
import type { Bytes } from "../stream/bytes.ts";

/** Raw deflate. */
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

/** The CRC-32 of long text as UTF-8, continuing from that of the text before. */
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
