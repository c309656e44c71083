// `--transform`: sed's s command, with POSIX regular expressions.

import { syntaxReason } from "../../io/runtime/errors.ts";
import { CLASSES } from "../../io/select/pattern.ts";
import type { TarMetadata } from "../../mod.ts";
import { usage } from "./flags.ts";

/**
 * The fields that an expression applies to: `r` for entry names, `s` for
 * symlink targets, and `h` for hard link targets.
 */
type Scope = Set<string>;

interface Rule {
  scope: Scope;
  apply(text: string): string;
}

/**
 * Returns a function that changes an entry's `path` and `linkPath` in place.
 */
export function parseTransforms(
  expressions: string[],
): (entry: TarMetadata) => void {
  const rules: Rule[] = [];
  let scope: Scope = new Set("rsh");
  for (const expression of expressions) {
    try {
      for (let rest = expression; rest;) {
        const [setting, letters] = /^flags=([rshRSH]*)(?:;|$)/.exec(rest) ?? [];
        if (setting) {
          scope = narrow(new Set(), letters);
          rest = rest.slice(setting.length);
        } else rest = readRule(rest, scope, rules);
      }
    } catch (error) {
      const why = syntaxReason(error);
      throw usage(`Cannot use --transform "${expression}": ${why}`);
    }
  }
  const apply = (letter: string, text: string): string =>
    rules.reduce(
      (name, rule) => rule.scope.has(letter) ? rule.apply(name) : name,
      text,
    );
  return (entry) => {
    entry.path = apply("r", entry.path);
    if (entry.type === "symlink") entry.linkPath = apply("s", entry.linkPath);
    if (entry.type === "hardlink") entry.linkPath = apply("h", entry.linkPath);
  };
}

function narrow(scope: Scope, flags: string): Scope {
  const result = new Set(scope);
  for (const letter of flags) {
    if ("rsh".includes(letter)) result.add(letter);
    if ("RSH".includes(letter)) result.delete(letter.toLowerCase());
  }
  return result;
}

/**
 * Parses the first `s/A/B/flags` in `text`, adds it to `rules`, and returns the
 * remaining text.
 */
function readRule(text: string, scope: Scope, rules: Rule[]): string {
  const [all, delimiter, source, replacement, flags] =
    /^s(.)((?:\\.|(?!\1)[^\\])*)\1((?:\\.|(?!\1)[^\\])*)\1([gixrshRSH\d]*)(?:;|$)/su
      .exec(text) ?? [];
  if (!all) throw new Error("it is not s/old/new/ with known flags");
  const pattern = new RegExp(
    translate(source, flags.includes("x")),
    flags.includes("i") ? "gsui" : "gsu",
  );
  const groups = new RegExp(`${pattern.source}|`, "u").exec("")!.length - 1;
  const parts = replacement.match(/\\.|&|[^\\&]+/gsu) ?? [];
  if (parts.some((part) => part[0] === "\\" && Number(part[1]) > groups)) {
    throw new Error("it refers to a group that it does not have");
  }
  const first = Number(/\d+/.exec(flags)?.[0] ?? 1) || 1;
  const last = flags.includes("g") ? Infinity : first;
  const apply = (name: string): string => {
    let [count, end] = [0, -1];
    return name.replace(pattern, (...match: string[]) => {
      const start = Number(match[groups + 1]);
      // Unlike JavaScript, sed finds no empty match right after another match.
      if (match[0] === "" && start === end) return "";
      end = start + match[0].length;
      count++;
      return count >= first && count <= last
        ? expand(parts, match, delimiter)
        : match[0];
    });
  };
  rules.push({ scope: narrow(scope, flags), apply });
  return text.slice(all.length);
}

/** Fills in a replacement: `&`, `\1`, and `\U`, `\L`, `\u`, `\l`, `\E` for case. */
function expand(parts: string[], match: string[], delimiter: string): string {
  const recase = (text: string, how: string): string =>
    /u/i.test(how)
      ? text.toUpperCase()
      : /l/i.test(how)
      ? text.toLowerCase()
      : text;
  let [result, always, once] = ["", "", ""];
  for (const part of parts) {
    const escaped = part[0] === "\\" ? part.slice(1) : undefined;
    if (escaped && "ULE".includes(escaped)) always = escaped;
    else if (escaped && "ul".includes(escaped)) once = escaped;
    else {
      const text = !escaped
        ? part === "&" ? match[0] : part
        : /\d/.test(escaped)
        ? match[Number(escaped)] ?? ""
        : escaped === delimiter
        ? delimiter
        : ESCAPES[escaped] ?? part;
      const [head = "", ...tail] = recase(text, always);
      result += recase(head, once) + tail.join("");
      once = "";
    }
  }
  return result;
}

// deno-fmt-ignore
const ESCAPES: Partial<Record<string, string>> = {
  "\\": "\\", "&": "&", a: "\x07", b: "\b", f: "\f", n: "\n", r: "\r", t: "\t", v: "\v",
};
// deno-fmt-ignore
const GNU_ESCAPES: Partial<Record<string, string>> = {
  "<": "\\b(?=\\w)", ">": "\\b(?<=\\w)", "`": "^", "'": "$",
};

/**
 * Translates a POSIX regular expression to the source of a JavaScript RegExp.
 */
function translate(source: string, isExtended: boolean): string {
  const tokens = source.match(/\[\^?\]?(?:\[:\w+:\]|[^\]])*\]|\\.|./gsu) ?? [];
  // In a basic regular expression, these characters are operators only after a
  // backslash. In an extended one, they are operators only without a backslash.
  const operatorOf = (token = ""): string | undefined =>
    (isExtended ? /^([(){}|+?])$/ : /^\\([(){}|+?])$/).exec(token)?.[1];
  let [result, previous] = ["", "("];
  for (const [i, token] of tokens.entries()) {
    const isAtStart = previous === "(" || previous === "|";
    const isAtEnd = i === tokens.length - 1 ||
      /[)|]/.test(operatorOf(tokens[i + 1]) ?? "");
    const isOperator = token === "." ||
      (token === "*" && !isAtStart && previous !== "^") ||
      (token === "^" && (isExtended || isAtStart)) ||
      (token === "$" && (isExtended || isAtEnd));
    let piece = operatorOf(token) ?? (isOperator ? token : atom(token));
    // POSIX has no lazy `*?`, so drop a `?` or `*` that follows `*`. Also
    // rewrite `{,3}` as `{0,3}`, since JavaScript needs the 0.
    if (previous === "*" && (piece === "?" || piece === "*")) continue;
    if (previous === "{" && piece === ",") piece = "0,";
    result += previous = piece;
  }
  return result;
}

function atom(token: string): string {
  if (token === "[") throw new Error("a [ is not closed");
  if (token[0] === "[") return bracket(token);
  if (/^\\[1-9]$/.test(token)) return `(?:${token})`;
  if (/^\\[wWsSbB]$/.test(token)) return token;
  if (token[0] !== "\\") return literal(token);
  return GNU_ESCAPES[token[1]] ?? literal(token.slice(1));
}

function bracket(token: string): string {
  const [, not, members] = /^\[(\^?)(.*)\]$/s.exec(token)!;
  const translated = members.replace(
    /\[:(\w+):\]|[\\[\]]/g,
    (each, name?: string) => {
      if (name && !CLASSES[name]) throw new Error(`there is no class ${name}`);
      return name ? CLASSES[name]! : `\\${each}`;
    },
  );
  return `[${not}${translated}]`;
}

function literal(character: string): string {
  return character.replace(/[\\^$.*+?()[\]{}|]/, "\\$&");
}
