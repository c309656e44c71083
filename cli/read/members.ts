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

/** Returns a test of a path against `--exclude` and the related flags, if there are any. */
export function exclusionTest({ exclusions }: Command): Test | undefined {
  const tests = [...exclusions].map(([rules, each]) => excluder(each, rules));
  return tests.length > 1
    ? (path) => tests.some((test) => test(path))
    : tests[0];
}

/** Chooses members by the names and exclusions of a command line, and renames them. */
export class Members {
  /** Whether `--occurrence` has found all that it asks for. */
  isDone = false;
  readonly #run: Run;
  readonly #isExcluded: Test | undefined;
  readonly #occurrence: number | undefined;
  readonly #names = new Map<string, Operand[]>();
  /** `isOwn` tests for the path itself, and `test` for a directory above it too. */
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
      // People often put --wildcards after its patterns by mistake, so it applies there
      // too.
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
    // Trailing spaces in a list's line may be part of the name or a mistake, so both
    // names are tried.
    const trimmed = operand.isExact ? name : trimSlashes(name.trimEnd());
    for (const each of new Set([name, trimmed])) {
      this.#names.set(each, [...this.#names.get(each) ?? [], operand]);
    }
  }

  /**
   * Whether a member is chosen. It also counts the member as found, so call it once for
   * each.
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
