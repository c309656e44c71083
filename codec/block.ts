import { BLOCK_SIZE } from "../schema/layout.ts";
import { V7 } from "../schema/v7.ts";
import { readNumber, writeOctal } from "./number.ts";

const { offset, width } = V7.checksum;
const SPACE = 0x20;

// `checksum` copies the block into this buffer and sums it four bytes at a
// time, which is several times faster than a loop over bytes.
const WORDS = new Int32Array(BLOCK_SIZE / Int32Array.BYTES_PER_ELEMENT);
const COPY = new Uint8Array(WORDS.buffer);

/**
 * The checksum of a header block: the sum of its bytes, with each byte of the
 * checksum field counted as a space.
 *
 * ```ts
 * import { checksum } from "@tartan/tar/codec";
 * import { assertEquals } from "@std/assert";
 *
 * assertEquals(checksum(new Uint8Array(512)), 8 * 0x20);
 * ```
 */
export function checksum(block: Uint8Array): number {
  if (block.length !== BLOCK_SIZE) {
    throw new RangeError(`Cannot sum ${block.length} bytes as a header block`);
  }
  COPY.set(block);
  for (let i = offset; i < offset + width; i++) COPY[i] = SPACE;
  let pairs = 0;
  for (let i = 0; i < WORDS.length; i += 4) {
    const a = WORDS[i], b = WORDS[i + 1], c = WORDS[i + 2], d = WORDS[i + 3];
    if ((a | b | c | d) === 0) continue;
    pairs = pairs + paired(a) + paired(b) + paired(c) + paired(d) | 0;
  }
  return (pairs & 0xffff) + (pairs >>> 16);
}

/**
 * Adds a 32-bit word's four bytes in two pairs. The low and the high 16 bits of
 * the result each hold the sum of one pair.
 */
function paired(word: number): number {
  return (word & 0xff00ff) + (word >> 8 & 0xff00ff);
}

/** Whether a block is a header, which means that its checksum is valid. */
export function isHeader(block: Uint8Array): boolean {
  if (block.length !== BLOCK_SIZE) return false;
  const sum = checksum(block);
  const stored = readNumber(block, offset, width);
  if (stored === sum) return true;
  if (!(stored > 0)) return false;
  // Old Sun and HP-UX tars summed signed bytes.
  const negatives = COPY.reduce((count, byte) => count + (byte >> 7), 0);
  return stored === sum - 256 * negatives;
}

/**
 * Recomputes a header block's checksum and writes it into the block. Call it
 * after a field's `write` to change one field and keep all other bytes.
 *
 * ```ts
 * import { createCodec, decodeHeader, encodeHeader, seal } from "@tartan/tar/codec";
 * import { USTAR } from "@tartan/tar/schema";
 * import { assertEquals } from "@std/assert";
 *
 * const block = encodeHeader({ format: "ustar", name: "a.txt", uid: 1000 });
 * createCodec(USTAR).fields.uid.write(block, 0);
 * seal(block);
 * assertEquals(decodeHeader(block).uid, 0);
 * ```
 */
export function seal(block: Uint8Array): void {
  // Six digits, a NUL and a space.
  writeOctal(block, offset, width - 1, checksum(block));
  block[offset + width - 1] = SPACE;
}

/** Whether every byte is zero. */
export function isZero(bytes: Uint8Array): boolean {
  for (let i = 0; i < bytes.length; i++) if (bytes[i] !== 0) return false;
  return true;
}

/** Rounds a size up to whole blocks. */
export function padded(size: number): number {
  return Math.ceil(size / BLOCK_SIZE) * BLOCK_SIZE;
}

/** An archive ends with two blocks of zeros. */
export const END_MARKER_SIZE = 2 * BLOCK_SIZE;

/** Most tars write records of 20 blocks, and pad the last record. */
export const RECORD_SIZE = 20 * BLOCK_SIZE;
