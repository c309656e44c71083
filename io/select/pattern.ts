// Shell patterns, as GNU tar matches them. We do not convert a pattern to a RegExp,
// since a RegExp backtracks: `*a*a*a*a*b` would take minutes on a long name.

import { Shortlist } from "./shortlist.ts";

/** How a pattern is matched. The defaults are those of `--exclude`. */
export interface PatternRules {
  /**
   * If true, the pattern must match from the start of the path. Otherwise it
   * may also match after any `/`.
   */
  anchored?: boolean;
  ignoreCase?: boolean;
  /** Set to `false` to treat `*`, `?`, `[` and `\` as plain characters. */
  wildcards?: boolean;
  /** Set to `false` to keep wildcards within one component. */
  wildcardsMatchSlash?: boolean;
  /** Set to `false` to match a directory but not the paths below it. */
  recursive?: boolean;
  /**
   * Selects how `**` is interpreted: as in a git or Docker ignore file, or as
   * in bash with `globstar`. By default it is the same as `*`.
   */
  syntax?: Syntax;
}

export type Syntax = "git" | "docker" | "glob";

/** A wildcard that matches any number of characters. */
interface Star {
  readonly matches: string;
}

const STAR: Star = { matches: "what `*` does" };
const ANYTHING: Star = { matches: "any text, slashes too" };
const DIRECTORIES: Star = { matches: "any number of whole directories" };

/**
 * One element of a pattern: a literal character, a predicate for one character
 * (`?` or `[...]`), or a star.
 */
type Token = string | ((character: string) => boolean) | Star;

/** POSIX's character classes, such as `[:alpha:]`, in the syntax of a RegExp's set. */
// deno-fmt-ignore
export const CLASSES: Partial<Record<string, string>> = {
  alpha: "\\p{L}", digit: "0-9", alnum: "\\p{L}0-9", xdigit: "0-9a-fA-F",
  upper: "\\p{Lu}", lower: "\\p{Ll}", space: "\\s", blank: " \\t",
  punct: "\\p{P}\\p{S}", cntrl: "\\p{Cc}", print: "\\P{Cc}",
  graph: "\\p{L}\\p{M}\\p{N}\\p{P}\\p{S}",
};

