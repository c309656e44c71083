// Shell patterns, as GNU tar matches them. A pattern is not made a RegExp, since
// one backtracks: `*a*a*a*a*b` would take minutes on a long name.

/** How a pattern is matched. The defaults are those of `--exclude`. */
export interface PatternRules {
  /** Matches from the start of the name, and not after any `/`. */
  anchored?: boolean;
  ignoreCase?: boolean;
  /** Set to `false` to take `*`, `?`, `[` and `\` as they stand. */
  wildcards?: boolean;
  /** Set to `false` to keep wildcards within one component. */
  wildcardsMatchSlash?: boolean;
  /** Set to `false` to match a directory without what is below it. */
  recursive?: boolean;
}

/** One character, a test of one, or `*`. */
type Token = string | ((character: string) => boolean) | typeof STAR;
const STAR = null;

/** POSIX's `[:alpha:]` and its kin, as members of a RegExp's set. */
// deno-fmt-ignore
export const CLASSES: Partial<Record<string, string>> = {
  alpha: "\\p{L}", digit: "0-9", alnum: "\\p{L}0-9", xdigit: "0-9a-fA-F",
  upper: "\\p{Lu}", lower: "\\p{Ll}", space: "\\s", blank: " \\t",
  punct: "\\p{P}\\p{S}", cntrl: "\\p{Cc}", print: "\\P{Cc}",
  graph: "\\p{L}\\p{M}\\p{N}\\p{P}\\p{S}",
};

/** Whether a pattern is more than a plain name. */
export function hasWildcards(pattern: string): boolean {
  return /[*?[\\]/.test(pattern);
}

/** Tests whether a path, or a directory above it, matches any of the patterns. */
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
    .map((each) => matcher(each, rules));
  // A list may have thousands of plain names, so those are looked up.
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
    return general.some((test) => test(path));
  };
  if (!rules.anchored) return matches;
  return (path) =>
    matches(path) || path.startsWith("./") && matches(path.slice(2));
}

/** Tests paths against one pattern, in one pass over each. */
export function matcher(
  pattern: string,
  rules: PatternRules = {},
): (path: string) => boolean {
  const text = rules.ignoreCase ? pattern.toLowerCase() : pattern;
  const tokens = rules.wildcards === false ? [...text] : tokenize([...text]);
  const needed = longestLiteral(tokens);
  return (path) => {
    const name = rules.ignoreCase ? path.toLowerCase() : path;
    return name.includes(needed) && accepts(tokens, name, rules);
  };
}

/**
 * The longest literal text in a pattern. A name that lacks it is rejected
 * without running the matcher.
 */
function longestLiteral(tokens: Token[]): string {
  let [longest, current] = ["", ""];
  for (const token of tokens) {
    current = typeof token === "string" ? current + token : "";
    if (current.length > longest.length) longest = current;
  }
  return longest;
}

/** Follows every place in the pattern that the name so far can have reached. */
function accepts(tokens: Token[], name: string, rules: PatternRules): boolean {
  const { anchored, wildcardsMatchSlash = true, recursive = true } = rules;
  // Places are added in rising order, which makes it cheap to add each once.
  const reach = (places: number[], place: number): void => {
    if (place <= (places.at(-1) ?? -1)) return;
    places.push(place);
    if (tokens[place] === STAR) places.push(place + 1);
  };
  let places: number[] = [];
  reach(places, 0);
  for (const character of name) {
    const isSlash = character === "/";
    if (isSlash && recursive && places.at(-1) === tokens.length) return true;
    const next: number[] = [];
    if (isSlash && !anchored) reach(next, 0);
    for (const place of places) {
      const token = tokens[place];
      if (token === character) reach(next, place + 1);
      else if (isSlash && !wildcardsMatchSlash) continue;
      else if (token === STAR) reach(next, place);
      else if (typeof token === "function" && token(character)) {
        reach(next, place + 1);
      }
    }
    places = next;
  }
  return places.at(-1) === tokens.length;
}

function tokenize(pattern: string[]): Token[] {
  const tokens: Token[] = [];
  for (let i = 0; i < pattern.length; i++) {
    const set = pattern[i] === "[" && readSet(pattern, i + 1);
    if (set) {
      tokens.push(set.has);
      i = set.end;
    } else if (pattern[i] === "*") {
      if (tokens.at(-1) !== STAR) tokens.push(STAR);
    } else if (pattern[i] === "?") tokens.push(() => true);
    else tokens.push(pattern[i] === "\\" ? pattern[++i] ?? "\\" : pattern[i]);
  }
  return tokens;
}

/** Reads `[a-z]` from after its bracket. One that never closes is plain text. */
function readSet(
  pattern: string[],
  start: number,
): { has: (character: string) => boolean; end: number } | undefined {
  const isNegated = pattern[start] === "!" || pattern[start] === "^";
  const first = isNegated ? start + 1 : start;
  let i = first;
  const take = (): number =>
    pattern[pattern[i] === "\\" ? (i += 2) - 1 : i++]?.codePointAt(0) ?? 0;
  let members = "";
  while (i === first || pattern[i] !== "]") {
    if (i >= pattern.length) return undefined;
    const named = /^\[:([a-z]+):\]/.exec(pattern.slice(i, i + 10).join(""));
    if (named) {
      members += CLASSES[named[1]] ?? "";
      i += named[0].length;
      continue;
    }
    const from = take();
    const isRange = pattern[i] === "-" && pattern[i + 1] !== "]";
    if (isRange) i++;
    const to = isRange ? take() : from;
    if (from > to) continue;
    members += `\\u{${from.toString(16)}}-\\u{${to.toString(16)}}`;
  }
  const set = new RegExp(`[${isNegated ? "^" : ""}${members}]`, "u");
  return { has: (character) => set.test(character), end: i };
}
