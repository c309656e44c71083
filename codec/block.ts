import { BLOCK_SIZE } from "../schema/layout.ts";
import { V7 } from "../schema/v7.ts";
import { readNumber, writeOctal } from "./number.ts";

const { offset, width } = V7.checksum;
const SPACE = 0x20;

/** The bytes in a word. */
export const WORD = Int32Array.BYTES_PER_ELEMENT;

const WORDS = new Int32Array(BLOCK_SIZE / WORD);
const COPY = new Uint8Array(WORDS.buffer);

/** A copy of a block to go through four bytes at a step, until the next call. */
export function wordsOf(block: Uint8Array): Int32Array {
  COPY.set(block);
  return WORDS;
}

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
  return sumOf(block);
}

function sumOf(block: Uint8Array): number {
  const words = wordsOf(block);
  for (let i = offset; i < offset + width; i++) COPY[i] = SPACE;
  let pairs = 0;
  for (let i = 0; i < BLOCK_SIZE / WORD; i += 4) {
    const a = words[i], b = words[i + 1], c = words[i + 2], d = words[i + 3];
    if ((a | b | c | d) === 0) continue;
    pairs = pairs + paired(a) + paired(b) + paired(c) + paired(d) | 0;
  }
  return (pairs & 0xffff) + (pairs >>> 16);
}

/** Adds a word's four bytes up to two sums of 16 bits. */
function paired(word: number): number {
  return (word & 0xff00ff) + (word >> 8 & 0xff00ff);
}

/** Whether a block is a header, going by its checksum. */
export function isHeader(block: Uint8Array): boolean {
  if (block.length !== BLOCK_SIZE) return false;
  const sum = sumOf(block);
  const stored = readNumber(block, offset, width);
  if (stored === sum) return true;
  // Old Sun and HP-UX tars summed signed bytes.
  const negatives = COPY.reduce((count, byte) => count + (byte >> 7), 0);
  return stored !== 0 && stored === sum - 256 * negatives;
}

/** Writes a finished block's checksum: six digits, a NUL and a space. */
export function seal(block: Uint8Array): void {
  writeOctal(block, offset, width - 1, sumOf(block));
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
