// Translates the ignore files of CVS, Mercurial and Bazaar into git's syntax. A rule
// that cannot be translated throws, since packing a secret is worse than failing.

import { quote } from "../../codec/error.ts";
import { expandBraces } from "./braces.ts";

/**
 * Translates an ignore file into git's syntax. The file's name decides which syntax it
 * has.
 */
export function asGitRules(fileName: string, text: string): string {
  // CVS allows several patterns on one line, separated by whitespace.
  if (fileName === ".cvsignore") return text.replace(/^#.*|\s+/gm, "\n");
  if (fileName === ".hgignore") return fromMercurial(linesOf(text)).join("\n");
  if (fileName === ".bzrignore") return fromBazaar(linesOf(text)).join("\n");
  return text;
}

function linesOf(text: string): string[] {
  return text.replace(/^\ufeff/, "").split(/\r\n?|\n/);
}

function fromMercurial(lines: string[]): string[] {
  // Until a line says otherwise, Mercurial's rules are regular expressions.
  let syntax = "regexp";
  return lines.flatMap((line) => {
    const rule = line.replace(/(?<!\\)#.*/, "").trimEnd();
    const [, setting] = /^syntax:\s*(.*)/.exec(rule) ?? [];
    if (setting !== undefined) syntax = setting;
    if (setting !== undefined || rule === "") return [];
    const [, kind = syntax, glob] =
      /^(?:(re|regexp|relre|glob|relglob|rootglob|path|include|subinclude):)?(.*)/
        .exec(rule)!;
    if (!kind.endsWith("glob")) {
      throw cannotObey(rule, 'is not a glob; use globs, under "syntax: glob"');
    }
    return expandBraces(glob).map((each) => {
      // `**.o` is Mercurial's usual spelling of `**/*.o`.
      const pattern = each.replace(/(?<=^|\/)\*\*(?=[^/]+$)/, "**/*");
      if (/[^/]\*\*|\*\*[^/]/.test(pattern)) {
        throw cannotObey(rule, "has ** inside a name");
      }
      return (kind === "rootglob" ? "/" : "**/") + pattern.replace(/\/$/, "");
    });
  });
}

/**
 * Translates Bazaar's rules. There, `!` overrides any plain rule and `!!`
 * overrides `!`, regardless of their order. In git the last matching rule wins,
 * so we sort the rules by priority.
 */
function fromBazaar(lines: string[]): string[] {
  const [plain, exceptions, strongest]: string[][] = [[], [], []];
  for (const line of lines) {
    if (line.trim() === "" || line[0] === "#") continue;
    const [, marks, glob] = /^(!{0,2})(.*)/.exec(line)!;
    if (glob.startsWith("RE:")) {
      throw cannotObey(line, "is a regular expression; use a glob");
    }
    const pattern = glob.replace(/^\.\//, "/").replace(/(?<=.)\/$/, "");
    if (marks === "!") exceptions.push(`!${pattern}`);
    else (marks === "" ? plain : strongest).push(pattern);
  }
  return [...plain, ...exceptions, ...strongest];
}

function cannotObey(rule: string, why: string): Error {
  return new Error(`its rule ${quote(rule)} ${why}`);
}
