// Walks the disk, sorted and depth first, and decides which paths are included.

import { Budget } from "../../../codec/budget.ts";
import { cannot, quote, TarError, warning } from "../../../codec/error.ts";
import type { TarMetadata } from "../../../codec/header.ts";
import { parentOf } from "../../../codec/path.ts";
import { mapped, passes } from "../../select/callbacks.ts";
import { Exclusions } from "../../select/exclude.ts";
import { Globs } from "../../select/globs.ts";
import type { Verdict } from "../../select/ignore_rules.ts";
import type { Attributes } from "../system/attributes.ts";
import { fileType } from "../system/calls.ts";
import type { Libc } from "../system/libc.ts";
import type { Stat } from "../system/native.ts";
import { isTemporaryName, withSlashes } from "../system/paths.ts";
import { findExtents } from "./holes.ts";
import type { IgnoreFiles } from "./ignore_files.ts";
import { type Finding, inspect, SYMLINK_LOOP } from "./inspect.ts";
import type { TreeEntry, TreeOptions } from "./options.ts";
import { TreeEntries } from "./tree_entries.ts";
import {
  childrenOf,
  isLoop,
  pathFromCwd,
  type Visit,
  type Visitor,
} from "./visit.ts";
import * as system from "../system/calls.ts";

/** The parts of a walk that are loaded only if an option needs them. */
export interface WalkTools {
  attributes: Attributes | undefined;
  ignoreFiles: IgnoreFiles | undefined;
  libc: Libc | undefined;
}

/**
 * The output of a walk. It yields `undefined` after work that produced no
 * entry, so that the consumer can let the event loop run.
 */
export type Steps = Generator<TreeEntry | undefined, void>;

export class Walk {
  readonly #options: TreeOptions;
  readonly #visitor: Visitor | undefined;
  readonly #tools: WalkTools;
  readonly #roots: Visit[];
  readonly #entries: TreeEntries;
  readonly #exclusions: Exclusions | undefined;
  readonly #globs: Globs | undefined;
  readonly #budget: Budget | undefined;

  constructor(
    roots: Visit[],
    options: TreeOptions,
    tools: WalkTools,
    visitor?: Visitor,
  ) {
    const { exclude, globs, limits } = options;
    this.#options = options;
    this.#visitor = visitor;
    this.#tools = tools;
    this.#roots = roots;
    this.#entries = new TreeEntries(options, roots.length);
    if (exclude !== undefined) this.#exclusions = new Exclusions(exclude);
    if (globs !== undefined) this.#globs = new Globs(globs);
    if (limits !== undefined) this.#budget = new Budget(limits);
  }

  *steps(): Steps {
    const roots = this.#roots;
    if (roots.length > 0 && roots.every((root) => this.#isExcluded(root))) {
      throw cannot(
        "pack",
        roots[0].origin,
        "exclude leaves out every path that was given",
        {
          advice: "change the patterns, or make that directory the cwd",
        },
      );
    }
    for (const root of roots) {
      const stack = [root];
      while (stack.length > 0) {
        const visit = stack.pop()!;
        try {
          const header = this.#look(visit);
          if (header?.type === "file" && this.#mayHaveHoles(visit.stat!)) {
            header.sparse = yield* findExtents(
              visit.full,
              header.size,
              this.#tools.libc,
            );
          }
          if (header && visit.isHidden) visit.held = header;
          else if (header && visit.parent?.held) {
            yield* this.#reveal(visit.parent);
          }
          yield header && !visit.isHidden
            ? this.#take(visit, header)
            : undefined;
          if (header) this.#enter(visit, stack);
        } catch (error) {
          this.#fail(error);
          yield;
        } finally {
          this.#entries.closeAhead();
        }
      }
      try {
        this.#tools.ignoreFiles?.leave(root);
      } catch (error) {
        this.#fail(error);
      }
    }
    this.#globs?.finish(this.#options.onWarning);
  }

  /** Passes the failure of one path to `onError`, or else throws it. */
  #fail(error: unknown): void {
    const { onError } = this.#options;
    if (!onError || !(error instanceof TarError) || error.code === "limit") {
      throw error;
    }
    onError(error);
  }

