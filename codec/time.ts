/** Nanoseconds in a second. */
export const SECOND = 1_000_000_000n;
const MILLISECOND = 1_000_000n;
const ZERO = 0x30;
const LAST_DATE = 8.64e15;

/** Creates a `Date`, clamped to the range that `Date` supports. */
export function dateAt(milliseconds: number): Date {
  return new Date(Math.max(-LAST_DATE, Math.min(milliseconds, LAST_DATE)));
}

const last = { seconds: 0, nanoseconds: 0n };

/**
 * Converts whole seconds to nanoseconds. The last result is cached, since
 * consecutive entries often have the same time.
 */
export function nanosecondsAt(seconds: number): bigint {
  if (seconds !== last.seconds) last.nanoseconds = BigInt(seconds) * SECOND;
  last.seconds = seconds;
  return last.nanoseconds;
}

/**
 * Rounds down to a multiple of `unit`. Negative times (before 1970) round
 * towards negative infinity.
 */
export function floorTo(nanoseconds: bigint, unit: bigint): bigint {
  return nanoseconds - (nanoseconds % unit + unit) % unit;
}

/** Converts nanoseconds to a `Date`, rounding down to the millisecond. */
export function dateOf(nanoseconds: bigint): Date {
  const whole = nanoseconds < 0n
    ? floorTo(nanoseconds, MILLISECOND)
    : nanoseconds;
  return dateAt(Number(whole / MILLISECOND));
}

/**
 * Returns `nanoseconds` if it falls in the same millisecond as `date`.
 * Otherwise returns `date` converted to nanoseconds.
 */
export function exactTime(date: Date, nanoseconds?: bigint): bigint {
  return nanoseconds !== undefined && +dateOf(nanoseconds) === +date
    ? nanoseconds
    : BigInt(+date) * MILLISECOND;
}

/** Reads PAX's decimal seconds as nanoseconds. */
export function parseTime(text: string): bigint | undefined {
  if (!/^-?\d{1,30}(\.\d*)?$/.test(text)) {
    // Python writes floats, so a time near 1970 can have an exponent.
    const isTiny = /^-?\d(\.\d+)?e-\d+$/.test(text);
    return isTiny ? parseTime(Number(text).toFixed(9)) : undefined;
  }
  if (text[0] === "-") return -parseTime(text.slice(1))!;
  // Parse with plain numbers, which is much faster than parsing a BigInt. They
  // are exact up to 15 digits, so only longer values are parsed as a BigInt.
  let at = 0, seconds = 0, fraction = 0;
  for (; at < text.length && text[at] !== "."; at++) {
    seconds = seconds * 10 + text.charCodeAt(at) - ZERO;
  }
  for (let i = at + 1; i <= at + 9; i++) {
    fraction = fraction * 10 +
      (i < text.length ? text.charCodeAt(i) - ZERO : 0);
  }
  return BigInt(at > 15 ? text.slice(0, at) : seconds) * SECOND +
    BigInt(fraction);
}

/** Writes nanoseconds as PAX's decimal seconds. */
export function formatTime(nanoseconds: bigint): string {
  if (nanoseconds < 0n) return `-${formatTime(-nanoseconds)}`;
  const digits = String(nanoseconds).padStart(10, "0");
  const fraction = digits.slice(-9).replace(/0+$/, "");
  return digits.slice(0, -9) + (fraction && `.${fraction}`);
}
