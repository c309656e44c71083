/** Nanoseconds in a second. */
export const SECOND = 1_000_000_000n;
const MILLISECOND = 1_000_000n;
const LAST_DATE = 8.64e15;

/** A `Date`, held within the range that dates have. */
export function dateAt(milliseconds: number): Date {
  return new Date(Math.max(-LAST_DATE, Math.min(milliseconds, LAST_DATE)));
}

/** Rounds down to a multiple of `unit`, before 1970 too. */
export function floorTo(nanoseconds: bigint, unit: bigint): bigint {
  return nanoseconds - (nanoseconds % unit + unit) % unit;
}

/** The millisecond in which an exact time falls. */
export function dateOf(nanoseconds: bigint): Date {
  return dateAt(Number(floorTo(nanoseconds, MILLISECOND) / MILLISECOND));
}

/** The exact time: `nanoseconds` where they agree with the date. */
export function exactTime(date: Date, nanoseconds?: bigint): bigint {
  return nanoseconds !== undefined && +dateOf(nanoseconds) === +date
    ? nanoseconds
    : BigInt(+date) * MILLISECOND;
}

/** Reads PAX's decimal seconds as nanoseconds. */
export function parseTime(text: string): bigint | undefined {
  // Python writes floats, so a time near 1970 can have an exponent.
  if (/^-?\d(\.\d+)?e-\d+$/.test(text)) text = Number(text).toFixed(9);
  const match = /^(-?\d{1,30})(?:\.(\d*))?$/.exec(text);
  if (!match) return undefined;
  return BigInt(match[1] + (match[2] ?? "").padEnd(9, "0").slice(0, 9));
}

/** Writes nanoseconds as PAX's decimal seconds. */
export function formatTime(nanoseconds: bigint): string {
  if (nanoseconds < 0n) return `-${formatTime(-nanoseconds)}`;
  const digits = String(nanoseconds).padStart(10, "0");
  const fraction = digits.slice(-9).replace(/0+$/, "");
  return digits.slice(0, -9) + (fraction && `.${fraction}`);
}