/** Whether a pattern has a wildcard character or a backslash. */
export function hasWildcards(pattern: string): boolean {
  return /[*?[\\]/.test(pattern);
}

/**
 * Returns a function that tests whether a path, or any of its parent
 * directories, matches one of the patterns.
 */
export function excluder(
  patterns: readonly string[],
  rules: PatternRules = {},
): (path: string) => boolean {
  if (patterns.length === 0) return () => false;
  const fold = (text: string): string =>
    rules.ignoreCase ? text.toLowerCase() : text;
  const isPlain = (pattern: string): boolean =>
    rules.wildcards === false || !hasWildcards(pattern);
  const general = patterns.filter((each) => !isPlain(each))
    .map((each) => new Pattern(each, rules));
  const shortlist = new Shortlist(general.map(({ literals }) => literals));
  // A list may have thousands of plain names, so those are looked up in a set.
  const plain = new Set(patterns.filter(isPlain).map(fold));
  const longest = [...plain].reduce((most, it) => Math.max(most, it.length), 0);
  const hasPlain = (name: string, start: number): boolean => {
    for (
      let end = start;
      end <= Math.min(name.length, start + longest);
      end++
    ) {
      const isEnd = end === name.length ||
        (name[end] === "/" && rules.recursive !== false);
      if (isEnd && plain.has(name.slice(start, end))) return true;
    }
    return false;
  };
  const matches = (path: string): boolean => {
    const name = fold(path);
    for (let start = 0; plain.size > 0;) {
      if (hasPlain(name, start)) return true;
      start = name.indexOf("/", start) + 1;
      if (start === 0 || rules.anchored) break;
    }
    return shortlist.last(name, (number) => general[number].test(path)) >= 0;
  };
  if (!rules.anchored) return matches;
  return (path) =>
    matches(path) || path.startsWith("./") && matches(path.slice(2));
}

/** Returns a function that tests a path against one pattern. */
export function matcher(
  text: string,
  rules?: PatternRules,
): (path: string) => boolean {
  const pattern = new Pattern(text, rules);
  return (path) => pattern.test(path);
}

/** A compiled pattern. Matching takes one pass over the name. */
export class Pattern {
  /** The pattern's pieces of plain text. A matching name contains them all. */
  readonly literals: string[];
  /**
   * Whether the syntax is valid. GNU tar treats an unclosed `[`, or a final backslash,
   * as text. git and Docker do not.
   */
  readonly isValid: boolean;
  readonly #tokens: Token[];
  readonly #rules: PatternRules;

  constructor(pattern: string, rules: PatternRules = {}) {
    const text = [...rules.ignoreCase ? pattern.toLowerCase() : pattern];
    const { tokens, isValid } = rules.wildcards === false
      ? { tokens: text, isValid: true }
      : tokenize(text, rules.syntax);
    [this.#tokens, this.#rules, this.isValid] = [tokens, rules, isValid];
    const plain = tokens.map((it) => typeof it === "string" ? it : "\0");
    this.literals = plain.join("").split("\0").filter(Boolean);
  }

  test(path: string): boolean {
    const name = this.#rules.ignoreCase ? path.toLowerCase() : path;
    return this.literals.every((text) => name.includes(text)) &&
      this.#follow(name).at(-1) === this.#tokens.length;
  }

  mayMatchBelow(directory: string): boolean {
    return this.#follow(`${directory}/`).length > 0;
  }

  /**
   * Runs the pattern over `name`, and returns every token index that matching
   * can reach, in ascending order. The index `tokens.length` means a full
   * match.
   */
  #follow(name: string): number[] {
    const tokens = this.#tokens;
    const { anchored, wildcardsMatchSlash = true, recursive = true } =
      this.#rules;
    // Positions are added in rising order, so a duplicate is always the last one added.
    const reach = (places: number[], place: number, mayPass = true): void => {
      for (;; place++) {
        if (place > (places.at(-1) ?? -1)) places.push(place);
        // A star may match nothing, so the place after it is reached too.
        if (!mayPass || typeof tokens[place] !== "object") return;
      }
    };
    let places: number[] = [];
    reach(places, 0);
    for (const character of name) {
      const isSlash = character === "/";
      if (isSlash && recursive && places.at(-1) === tokens.length) break;
      const next: number[] = [];
      if (isSlash && !anchored) reach(next, 0);
      for (const place of places) {
        const token = tokens[place];
        if (token === character) reach(next, place + 1);
        else if (token === ANYTHING) reach(next, place);
        else if (token === DIRECTORIES) reach(next, place, isSlash);
        else if (isSlash && !wildcardsMatchSlash) continue;
        else if (token === STAR) reach(next, place);
        else if (typeof token === "function" && token(character)) {
          reach(next, place + 1);
        }
      }
      places = next;
    }
    return places;
  }
}

function tokenize(
  pattern: string[],
  syntax?: Syntax,
): { tokens: Token[]; isValid: boolean } {
  const tokens: Token[] = [];
  let isValid = true;
  for (let i = 0; i < pattern.length; i++) {
    const set = pattern[i] === "[" && readSet(pattern, i + 1, syntax);
    if (set) {
      tokens.push(set.has);
      i = set.end;
    } else if (pattern[i] === "*") {
      const start = i;
      while (pattern[i + 1] === "*") i++;
      const token = i > start ? stars(pattern, start, i + 1, syntax) : STAR;
      if (token === DIRECTORIES && pattern[i + 1] === "/") i++;
      if (tokens.at(-1) !== token) tokens.push(token);
    } else if (pattern[i] === "?") tokens.push(() => true);
    else {
      isValid &&= set !== undefined &&
        (pattern[i] !== "\\" || i + 1 < pattern.length);
      if (pattern[i] === "\\") i++;
      tokens.push(pattern[i] ?? "\\");
    }
  }
  return { tokens, isValid };
}

/**
 * Returns the token for two or more consecutive stars. In git and glob syntax,
 * they differ from `*` only if they are a whole path component. In Docker's
 * syntax, they are special anywhere.
 */
function stars(
  pattern: string[],
  start: number,
  end: number,
  syntax?: Syntax,
): Star {
  const [before = "/", after] = [pattern[start - 1], pattern[end]];
  const isWhole = before === "/" && (after ?? "/") === "/";
  // In bash, three or more stars mean the same as `*`.
  if (syntax === "glob" && end - start > 2) return STAR;
  if (!syntax || (syntax !== "docker" && !isWhole)) return STAR;
  // In Docker, `**.log` matches every path that ends in `.log`, at any depth.
  const isSuffix = start === 0 && !isWhole &&
    !hasWildcards(pattern.slice(end).join(""));
  return after === undefined || isSuffix ? ANYTHING : DIRECTORIES;
}

/**
 * Parses a set such as `[a-z]`. `start` is the index after the `[`. Returns
 * `undefined` if the set is unclosed or invalid, and the caller then treats the
 * `[` as a literal character.
 */
function readSet(
  pattern: string[],
  start: number,
  syntax?: Syntax,
): { has: (character: string) => boolean; end: number } | undefined {
  const isNegated = pattern[start] === "^" ||
    (pattern[start] === "!" && syntax !== "docker");
  const first = isNegated ? start + 1 : start;
  let i = first;
  const take = (): number => {
    if (pattern[i] === "\\") i++;
    i++;
    return pattern[i - 1]?.codePointAt(0) ?? 0;
  };
  let members = "";
  while (i === first || pattern[i] !== "]") {
    if (i >= pattern.length) return undefined;
    const named = /^\[:([^\]]*):\]/.exec(pattern.slice(i, i + 32).join(""));
    // In git, an unknown class makes the whole pattern match nothing.
    if (named && syntax === "git" && !Object.hasOwn(CLASSES, named[1])) return;
    if (named && /^[a-z]{1,6}$/.test(named[1])) {
      members += CLASSES[named[1]] ?? "";
      i += named[0].length;
      continue;
    }
    const from = take();
    const isRange = pattern[i] === "-" && pattern[i + 1] !== "]";
    if (isRange) i++;
    const to = isRange ? take() : from;
    // In git, an empty range such as `z-a` still matches its first character.
    if (from > to && syntax !== "git") continue;
    members += `\\u{${from.toString(16)}}-\\u{${
      Math.max(from, to).toString(16)
    }}`;
  }
  const set = new RegExp(`[${isNegated ? "^" : ""}${members}]`, "u");
  return { has: (character) => set.test(character), end: i };
}
