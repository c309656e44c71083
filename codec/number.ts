const SPACE = 0x20;
const ZERO = 0x30;
const BASE_256 = 0x80;

/**
 * Reads an octal or base-256 number. Returns 0 for a blank field, and NaN for
 * an invalid one.
 */
export function readNumber(
  bytes: Uint8Array,
  at: number,
  width: number,
): number {
  const end = at + width;
  if (isBase256(bytes, at)) return readBase256(bytes, at, end);
  // Skip leading spaces and NULs. Old tars pad with spaces, and AIX tar starts
  // some fields with a NUL.
  while (at < end && (bytes[at] | SPACE) === SPACE) at++;
  let value = 0;
  for (; at < end; at++) {
    const digit = bytes[at] ^ ZERO;
    if (digit >= 8) break;
    value = value * 8 + digit;
  }
  while (at < end && bytes[at] === SPACE) at++;
  return at === end || bytes[at] === 0 ? value : NaN;
}

/** Whether the number that starts at `at` is marked as base-256. */
export function isBase256(bytes: Uint8Array, at: number): boolean {
  return (bytes[at] & BASE_256) !== 0;
}

/**
 * Reads a big-endian two's complement number. The top bit of the first byte
 * only marks the field as base-256, and is not part of the value.
 */
function readBase256(bytes: Uint8Array, at: number, end: number): number {
  let value = (bytes[at] & 0x3f) - (bytes[at] & 0x40);
  for (let i = at + 1; i < end; i++) value = value * 256 + bytes[i];
  return value;
}

/** The largest octal value that leaves room for the closing NUL. */
export function maxOctal(width: number): number {
  return Math.min(8 ** (width - 1) - 1, Number.MAX_SAFE_INTEGER);
}

/** Writes zero-padded octal and a NUL. */
export function writeOctal(
  bytes: Uint8Array,
  at: number,
  width: number,
  value: number,
): void {
  let i = at + width - 1;
  bytes[i] = 0;
  while (i > at) {
    bytes[--i] = ZERO + (value & 7);
    value = value < 2 ** 31 ? value >> 3 : Math.floor(value / 8);
  }
}

/** Writes GNU's base-256. */
export function writeBase256(
  bytes: Uint8Array,
  at: number,
  width: number,
  value: number,
): void {
  for (let i = at + width - 1; i >= at; i--) {
    bytes[i] = value & 0xff;
    value = Math.floor(value / 256);
  }
  bytes[at] |= BASE_256;
}

/**
 * Whether a value is a non-negative safe integer, as a size or an id must be.
 */
export function isCount(value: number): boolean {
  return Number.isSafeInteger(value) && value >= 0;
}

/**
 * Parses decimal digits. Returns NaN for any other text, and for a number above
 * `Number.MAX_SAFE_INTEGER`.
 */
export function parseCount(text: string): number {
  const value = /^\d+$/.test(text) ? Number(text) : NaN;
  return isCount(value) ? value : NaN;
}