  /**
   * Returns a path's header after `filter` and `map`, or `undefined` if the
   * path is left out.
   */
  #look(visit: Visit): TarMetadata | undefined {
    const { followSymlinks, map, onError } = this.#options;
    const { name, origin, full, base } = visit;
    if (this.#isExcluded(visit)) {
      return base
        ? undefined
        : this.#skip(origin, { why: "exclude matches it" });
    }
    if (base && isTemporaryName(base)) {
      return this.#skipTemporary(parentOf(name) || ".");
    }
    const isFollowed = Boolean(followSymlinks || visit.mustBeDirectory);
    const { header, skip, failure } = inspect(visit, isFollowed);
    if (!this.#wants(visit, header)) return undefined;
    if (failure) throw failure.error;
    if (skip) return this.#skip(name, skip);
    this.#tools.attributes?.read(
      isFollowed ? system.realpath(full) : full,
      header,
    );
    const result = mapped(map, header, origin);
    const opensAhead = result.type === "file" && onError &&
      (this.#visitor?.willRead?.(result, visit) ?? true);
    if (opensAhead) this.#entries.openAhead(full);
    return result;
  }

  #isExcluded(visit: Visit): boolean {
    if (!this.#exclusions) return false;
    const fromCwd = visit.origin[0] === "/" ? pathFromCwd(visit) : undefined;
    return this.#exclusions.matches(visit.origin, {
      full: withSlashes(visit.full),
      fromCwd,
    });
  }

  /**
   * Whether to include a path. It checks the ignore files, the globs, `filter`
   * and the visitor, in that order.
   */
  #wants(visit: Visit, header: TarMetadata): boolean {
    const isDirectory = header.type === "directory";
    const ruling = this.#tools.ignoreFiles?.judge(visit, isDirectory);
    const match = ruling === "ignore"
      ? ruling
      : this.#judgeByGlobs(visit, isDirectory);
    if (
      match === "ignore" || !passes(this.#options.filter, header, visit.origin)
    ) return false;
    visit.isHidden = ruling === "enter" || match === "enter";
    if (this.#options.followSymlinks && isLoop(visit)) {
      this.#skip(visit.name, SYMLINK_LOOP);
      return false;
    }
    const verdict = this.#visitor?.choose(visit);
    if (verdict === "prune") visit.recursive = false;
    return verdict !== "skip";
  }

  #judgeByGlobs(visit: Visit, isDirectory: boolean): Verdict | undefined {
    if (!this.#globs) return undefined;
    // As with `exclude`, a `!` glob also removes an absolute path if it matches
    // the path relative to `cwd`.
    const fromCwd = visit.origin[0] === "/" && pathFromCwd(visit);
    if (fromCwd && this.#globs.removes(fromCwd, isDirectory)) return "ignore";
    return this.#globs.judge(visit.origin, isDirectory);
  }

  #take(visit: Visit, header: TarMetadata): TreeEntry {
    const entry = this.#entries.make(visit, header);
    this.#budget?.addEntry(entry, entry.size);
    this.#visitor?.taken?.(entry, visit);
    this.#entries.report(entry);
    return entry;
  }

  /**
   * Yields this directory and its ancestors whose entries were held back.
   * Called once something below them is included.
   */
  *#reveal(visit: Visit): Steps {
    if (visit.parent?.held) yield* this.#reveal(visit.parent);
    yield this.#take(visit, visit.held!);
    visit.held = undefined;
  }

  /**
   * Pushes a directory's children onto the stack in reverse order, so that the
   * first name is popped first.
   */
  #enter(visit: Visit, stack: Visit[]): void {
    if (!visit.recursive || fileType(visit.stat) !== "directory") return;
    if (this.#globs && !this.#globs.mayMatchBelow(visit.origin)) return;
    const children = childrenOf(visit);
    this.#tools.ignoreFiles?.enter(visit, children);
    for (let i = children.length - 1; i >= 0; i--) stack.push(children[i]);
  }

  #skip(
    path: string,
    { why, reason }: NonNullable<Finding["skip"]>,
  ): undefined {
    const statement = `Skipping ${quote(path)}: ${why}`;
    this.#options.onWarning?.(warning("skipped", path, statement, { reason }));
  }

  /**
   * Warns that one of our own temporary files is skipped. The warning names the
   * directory, since the file's own name is random.
   */
  #skipTemporary(directory: string): undefined {
    const statement = `Skipping an archive or a file that is being written in ${
      quote(directory)
    }`;
    this.#options.onWarning?.(
      warning("skipped", directory, statement, { reason: "archive-itself" }),
    );
  }

  #mayHaveHoles({ size, blocks }: Stat): boolean {
    const { sparse, reproducible } = this.#options;
    return sparse === true && size > 0 &&
      (Boolean(reproducible) || blocks * 512 < size);
  }
}
