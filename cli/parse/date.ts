import type { Command } from "./command.ts";
import { type FlagName, usage } from "./flags.ts";
import * as system from "../../io/fs/system/calls.ts";

/** The parts of a date that have been parsed so far. */
interface Said {
  year?: number;
  day?: [month: number, day: number];
  time?: [hour: number, minute: number, second: number];
  /**
   * The UTC offset in minutes. `zone` comes from a zone name and `offset` from
   * a number. `GMT+0100` sets both, and they are added.
   */
  zone?: number;
  offset?: number;
  shift?: [unit: string, count: number];
}

const MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split(" ");
const MONTH =
  "(january|february|march|april|june|july|august|sept(?:ember)?|october|november|december|" +
  `${MONTHS.join("|")})(?![a-z])\\.?`;
// deno-fmt-ignore
const ZONES: Record<string, number> = {
  z: 0, ut: 0, utc: 0, gmt: 0, wet: 0, bst: 1, cet: 1, cest: 2, eet: 2, eest: 3, msk: 3,
  ist: 5.5, jst: 9, kst: 9, est: -5, edt: -4, cst: -6, cdt: -5, mst: -7, mdt: -6, pst: -8, pdt: -7,
};
// deno-fmt-ignore
const SECONDS: Partial<Record<string, number>> = {
  sec: 1, second: 1, min: 60, minute: 60, hour: 3600,
};
const DAYS: Partial<Record<string, number>> = { day: 1, week: 7 };

const month = (name: string): number => MONTHS.indexOf(name.slice(0, 3)) + 1;
const date = (year: string, month: string, day: string): Said => ({
  year: +year,
  day: [+month, +day],
});

/**
 * Each row has a pattern for one kind of token in a date, and a function that
 * converts the match to parts of the date. The first row that matches is used.
 */
// deno-fmt-ignore
const WORDS: [string, (parts: string[], said: Said) => Said][] = [
  ["[\\s,]+|\\([^)]*\\)|now|today",                () => ({})],
  ["(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?\\b\\.?(?=.*\\d)", () => ({})],
  ["(\\d{4})[-/](\\d\\d?)[-/](\\d\\d?)(?!\\d)t?",  ([y, m, d]) => date(y, m, d)],
  ["(\\d{4})(\\d\\d)(\\d\\d)(?![\\d])(?! ?sec)t?", ([y, m, d]) => date(y, m, d)],
  ["(\\d\\d?)/(\\d\\d?)/(\\d{4})",                 ([m, d, y]) => date(y, m, d)],
  [`(\\d\\d?)[ -]?${MONTH}-?`,                     ([d, m]) => ({ day: [month(m), +d] })],
  [`${MONTH}[ -]*(\\d\\d?)(?![\\d:])-?`,           ([m, d]) => ({ day: [month(m), +d] })],
  ["(\\d\\d?):(\\d\\d?)(?::(\\d\\d?(?:[.,]\\d+)?))? ?([ap]m)?", clock],
  ["(\\d\\d?)()() ?([ap]m)",                       clock],
  ["(yesterday)|tomorrow",                         ([back]) => ({ shift: ["day", back ? -1 : 1] })],
  ["([+-]?\\d+|last|next)? *(sec(?:ond)?|min(?:ute)?|hour|day|week|month|year)s?( +ago)?", shift],
  ["([+-])(\\d\\d?):?(\\d\\d)?",                   ([sign, h, m = "0"]) => ({ offset: Number(`${sign}1`) * (+h * 60 + +m) })],
  ['tz="(?:utc|gmt)0?"',                           () => ({ zone: 0 })],
  [`(${Object.keys(ZONES).join("|")})(?![a-z])`,   ([name]) => ({ zone: ZONES[name] * 60 })],
  ["(\\d{1,4})(?!\\d)",                            number],
];

function clock([hour, minute, second = "", half]: string[]): Said {
  const inHalf = +hour >= 1 && +hour <= 12 ? +hour % 12 : NaN;
  const hours = half ? inHalf + (half === "pm" ? 12 : 0) : +hour;
  return { time: [hours, +minute, +second.replace(",", ".")] };
}

