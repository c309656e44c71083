// bzip2's CRC-32 processes the most significant bit first, so zlib's CRC-32
// cannot be used.

/**
 * Eight lookup tables, so that we can process eight bytes per step. Table `n`
 * has the CRC of each byte value followed by `n` zero bytes.
 */
const TABLE = new Int32Array(8 * 256);
for (let byte = 0; byte < 256; byte++) {
  for (let bit = 1, crc = byte << 24; bit <= 64; bit++) {
    crc = (crc << 1) ^ ((crc >> 31) & 0x04c11db7);
    if (bit % 8 === 0) TABLE[32 * (bit - 8) + byte] = crc;
  }
}

/** Computes the CRC of `bytes`. `crc` is the CRC of the preceding bytes. */
export function blockCrc(bytes: Uint8Array, crc: number): number {
  const whole = bytes.length & ~7;
  crc = addEights(new DataView(bytes.buffer, bytes.byteOffset, whole), ~crc);
  for (const byte of bytes.subarray(whole)) {
    crc = (crc << 8) ^ TABLE[(crc >>> 24) ^ byte];
  }
  return ~crc;
}

function addEights(view: DataView, crc: number): number {
  const table = TABLE;
  for (let at = 0, length = view.byteLength; at < length; at += 8) {
    const x = crc ^ view.getInt32(at);
    const y = view.getInt32(at + 4);
    crc = table[768 | (y >>> 24)] ^ table[512 | ((y >> 16) & 255)] ^
      table[256 | ((y >> 8) & 255)] ^ table[y & 255] ^
      table[1792 | (x >>> 24)] ^ table[1536 | ((x >> 16) & 255)] ^
      table[1280 | ((x >> 8) & 255)] ^ table[1024 | (x & 255)];
  }
  return crc;
}
