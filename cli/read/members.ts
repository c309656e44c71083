import type { Command, Operand } from "../parse/command.ts";
import type { Report } from "../output/report.ts";

const CLASSES: Record<string, string> = {
  alpha: "a-zA-Z",
  digit: "0-9",
  alnum: "a-zA-Z0-9",
  upper: "A-Z",
  lower: "a-z",
  xdigit: "0-9a-fA-F",
  space: "\\s",
};

function literal(character: string): string {
  return `\\u{${character.codePointAt(0)!.toString(16)}}`;
}

/** A shell pattern as the source of a RegExp. As in GNU tar, `*` crosses `/`. */
function translate(pattern: string): string {
  const token = /\\(.)|(\*+)|(\?)|\[([!^]?)(\]?(?:\[:\w+:\]|[^\]])*)\]|./gsu;
  return pattern.replace(
    token,
    (
      all,
      quoted?: string,
      star?: string,
      one?: string,
      not?: string,
      set?: string,
    ) => {
      if (star || one) return star ? ".*" : ".";
      if (set === undefined) return literal(quoted ?? all);
      const members = set.replace(
        /\[:(\w+):\]|(.)-(.)|./gsu,
        (each, name?: string, from?: string, to: string = "") => {
          if (name) return CLASSES[name] ?? "";
          if (!from) return literal(each);
          return from.codePointAt(0)! > to.codePointAt(0)!
            ? ""
            : `${literal(from)}-${literal(to)}`;
        },
      );
      return `[${not ? "^" : ""}${members}]`;
    },
  );
}

/** Whether a path, or a directory above it, matches at any depth. */
export function excluder(patterns: string[]): (path: string) => boolean {
  if (patterns.length === 0) return () => false;
  const any = patterns.map(translate).join("|");
  const pattern = new RegExp(`(?:^|/)(?:${any})(?:/|$)`, "su");
  return (path) => pattern.test(path);
}

function trimmed(name: string): string {
  return name.replace(/(?<=.)\/+$/s, "");
}

/** Chooses members by the names and exclusions of a command line. */
export class Chooser {
  readonly #isAll: boolean;
  readonly #isExcluded: (path: string) => boolean;
  readonly #names = new Map<string, Operand[]>();
  readonly #patterns: [RegExp, Operand][] = [];
  readonly #missing: Set<Operand>;

  constructor({ operands, excludes, flags }: Command) {
    this.#isAll = operands.length === 0;
    this.#isExcluded = excluder(excludes);
    this.#missing = new Set(operands);
    for (const operand of operands) {
      const name = trimmed(operand.path);
      if ("wildcards" in flags && /[*?[\\]/.test(name)) {
        const end = operand.recursive ? "(?:/|$)" : "$";
        this.#patterns.push([
          new RegExp(`^${translate(name)}${end}`, "su"),
          operand,
        ]);
      } else {
        // Spaces at the end of a list's line may be part of the name, or a slip.
        for (const each of new Set([name, trimmed(name.trimEnd())])) {
          this.#names.set(each, [...this.#names.get(each) ?? [], operand]);
        }
      }
    }
  }

  has(path: string): boolean {
    return (this.#isAll || this.#match(path)) && !this.#isExcluded(path);
  }

  #match(path: string): boolean {
    const found = this.#patterns.flatMap(([pattern, operand]) =>
      pattern.test(path) ? operand : []
    );
    found.push(...this.#names.get(path) ?? []);
    for (let end = 0; (end = path.indexOf("/", end + 1)) > 0;) {
      const above = this.#names.get(path.slice(0, end)) ?? [];
      found.push(...above.filter(({ recursive }) => recursive));
    }
    for (const operand of found) this.#missing.delete(operand);
    return found.length > 0;
  }

  /** Fails the run for each name that matched nothing. */
  reportMissing(report: Report): void {
    for (const { path: name } of this.#missing) {
      const advice = /[*?[]/.test(name) && this.#patterns.length === 0
        ? "add --wildcards to use a pattern"
        : "give it as -t lists it";
      report.fail(`Cannot find "${name}" in the archive; ${advice}`);
    }
  }
}
