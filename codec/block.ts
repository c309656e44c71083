import { BLOCK_SIZE } from "../schema/layout.ts";
import { V7 } from "../schema/v7.ts";
import { readNumber, writeOctal } from "./number.ts";

const { offset, width } = V7.checksum;
const SPACE = 0x20;

// An aligned copy lets the sum take four bytes at a step.
const WORDS = new Int32Array(BLOCK_SIZE / 4);
const COPY = new Uint8Array(WORDS.buffer);

/**
 * The checksum of a header block: the sum of its bytes, with the checksum
 * field taken as spaces.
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
  for (let i = 0; i < BLOCK_SIZE / 4; i += 2) {
    const a = WORDS[i];
    const b = WORDS[i + 1];
    if ((a | b) === 0) continue;
    const even = (a & 0xff00ff) + (b & 0xff00ff);
    const odd = ((a >> 8) & 0xff00ff) + ((b >> 8) & 0xff00ff);
    pairs = (pairs + even + odd) | 0;
  }
  return (pairs & 0xffff) + (pairs >>> 16);
}

/** Whether a block is a header, going by its checksum. */
export function isHeader(block: Uint8Array): boolean {
  if (block.length !== BLOCK_SIZE) return false;
  const stored = readNumber(block, offset, width);
  const sum = checksum(block);
  if (stored === sum) return true;
  // Old Sun and HP-UX tars summed signed bytes.
  const negatives = COPY.reduce((count, byte) => count + (byte >> 7), 0);
  return stored !== 0 && stored === sum - 256 * negatives;
}

/** Writes a finished block's checksum: six digits, a NUL and a space. */
export function seal(block: Uint8Array): void {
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
