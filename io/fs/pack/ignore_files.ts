// Reads the ignore files of a walk. A file that exists but cannot be read is an error,
// since packing a secret is worse than failing.

import { cannot, messageOf } from "../../../codec/error.ts";
import { components } from "../../../codec/path.ts";
import { decodeTextFile } from "../../../codec/text.ts";
import { isGranted } from "../../runtime/host.ts";
import { listOf } from "../../select/callbacks.ts";
import { IgnoreRules, type Verdict } from "../../select/ignore_rules.ts";
import type { Syntax } from "../../select/pattern.ts";
import { asGitRules } from "../../select/vcs_ignores.ts";
import { fileType, find, stat } from "../system/calls.ts";
import { withSlashes } from "../system/paths.ts";
import { pathFromCwd, type Visit } from "./visit.ts";
import * as system from "../system/calls.ts";

/**
 * The rules of one ignore file. `outer` links to the ignore file of the same
 * name in the nearest parent directory, whose rules have lower priority.
 */
interface Scope {
  rules: IgnoreRules;
  /**
   * The length of the path of the ignore file's directory, including the final
   * slash. Slicing a full path here makes it relative to that directory.
   */
  start: number;
  outer: Scope | undefined;
}

/** For each name in `ignoreFiles`, the rules that apply in a directory. */
type Scopes = readonly (Scope | undefined)[];

/**
 * The ignore files of one walk. Files of different names are independent: a path is
 * left out if any of them ignores it.
 */
export class IgnoreFiles {
  readonly #names: string[];
  readonly #dropsGit: boolean;
  readonly #scopes = new WeakMap<Visit, Scopes>();
  /**
   * Caches the rules of the directories from `cwd` down to each root path (a
   * path that the caller passed). The key is `cwd` and the directory's path.
   */
  readonly #above = new Map<string, Scopes>();
  /**
   * The state for the current root path. `hasTaken` is true if any direct child
   * was included. `hasLostToAbove` is true if any direct child was ignored by
   * an ignore file above the root path.
   */
  #top = { hasTaken: false, hasLostToAbove: false };

  constructor(names: readonly string[], keepsGit = false) {
    this.#names = listOf("ignoreFiles", names);
    if (this.#names.some((name) => name === "" || name[0] === "/")) {
      throw new TypeError(
        'Cannot use ignoreFiles: give names, such as ".gitignore"',
      );
    }
    this.#dropsGit = !keepsGit &&
      this.#names.some((name) => syntaxOf(name) === "git");
  }

  /**
   * Reads a directory's ignore files. Call this before `judge` is called for
   * any of its children.
   */
  enter(visit: Visit, children: readonly Visit[]): void {
    const outer = visit.parent
      ? this.#scopes.get(visit.parent)!
      : this.#scopesAbove(visit);
    const isWanted = (name: string): boolean =>
      (syntaxOf(name) === "git" || !visit.parent) && mayBeAmong(children, name);
    this.#scopes.set(visit, this.#readIn(visit.full, outer, isWanted));
  }

  /**
   * Applies the ignore rules to a path. A path that the caller passed
   * explicitly is always included.
   */
  judge({ parent, base, full }: Visit, isDirectory: boolean): Verdict {
    if (!parent) return "take";
    if (this.#dropsGit && base === ".git") return "ignore";
    let verdict: Verdict = "take";
    for (const innermost of this.#scopes.get(parent)!) {
      let [scope, ruling]: [Scope | undefined, Verdict] = [
        innermost,
        undefined,
      ];
      for (; scope; scope = scope.outer) {
        ruling = scope.rules.judge(
          withSlashes(full.slice(scope.start)),
          isDirectory,
        );
        if (ruling) break;
      }
      if (ruling === "enter") verdict = ruling;
      if (ruling !== "ignore") continue;
      if (!parent.parent && scope!.start <= parent.full.length) {
        this.#top.hasLostToAbove = true;
      }
      return ruling;
    }
    if (!parent.parent) this.#top.hasTaken = true;
    return verdict;
  }

  /**
   * Call this after walking each root path. Throws if none of its children was
   * included, and an ignore file above the root path excluded at least one.
   */
  leave(root: Visit): void {
    const { hasTaken, hasLostToAbove } = this.#top;
    this.#top = { hasTaken: false, hasLostToAbove: false };
    if (hasTaken || !hasLostToAbove) return;
    throw cannot(
      "pack",
      root.origin,
      "an ignore file in a parent directory leaves none of its contents",
      {
        advice: "make it the cwd, or change that file",
      },
    );
  }

  /**
   * Reads the ignore files in each directory from `cwd` down to the parent of
   * `root`.
   */
  #scopesAbove(root: Visit): Scopes {
    let scopes: Scopes = [];
    let directory = root.cwd;
    for (const next of components(pathFromCwd(root) ?? "")) {
      const key = `${root.cwd}\0${directory}`;
      const isWanted = (name: string): boolean =>
        syntaxOf(name) === "git" || directory === root.cwd;
      scopes = this.#above.get(key) ??
        this.#readIn(directory, scopes, isWanted);
      this.#above.set(key, scopes);
      directory = withFinalSlash(directory) + next;
    }
    return scopes;
  }

  #readIn(
    full: string,
    outer: Scopes,
    isWanted: (name: string) => boolean,
  ): Scopes {
    const directory = withFinalSlash(full);
    return this.#names.map((name, i) => {
      const rules = isWanted(name) && read(directory + name, name);
      return rules
        ? { rules, start: directory.length, outer: outer[i] }
        : outer[i];
    });
  }
}

function withFinalSlash(directory: string): string {
  return withSlashes(directory).endsWith("/") ? directory : `${directory}/`;
}

function syntaxOf(name: string): Syntax {
  // Docker also reads Dockerfile.dockerignore, and Podman .containerignore.
  return /\.(docker|container)ignore$/.test(name) ? "docker" : "git";
}

/**
 * Returns `false` if a directory's listing shows that it has no ignore file of
 * this name, ignoring case. This avoids a failing lstat call, which costs more
 * than packing a file.
 */
function mayBeAmong(children: readonly Visit[], name: string): boolean {
  const folded = name.toLowerCase();
  return /[^\w.-]/.test(name) ||
    children.some(({ base }) => base!.toLowerCase() === folded);
}

function read(path: string, name: string): IgnoreRules | undefined {
  // Checking the permission first keeps Deno from prompting.
  if (!isGranted("read", path)) {
    throw cannot(
      "read",
      path,
      "ignore files apply from cwd down, so Deno needs read permission for cwd",
    );
  }
  if (!find(path)) return undefined;
  if (fileType(find(path, stat)) !== "file") {
    throw cannot("read", path, "it is not a file, nor a symlink to one");
  }
  const bytes = system.readFile(path);
  try {
    const text = decodeTextFile(bytes);
    if (text.includes("\0")) throw new Error("it has a NUL, so is not text");
    return new IgnoreRules(asGitRules(name, text), syntaxOf(name));
  } catch (cause) {
    throw cannot("read", path, messageOf(cause), { cause });
  }
}
