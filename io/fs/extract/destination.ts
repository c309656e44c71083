// Every decision about where extraction may write is made here, on the final
// path. Names alone are judged by `safePath`. Paths in this file are relative
// to the destination and use "/", except those called `full`.

import { cannot, quote, type TarError } from "../../../codec/error.ts";
import { type Limits, overLimit } from "../../../codec/limits.ts";
import {
  ancestors,
  components,
  MAX_TARGET,
  parentOf,
} from "../../../codec/path.ts";
import { errno } from "../../runtime/errors.ts";
import { IS_WINDOWS, isGranted } from "../../runtime/host.ts";
import { cannotExtract } from "../../select/cannot_extract.ts";
import { diskName } from "../../select/disk_name.ts";
import { safePath, withoutRoot } from "../../select/safe_path.ts";
import { fileType, find } from "../system/calls.ts";
import type { Stat } from "../system/native.ts";
import { absolute, temporaryName } from "../system/paths.ts";
import {
  isAbsolute,
  LinkFollower,
  LOOP,
  type Passage,
} from "./link_follower.ts";
import * as system from "../system/calls.ts";

/** A directory, and the guard that keeps extraction inside it. */
export class Destination {
  /** The directory's own path. The caller chose it, so it may be a symlink. */
  readonly root: string;
  readonly #prefix: string;
  readonly #limits: Required<Limits>;
  readonly #passage: Passage;
  /** Real directories. Case and Unicode can alias, so any removal forgets all. */
  readonly #directories = new Set<string>();
  readonly #links = new LinkFollower(
    (path) => this.full(path),
    this.#directories,
  );
  readonly #made = new Set<string>();
  readonly #fence: string = "";
  #lastParent = "";

  /** No symlink is followed to outside `fence`, the directory that the user named. */
  constructor(
    directory: string,
    limits: Required<Limits>,
    passage: Passage,
    fence = "",
  ) {
    this.#passage = passage;
    this.root = absolute(directory);
    this.#prefix = this.root.endsWith("/") ? this.root : `${this.root}/`;
    this.#limits = limits;
    if (fence) this.#fence = `${this.pass(fence) ?? fence}/`.replace(/^\//, "");
  }

  full(path: string): string {
    return path === "" ? this.root : this.#prefix + path;
  }

  /**
   * Returns the same string object for entries of one directory, so that `Set`
   * lookups reuse its cached hash.
   */
  parentOf(path: string): string {
    const last = this.#lastParent;
    const isSame = path.lastIndexOf("/") === last.length &&
      path.startsWith(last);
    return isSame ? last : this.#lastParent = parentOf(path);
  }

  /** Where an entry's name leads. `""` is the destination itself. */
  locate(name: string): string {
    return this.#checkDepth(safePath(name), name);
  }

  #checkDepth(path: string, name: string): string {
    const { pathDepth } = this.#limits;
    if (path.length > pathDepth && components(path).length > pathDepth) {
      throw overLimit(this.#limits, "pathDepth", { path: name });
    }
    return path;
  }

  /**
   * Resolves the symlinks among a path's parents, where the options allow that.
   * It is no safety check: writing still refuses any symlink that is left.
   */
  resolve(path: string): string {
    if (this.#passage === "never") return path;
    const parent = this.parentOf(path);
    if (parent === "" || this.#directories.has(parent)) return path;
    const real = this.pass(parent);
    if (real === undefined) return path;
    const name = path.slice(parent.length + 1);
    return this.#checkDepth(real === "" ? name : `${real}/${name}`, path);
  }

  /** Where a path leads through all its symlinks, unless that may not be reached. */
  pass(
    path: string,
    planned?: ReadonlyMap<string, string>,
  ): string | undefined {
    const how = this.#passage === "never" ? "relative" : this.#passage;
    const found = this.#links.follow("", path, how, (at) => planned?.get(at));
    const isInside = found !== LOOP && `${found}/`.startsWith(this.#fence);
    return isInside ? found : undefined;
  }

  makeRoot(): void {
    const found = isGranted("read", this.root) && find(this.root, system.stat);
    if (found && fileType(found) !== "directory") {
      throw cannot("extract into", this.root, "it is not a directory");
    }
    if (!found) system.mkdir(this.root, { recursive: true });
    if (found === undefined) this.#made.add("");
  }

  /** Makes the directories above a path, and refuses a way through a symlink. */
  makeParents(path: string): void {
    const parent = this.parentOf(path);
    if (parent === "" || this.#directories.has(parent)) return;
    for (const directory of ancestors(path)) {
      if (this.#directories.has(directory)) continue;
      if (this.makeDirectory(directory, 0o777) !== "occupied") continue;
      const blocker = `${quote(directory)} is`;
      if (fileType(find(this.full(directory))) === "symlink") {
        const why = this.#passage === "never"
          ? "a symlink, and nothing is written through one; set throughLinks"
          : "a symlink that loops or leads outside the destination";
        const said = `${blocker} ${why}`;
        throw cannotExtract(path, said, "unsafe-path", {
          remedy: "follow-any",
        });
      }
      throw cannotExtract(path, `${blocker} not a directory`, "io");
    }
  }

  /** Makes a directory whose parents are made, unless something is there. */
  makeDirectory(path: string, mode: number): "made" | "found" | "occupied" {
    if (this.#directories.has(path)) return "found";
    let outcome: "made" | "found" = "made";
    try {
      system.mkdir(this.full(path), { mode });
      this.#made.add(path);
    } catch (error) {
      if (errno(error) !== "EEXIST") throw error;
      if (fileType(find(this.full(path))) !== "directory") return "occupied";
      outcome = "found";
    }
    this.#directories.add(path);
    return outcome;
  }

  /** Whether a path is known to be a real directory, with no look at the disk. */
  knows(path: string): boolean {
    return path === "" || this.#directories.has(path);
  }

  /** Whether this extraction made a directory. */
  hasMade(path: string): boolean {
    return this.#made.has(path);
  }

  /** Whether a path is a real directory, reached through no symlink. */
  isDirectory(path: string): boolean {
    if (this.knows(path)) return true;
    const stat = this.look(path);
    return stat !== "through-symlink" && fileType(stat) === "directory";
  }

  /** What is at a path that is reached through real directories only. */
  look(path: string): Stat | "through-symlink" | undefined {
    for (const directory of ancestors(path)) {
      if (this.#directories.has(directory)) continue;
      const type = fileType(find(this.full(directory)));
      if (type === "symlink") return "through-symlink";
      if (type !== "directory") return undefined;
      this.#directories.add(directory);
    }
    return find(this.full(path));
  }

  /** The path that a hard link may be made to, if something is there. */
  linkTarget(path: string, name: string): string {
    const refuse = (why: string): TarError =>
      cannotExtract(path, `its target ${quote(name)} ${why}`);
    if (name.includes("\0") || components(name, IS_WINDOWS).includes("..")) {
      throw refuse("may be outside the destination");
    }
    const target = this.resolve(this.locate(name));
    if (this.look(target) !== "through-symlink") return target;
    throw refuse("is behind a symlink");
  }

  /** The error for a hard link whose target never came. */
  missingTarget(path: string, name: string): TarError {
    const target = `its target ${quote(name)}`;
    return isAbsolute(name)
      ? cannotExtract(path, `${target} is outside the destination`)
      : cannotExtract(
        path,
        `${target} has not been extracted; extract that too`,
        "io",
      );
  }

  /** A free name beside a path, for its successor. */
  beside(path: string): string {
    return `${this.full(parentOf(path))}/${temporaryName()}`;
  }

  /** Call this after any removal that was not made here. */
  forgetDirectories(): void {
    this.#directories.clear();
  }

  /** Removes a file or link. */
  remove(path: string): void {
    this.#directories.clear();
    system.unlink(this.full(path));
  }

  /** Removes a symlink that has escaped, even from a directory made read-only. */
  evict(path: string): void {
    const parent = this.full(parentOf(path));
    try {
      this.remove(path);
    } catch (error) {
      if (errno(error) !== "EACCES") throw error;
      const mode = system.stat(parent).mode & 0o7777;
      system.chmod(parent, mode | 0o700);
      this.remove(path);
      system.chmod(parent, mode);
    }
  }

  /** Puts a finished file or link in place of what is there, if not a full directory. */
  replace(path: string, successor: string): void {
    const full = this.full(path);
    if (fileType(find(full)) === "directory") {
      this.#directories.clear();
      system.rmdir(full);
    }
    system.moveTo(full, successor);
  }

  /** A symlink's target, with its names as they are on disk. */
  symlinkTarget(path: string, target: string): string {
    if (target.includes("\0")) {
      throw cannotExtract(path, "its target has a NUL");
    }
    if (target.length > MAX_TARGET) {
      throw cannotExtract(path, "its target is too long to check");
    }
    const { length } = withoutRoot(target, IS_WINDOWS);
    const root = target.slice(0, target.length - length);
    return root + target.slice(root.length).replace(
      IS_WINDOWS ? /[^/\\]+/g : /[^/]+/g,
      (name) =>
        name === "." || name === ".." ? name : diskName(name, IS_WINDOWS),
    );
  }

  /**
   * Where a symlink at `path` leads, as the system would follow it, or
   * `undefined` if any step is outside. What is missing counts as a directory.
   * `planned` has links that are not on disk. A loop leads to the link itself.
   */
  follow(
    path: string,
    target: string,
    planned?: ReadonlyMap<string, string>,
  ): string | undefined {
    const targetAt = (at: string): string | undefined =>
      at === path ? target : planned?.get(at);
    const from = parentOf(path);
    const found = this.#links.follow(from, target, "relative", targetAt);
    return found === LOOP ? path : found;
  }

  /** Whether a symlink that was made is still there, and now leads outside. */
  hasEscaped(path: string): boolean {
    try {
      const stat = this.look(path);
      if (stat === "through-symlink" || fileType(stat) !== "symlink") {
        return false;
      }
      return this.follow(path, system.readlink(this.full(path))) === undefined;
    } catch {
      // A check that cannot be made is a refusal.
      return true;
    }
  }
}
