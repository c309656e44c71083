// The rules of one ignore file, with git's or Docker's meaning.

import { quote } from "../../codec/error.ts";
import { components } from "../../codec/path.ts";
import { encodeText } from "../../codec/text.ts";
import { Pattern, type Syntax } from "./pattern.ts";
import { Shortlist } from "./shortlist.ts";

interface Rule {
  pattern: Pattern;
  isNegated: boolean;
  needsDirectory: boolean;
}

/**
 * The result of applying ignore rules to a path. "enter" means that a directory
 * is ignored, but something below it may be included. `undefined` means that no
 * rule matched.
 */
export type Verdict = "ignore" | "enter" | "take" | undefined;

const WHOLE_NAME = { anchored: true, wildcardsMatchSlash: false };

/**
 * The parsed rules of one ignore file. Paths passed to `judge` must be relative
 * to that file's directory.
 */
export class IgnoreRules {
  readonly #syntax: Syntax;
  readonly #rules: Rule[];
  readonly #shortlist: Shortlist;

  constructor(text: string, syntax: Syntax) {
    const parse = syntax === "git" ? gitRule : dockerRule;
    // If the file has no line feeds, split at carriage returns. git would read
    // such a file as one line, and so would ignore nothing.
    const lineEnd = text.includes("\n") ? /\r?\n|\r$/ : "\r";
    this.#syntax = syntax;
    this.#rules = text.replace(/^\ufeff/, "").split(lineEnd)
      .filter((line) => line[0] !== "#").flatMap((line) => parse(line) ?? []);
    this.#shortlist = new Shortlist(
      this.#rules.map((it) => it.pattern.literals),
    );
  }

  /** The last rule that matches wins. */
  judge(path: string, isDirectory: boolean): Verdict {
    const rules = this.#rules;
    const name = this.#syntax === "git" ? bytewise(path) : path;
    const last = this.#shortlist.last(name, (number) => {
      const { needsDirectory, pattern } = rules[number];
      return (isDirectory || !needsDirectory) && pattern.test(name);
    });
    if (last < 0) return undefined;
    if (rules[last].isNegated) return "take";
    // In Docker, a later `!` rule can include something inside an ignored
    // directory. git never looks inside an ignored directory.
    const mayReturn = isDirectory && this.#syntax === "docker" &&
      rules.some(({ isNegated, pattern }, number) =>
        isNegated && number > last && pattern.mayMatchBelow(name)
      );
    return mayReturn ? "enter" : "ignore";
  }
}

/**
 * Converts text to one character for each UTF-8 byte, because git matches
 * bytes: "?" does not match "é". Each non-ASCII byte becomes a private-use
 * character, which no letter or digit class matches.
 */
function bytewise(text: string): string {
  if (!/[^ -~]/.test(text)) return text;
  return Array.from(
    encodeText(text),
    (byte) => String.fromCharCode(byte < 0x80 ? byte : 0xe000 + byte),
  ).join("");
}

function gitRule(line: string): Rule | undefined {
  let end = 0;
  // Trailing spaces are dropped, unless they are escaped with a backslash.
  for (let i = 0; i < line.length; i++) {
    if (line[i] === " ") continue;
    if (line[i] === "\\") i++;
    end = i + 1;
  }
  const isNegated = line[0] === "!";
  const needsDirectory = line[end - 1] === "/";
  const text = line.slice(isNegated ? 1 : 0, needsDirectory ? end - 1 : end);
  if (text === "") return undefined;
  const isAnchored = text.includes("/");
  const rooted = isAnchored ? text.replace(/^\//, "") : `**/${text}`;
  const rules = { ...WHOLE_NAME, recursive: false, syntax: "git" } as const;
  const pattern = new Pattern(bytewise(rooted), rules);
  return pattern.isValid ? { pattern, isNegated, needsDirectory } : undefined;
}

function dockerRule(line: string): Rule | undefined {
  const isNegated = line.trim()[0] === "!";
  const text = line.trim().slice(isNegated ? 1 : 0).trim();
  const names: string[] = [];
  for (const name of components(text)) {
    if (name !== "..") names.push(name);
    else if (names.length > 0) names.pop();
    else if (text[0] !== "/") return undefined;
  }
  if (names.length === 0) return undefined;
  const pattern = new Pattern(names.join("/"), {
    ...WHOLE_NAME,
    syntax: "docker",
  });
  if (pattern.isValid) return { pattern, isNegated, needsDirectory: false };
  throw new Error(`its pattern ${quote(text)} is not valid`);
}
