// The `globs` option. Patterns match as in bash with `globstar` and `dotglob`
// set, and are anchored at the start of the path.

import {
  quote,
  TarError,
  type TarWarning,
  warning,
} from "../../codec/error.ts";
import { parentOf } from "../../codec/path.ts";
import { expandBraces } from "./braces.ts";
import { listOf } from "./callbacks.ts";
import { comparable } from "./exclude.ts";
import { Pattern } from "./pattern.ts";

/** One pattern, after its braces have been expanded. */
interface Rule {
  /** The original glob, as the user wrote it. */
  glob: string;
  pattern: Pattern;
  /** Whether the rule also matches everything below a matching directory. */
  isRecursive: boolean;
  needsDirectory: boolean;
}

function rulesOf(glob: string, text: string, isNegated: boolean): Rule[] {
  const rule = (source: string, needsDirectory: boolean): Rule => {
    const last = source.slice(source.lastIndexOf("/") + 1).replace(/\\./gs, "");
    const isRecursive = isNegated || !/[*?]|\[.+\]/s.test(last);
    const rules = {
      syntax: "glob",
      anchored: true,
      wildcardsMatchSlash: false,
    } as const;
    const pattern = new Pattern(source, { ...rules, recursive: isRecursive });
    return { glob, pattern, isRecursive, needsDirectory };
  };
  const source = comparable(text) || "**";
  const main = rule(source, text.endsWith("/"));
  // As in bash, `dist/**` matches the directory `dist` too.
  const directory = source.replace(/(\/\*\*)+$/, "");
  if (directory === source) return [main];
  const own = new Pattern(directory, {
    syntax: "glob",
    anchored: true,
    wildcardsMatchSlash: false,
    recursive: false,
  });
  return [main, {
    glob,
    pattern: own,
    isRecursive: false,
    needsDirectory: true,
  }];
}

function matches(rule: Rule, name: string, isDirectory: boolean): boolean {
  if (isDirectory || !rule.needsDirectory) return rule.pattern.test(name);
  return rule.isRecursive && name.includes("/") &&
    rule.pattern.test(parentOf(name));
}

/** Chooses names by globs, and remembers which globs have matched. */
export class Globs {
  readonly #taking: Rule[] = [];
  readonly #removing: Rule[] = [];
  readonly #unmatched = new Set<string>();
  #hasTaken = false;

  constructor(list: readonly string[]) {
    const globs = listOf("globs", list);
    if (
      globs.length === 0 || globs.some((glob) => /^!?(\{,+\})*$/.test(glob))
    ) {
      throw new TypeError(
        "Cannot use globs: the list, or a glob in it, is empty",
      );
    }
    for (const glob of globs) {
      const isNegated = glob[0] === "!";
      const rules = isNegated ? this.#removing : this.#taking;
      for (const text of expandBraces(isNegated ? glob.slice(1) : glob)) {
        if (text !== "") rules.push(...rulesOf(glob, text, isNegated));
      }
      if (!isNegated) this.#unmatched.add(glob);
    }
  }

  /**
   * Decides whether to include a path. "enter" means that the path is a
   * directory that does not match, but may contain a match.
   */
  judge(path: string, isDirectory: boolean): "take" | "enter" | "ignore" {
    const name = comparable(path);
    const takesAll = this.#taking.length === 0;
    if (name === "") return takesAll ? "take" : "enter";
    const found = this.#taking.filter((rule) =>
      matches(rule, name, isDirectory)
    );
    for (const { glob } of found) this.#unmatched.delete(glob);
    if (this.#removes(name, isDirectory)) return "ignore";
    if (takesAll || found.length > 0) {
      this.#hasTaken = true;
      return "take";
    }
    return isDirectory && this.mayMatchBelow(name) ? "enter" : "ignore";
  }

  /** Whether a `!` glob removes a path. */
  removes(path: string, isDirectory: boolean): boolean {
    return this.#removes(comparable(path), isDirectory);
  }

  #removes(name: string, isDirectory: boolean): boolean {
    return name !== "" &&
      this.#removing.some((rule) => matches(rule, name, isDirectory));
  }

  /** Whether a directory may hold a match. */
  mayMatchBelow(path: string): boolean {
    const name = comparable(path);
    return name === "" || this.#taking.length === 0 ||
      this.#taking.some(({ pattern, isRecursive }) =>
        pattern.mayMatchBelow(name) || isRecursive && pattern.test(name)
      );
  }

  /**
   * Call this after the last path. Warns about each glob that matched nothing,
   * and throws if no path was included at all.
   */
  finish(onWarning?: (warning: TarWarning) => void): void {
    for (const glob of this.#unmatched) {
      onWarning?.(
        warning("unmatched", glob, `The glob ${quote(glob)} matches nothing`),
      );
    }
    if (this.#hasTaken) return;
    const message =
      "Cannot find any path that matches globs; a glob must match from the start of a path";
    throw new TarError("io", message, { isArchiveFault: true });
  }
}