function shift([count = "1", unit, ago]: string[]): Said {
  const size = count === "last" ? -1 : count === "next" ? 1 : +count;
  return { shift: [unit, ago ? -size : size] };
}

/**
 * A bare number is the year if a day but no year has been parsed. Otherwise it
 * is a time of day.
 */
function number([digits]: string[], said: Said): Said {
  const value = +digits;
  if (said.day && said.year === undefined) {
    return {
      year: digits.length > 2 ? value : value + (value < 69 ? 2000 : 1900),
    };
  }
  const hhmm = digits.length > 2 ? value : value * 100;
  return { time: [Math.floor(hhmm / 100), hhmm % 100, 0] };
}

/**
 * Parses the value of `--mtime`, `--newer` or `--newer-mtime`. The value is a
 * date in the syntax of `date -d`, or the path of a file whose mtime is used.
 */
export function parseDate(flag: FlagName, text: string): Date {
  if (/^[/.]/.test(text)) return system.stat(text).mtime;
  const words = text.trim().toLowerCase();
  const said = readWords(words);
  const result = /^@-?\d+(\.\d+)?$/.test(words)
    ? new Date(Number(words.slice(1)) * 1000)
    : said && toDate(said);
  if (result && !Number.isNaN(+result)) return result;
  throw usage(
    said
      ? `--${flag} is given "${text}", and there is no such time`
      : `--${flag} takes a date such as 2024-01-31 12:00, @seconds or ./file, not "${text}"`,
  );
}

function readWords(text: string): Said | undefined {
  const said: Said = {};
  do {
    const found = WORDS
      .map(([source, read]) => ({ read, match: text.match(`^(?:${source})`) }))
      .find(({ match }) => match);
    if (!found) return undefined;
    const [word, ...parts] = found.match!;
    const more = found.read(parts, said);
    if (Object.keys(more).some((key) => key in said)) return undefined;
    Object.assign(said, more);
    text = text.slice(word.length);
  } while (text);
  return said;
}

/**
 * Builds a `Date` from the parsed parts. Returns `undefined` for a time that
 * does not exist: 30 February, 25:00, or an hour skipped by daylight saving.
 */
function toDate(said: Said): Date | undefined {
  const isLocal = said.zone === undefined && said.offset === undefined;
  const east = ((said.zone ?? 0) + (said.offset ?? 0)) * 60_000;
  if (Math.abs(east) > 24 * 3_600_000) return undefined;
  // If a zone was given, the UTC fields of `result` hold that zone's local
  // time. The offset is subtracted in the return statement.
  const result = new Date(Date.now() + (isLocal ? 0 : east));
  const utc = isLocal ? "" : "UTC";
  if (said.day) {
    const [month, day] = said.day;
    const year = said.year ?? result[`get${utc}FullYear`]();
    result[`set${utc}Hours`](0, 0, 0, 0);
    result[`set${utc}FullYear`](year, month - 1, day);
    if (result[`get${utc}Month`]() !== month - 1) return undefined;
  }
  if (said.time) {
    const [hour, minute, second] = said.time;
    result[`set${utc}Hours`](hour, minute, 0, Math.floor(second * 1000 + 1e-7));
    const isReal = result[`get${utc}Hours`]() === hour && second < 60;
    if (!isReal) return undefined;
  }
  const [unit, count] = said.shift ?? ["second", 0];
  if (DAYS[unit]) {
    result[`set${utc}Date`](result[`get${utc}Date`]() + count * DAYS[unit]);
  } else if (!SECONDS[unit]) {
    const months = unit === "year" ? count * 12 : count;
    result[`set${utc}Month`](result[`get${utc}Month`]() + months);
  }
  return new Date(+result - east + count * (SECONDS[unit] ?? 0) * 1000);
}

/** The oldest time that `--newer-mtime` or `--newer` accepts. */
export function oldestWanted(flags: Command["flags"]): Date {
  if ("newer" in flags && "newer-mtime" in flags) {
    throw usage("--newer and --newer-mtime are two limits; give one");
  }
  const name = "newer" in flags ? "newer" : "newer-mtime";
  return parseDate(name, flags[name]!);
}
