const SPACE = 0x20;
const ZERO = 0x30;
const BASE_256 = 0x80;

/** Reads octal or base-256. A blank field is 0, and anything else NaN. */
export function readNumber(
  bytes: Uint8Array,
  at: number,
  width: number,
): number {
  const end = at + width;
  if (isBase256(bytes, at)) return readBase256(bytes, at, end);
  // Old tars pad with spaces, and AIX's starts some fields with a NUL.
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

/** Big-endian two's complement, after the bit that marks it. */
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

/** Whether a value can be a size or an id. */
export function isCount(value: number): boolean {
  return Number.isSafeInteger(value) && value >= 0;
}

/** Reads decimal digits. Anything else, or too many of them, is NaN. */
export function parseCount(text: string): number {
  const value = /^\d+$/.test(text) ? Number(text) : NaN;
  return isCount(value) ? value : NaN;
}
