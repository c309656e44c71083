import { wordsToBytes } from "../stream/bytes.ts";
import { findZlib } from "./zlib.ts";

let table: Int32Array | undefined;

/**
 * Computes gzip's CRC-32 of `bytes`. `crc` is the CRC-32 of the preceding
 * bytes.
 */
export function crc32(bytes: Uint8Array, crc = 0): number {
  // For a few bytes, our own loop is faster than loading zlib.
  const zlib = bytes.length > 64 && findZlib();
  if (zlib) return zlib.crc32(bytes, crc);
  table ??= Int32Array.from({ length: 256 }, (_, value) => {
    for (let bit = 0; bit < 8; bit++) {
      value = (value >>> 1) ^ (value & 1 ? 0xedb88320 : 0);
    }
    return value;
  });
  crc = ~crc;
  for (let i = 0; i < bytes.length; i++) {
    crc = table[(crc ^ bytes[i]) & 0xff] ^ (crc >>> 8);
  }
  return ~crc >>> 0;
}

/**
 * The trailer that ends a gzip frame: the CRC-32 and the size of the
 * uncompressed data.
 */
export class Trailer {
  static readonly SIZE = 8;
  crc = 0;
  /** Modulo 2^32, as gzip stores it. */
  size = 0;

  add(data: Uint8Array): void {
    this.crc = crc32(data, this.crc);
    this.size = (this.size + data.length) % 2 ** 32;
  }

  get bytes(): Uint8Array<ArrayBuffer> {
    return wordsToBytes([this.crc, this.size]);
  }

  matches(stored: Uint8Array): boolean {
    return this.bytes.every((byte, i) => byte === stored[i]);
  }
}
