import { ancestors } from "../../codec/path.ts";
import { trimSlashes } from "../../codec/text.ts";
import { excluder, hasWildcards, matcher } from "../../io/select/pattern.ts";
import type { TarMetadata } from "../../mod.ts";
import { type Command, countOf, type Operand } from "../parse/command.ts";
import type { Run } from "../run.ts";

type Test = (path: string) => boolean;

/** The flags that change a member's header. */
// deno-fmt-ignore
const RENAMING = ["strip-components", "transform", "one-top-level", "pax-option"];

/**
 * Returns a predicate that is true for a path excluded by `--exclude` or a
 * related flag. Returns `undefined` if there are no exclusions.
 */
export function exclusionTest({ exclusions }: Command): Test | undefined {
  const tests = [...exclusions].map(([rules, each]) => excluder(each, rules));
  return tests.length > 1
    ? (path) => tests.some((test) => test(path))
    : tests[0];
}

/** Chooses members by the names and exclusions of a command line, and renames them. */
export class Members {
  /**
   * True once every occurrence that `--occurrence` asks for has been found, so
   * that reading can stop.
   */
  isDone = false;
  readonly #run: Run;
  readonly #isExcluded: Test | undefined;
  readonly #occurrence: number | undefined;
  readonly #names = new Map<string, Operand[]>();
  /**
   * The operands that are matched as patterns. `isOwn` matches only the path
   * itself. `test` also matches if one of its parent directories does.
   */
  readonly #patterns: { test: Test; isOwn: Test; operand: Operand }[] = [];
  /** How often each name has been found. */
  readonly #counts = new Map<Operand, number>();
  #oldest: Date | undefined;
  #rename: ((entry: TarMetadata) => TarMetadata) | undefined;

  static async of(run: Run): Promise<Members> {
    const { flags } = run.command;
    const members = new Members(run);
    if (RENAMING.some((name) => name in flags)) {
      members.#rename = (await import("./rename.ts")).renamer(run.command);
    }
    if ("newer" in flags || "newer-mtime" in flags) {
      members.#oldest = (await import("../parse/date.ts")).oldestWanted(flags);
    }
    return members;
  }

  private constructor(run: Run) {
    const { command } = run;
    this.#run = run;
    this.#isExcluded = exclusionTest(command);
    this.#occurrence = command.flags.occurrence === ""
      ? 1
      : countOf(command, "occurrence", 1);
    for (const operand of command.operands) this.#add(operand);
  }

  #add(operand: Operand): void {
    const name = trimSlashes(operand.path);
    const rules = {
      anchored: true,
      // People often put --wildcards after the patterns by mistake, so it also
      // applies to the names before it.
      wildcards: "wildcards" in this.#run.command.flags,
      recursive: operand.recursive,
      ...operand.rules,
    };
    const isPattern = rules.wildcards && hasWildcards(name);
    if (isPattern || rules.ignoreCase || !rules.anchored) {
      const isOwn = matcher(name, { ...rules, recursive: false });
      this.#patterns.push({ test: matcher(name, rules), isOwn, operand });
      return;
    }
    // Trailing spaces, as on a line of a `-T` file, may be part of the name or
    // a mistake. So we match the name both with and without them.
    const trimmed = operand.isExact ? name : trimSlashes(name.trimEnd());
    for (const each of new Set([name, trimmed])) {
      this.#names.set(each, [...this.#names.get(each) ?? [], operand]);
    }
  }

  /**
   * Whether a member is selected. This also counts the member as found, so call
   * it exactly once per member.
   */
  has({ path, mtime }: TarMetadata): boolean {
    return (this.#run.command.operands.length === 0 || this.#match(path)) &&
      !this.#isExcluded?.(path) && !(this.#oldest && mtime < this.#oldest);
  }

  /**
   * The header after `--transform` and the related flags. Its path is empty if renaming
   * leaves nothing.
   */
  rename(entry: TarMetadata): TarMetadata {
    return this.#rename ? this.#rename(entry) : entry;
  }

  /** Prints a member's stored name, or its new name under `--show-transformed-names`. */
  show(stored: TarMetadata, renamed: TarMetadata): void {
    const { command, report } = this.#run;
    report.entry("show-transformed-names" in command.flags ? renamed : stored);
  }

  #match(path: string): boolean {
    if (this.isDone) return false;
    const exact = [...this.#names.get(path) ?? []];
    const above: Operand[] = [];
    for (const { test, isOwn, operand } of this.#patterns) {
      if (test(path)) (isOwn(path) ? exact : above).push(operand);
    }
    for (const directory of ancestors(path)) {
      const named = this.#names.get(directory) ?? [];
      above.push(...named.filter(({ recursive }) => recursive));
    }
    const counts = this.#counts;
    for (const each of exact) counts.set(each, (counts.get(each) ?? 0) + 1);
    // A member below a named directory counts as part of that directory's occurrence.
    for (const each of above) counts.set(each, counts.get(each) ?? 1);
    const wanted = this.#occurrence;
    if (!wanted) return exact.length + above.length > 0;
    if ([...exact, ...above].some((each) => counts.get(each) === wanted)) {
      return true;
    }
    this.isDone = this.#run.command.operands.every((each) =>
      counts.get(each)! >= wanted
    );
    return false;
  }

  /** Fails the run for each name that matched nothing. */
  reportMissing(): void {
    const { command, report } = this.#run;
    for (const operand of command.operands) {
      const count = this.#counts.get(operand) ?? 0;
      if (count >= (this.#occurrence ?? 1)) continue;
      const advice = count > 0
        ? `its last occurrence is number ${count}`
        : /[*?[]/.test(operand.path) && !("wildcards" in command.flags)
        ? "add --wildcards to use a pattern"
        : "give it as -t lists it";
      report.fail(`Cannot find "${operand.path}" in the archive; ${advice}`);
    }
  }
}
