// Brace expansion, as in bash: `*.{pem,key}` stands for `*.pem` and `*.key`, and
// `{1..3}` for 1, 2 and 3.

import { quote } from "../../codec/error.ts";

/** Each pair of braces multiplies the number of patterns, so that number has a limit. */
const MAX_PATTERNS = 10_000;

/**
 * Expands a pattern into the patterns that it stands for. Braces without a comma or a
 * range stay as text.
 */
export function expandBraces(pattern: string): string[] {
  const finished: string[] = [];
  const pending = [pattern];
  while (pending.length > 0) {
    const text = pending.pop()!;
    const group = firstGroup(text);
    if (!group) finished.push(text);
    else {
      const [before, after] = [
        text.slice(0, group.start),
        text.slice(group.end + 1),
      ];
      for (const choice of group.choices) pending.push(before + choice + after);
    }
    if (finished.length + pending.length > MAX_PATTERNS) throw tooMany(pattern);
  }
  return finished;
}

function tooMany(pattern: string): TypeError {
  const why = `its braces make over ${MAX_PATTERNS} patterns`;
  return new TypeError(`Cannot use the pattern ${quote(pattern)}: ${why}`);
}

interface Group {
  /** The positions of the two braces. */
  start: number;
  end: number;
  choices: string[];
}

/** The leftmost pair of braces that has a comma or a range. */
function firstGroup(text: string): Group | undefined {
  /**
   * For each unclosed brace: its position, followed by the positions of its
   * commas.
   */
  const open: number[][] = [];
  let first: Group | undefined;
  for (let i = 0; i < text.length; i++) {
    if (text[i] === "\\") i++;
    else if (text[i] === "{") open.push([i]);
    else if (text[i] === ",") open.at(-1)?.push(i);
    else if (text[i] === "}" && open.length > 0) {
      const marks = [...open.pop()!, i];
      const parts = marks.slice(1).map((end, n) =>
        text.slice(marks[n] + 1, end)
      );
      const choices = parts.length > 1 ? parts : sequence(parts[0]);
      if (choices && !(first && first.start < marks[0])) {
        first = { start: marks[0], end: i, choices };
      }
    }
  }
  return first;
}

/**
 * Expands a range such as `1..3`, `01..10`, `a..e` or `1..9..2`. Returns
 * `undefined` if `text` is not a range.
 */
function sequence(text: string): string[] | undefined {
  const match = /^(?:(-?\d+)\.\.(-?\d+)|([a-z])\.\.([a-z]))(?:\.\.-?(\d+))?$/i
    .exec(text);
  if (!match) return undefined;
  const [, firstNumber, lastNumber, firstLetter, lastLetter, stride] = match;
  const [from, to] = firstLetter
    ? [firstLetter.charCodeAt(0), lastLetter.charCodeAt(0)]
    : [Number(firstNumber), Number(lastNumber)];
  const step = (Number(stride) || 1) * (to < from ? -1 : 1);
  const length = Math.floor((to - from) / step) + 1;
  if (!(length <= MAX_PATTERNS)) throw tooMany(`{${text}}`);
  const isPadded = /^0\d/.test(firstNumber) || /^0\d/.test(lastNumber);
  const width = isPadded ? Math.max(firstNumber.length, lastNumber.length) : 0;
  return Array.from({ length }, (_, i) => {
    const value = from + i * step;
    return firstLetter
      ? String.fromCharCode(value)
      : String(value).padStart(width, "0");
  });
}
