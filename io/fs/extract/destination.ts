// Every decision about where extraction may write is made here, on the final
// path. Names alone are judged by `safePath`. Paths in this file are relative
// to the destination and use "/", except those called `full`.

import { cannot } from "../../../codec/error.ts";
import { type AllLimits, overLimit } from "../../../codec/limits.ts";
import { isDeeperThan, joinPath, parentOf } from "../../../codec/path.ts";
import { errno, failedWith } from "../../runtime/errors.ts";
import { isGranted } from "../../runtime/host.ts";
import { asArchiveFault } from "../../select/cannot_extract.ts";
import { safePath } from "../../select/safe_path.ts";
import { fileType, find } from "../system/calls.ts";
import type { Stat } from "../system/native.ts";
import {
  makeDirectories,
  removeDirectories,
  temporaryName,
} from "../system/paths.ts";
import { makeWritable, restoreDirectory } from "../system/writable.ts";
import { KnownDirectories } from "./known_directories.ts";
import { LinkFollower, LOOP, type Passage } from "./link_follower.ts";
import type { Policy } from "./policy.ts";
import * as system from "../system/calls.ts";

/** A directory, and the guard that keeps extraction inside it. */
export class Destination {
  /** The directory's own path. The caller chose it, so it may be a symlink. */
  readonly root: string;
  /**
   * The full path of the final destination, if the job creates it. Under `atomic` it
   * may differ from `root`.
   */
  newRoot: string | undefined;
  readonly #prefix: string;
  readonly #limits: AllLimits;
  readonly #passage: Passage;
  readonly #known = new KnownDirectories();
  readonly #links = new LinkFollower((path) => this.full(path), this.#known);
  readonly #made = new Set<string>();
  /**
   * The root and its parents that the job has created. It is `undefined` before
   * `makeRoot`.
   */
  #madeRoots: string[] | undefined;
  /** No symlink may lead outside this subdirectory. */
  readonly #fence: string = "";
  #lastParent = "";

  constructor(
    root: string,
    { limits, passage, fence }: Pick<Policy, "limits" | "passage" | "fence">,
  ) {
    this.root = root;
    this.#prefix = root.endsWith("/") ? root : `${root}/`;
    this.#limits = limits;
    this.#passage = passage;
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
    if (!isSame) this.#lastParent = parentOf(path);
    return this.#lastParent;
  }

  /** Where an entry's name leads. `""` is the destination itself. */
  locate(name: string): string {
    return this.#checkDepth(safePath(name), name);
  }

  #checkDepth(path: string, name: string): string {
    if (!isDeeperThan(path, this.#limits.pathDepth)) return path;
    throw overLimit(this.#limits, "pathDepth", { path: name });
  }

  /**
   * Resolves the symlinks among a path's parents, where the options allow that.
   * It is no safety check: writing still refuses any symlink that is left.
   */
  resolve(path: string): string {
    if (this.#passage === "never") return path;
    const parent = this.parentOf(path);
    const real = this.#known.has(parent) ? undefined : this.pass(parent);
    if (real === undefined) return path;
    return this.#checkDepth(
      joinPath(real, path.slice(parent.length + 1)),
      path,
    );
  }

  /**
   * Resolves all the symlinks in a path. Returns `undefined` if the path loops or leads
   * to a forbidden place.
   */
  pass(
    path: string,
    planned?: ReadonlyMap<string, string>,
  ): string | undefined {
    const how = this.#passage === "never" ? "relative" : this.#passage;
    const found = this.#links.follow("", path, how, (at) => planned?.get(at));
    const isInside = found !== LOOP && `${found}/`.startsWith(this.#fence);
    return isInside ? found : undefined;
  }

  /** Makes the destination, if it is missing. */
  makeRoot(): void {
    if (this.#madeRoots) return;
    const found = isGranted("read", this.root) && find(this.root, system.stat);
    if (found && fileType(found) !== "directory") {
      throw cannot("extract into", this.root, "it is not a directory");
    }
    this.#madeRoots = found ? [] : makeDirectories(this.root);
    if (this.#madeRoots.length > 0) this.adoptRoot(this.root);
  }

  /** Notes that the job has made the root directory itself. */
  adoptRoot(newRoot: string | undefined): void {
    this.newRoot = newRoot;
    this.#made.add("");
  }

  /** Undoes {@link makeRoot}, if nothing has been written. */
  unmakeRoot(): void {
    removeDirectories(this.#madeRoots ?? []);
  }

  /** Whether the destination holds anything. */
  hasContents(): boolean {
    const isDirectory = fileType(find(this.root, system.stat)) === "directory";
    return isDirectory && system.readdir(this.root).length > 0;
  }

  /** The directories above a path that have not been made or checked, outermost first. */
  unknownAbove(path: string): readonly string[] {
    return this.#known.has(this.parentOf(path))
      ? NONE
      : this.#known.unknownAbove(path);
  }

  /** Makes a directory whose parents are made, unless something is there. */
  makeDirectory(path: string, mode: number): "made" | "found" | "occupied" {
    if (this.#known.has(path)) return "found";
    let outcome: "made" | "found" = "made";
    try {
      system.mkdir(this.full(path), { mode });
      this.#made.add(path);
    } catch (error) {
      if (errno(error) !== "EEXIST") throw error;
      if (fileType(find(this.full(path))) !== "directory") return "occupied";
      outcome = "found";
    }
    this.#known.add(path);
    return outcome;
  }

  /** Whether a path is known to be a real directory, without a system call. */
  knows(path: string): boolean {
    return this.#known.has(path);
  }

  /** Whether this extraction made a directory. */
  hasMade(path: string): boolean {
    return this.#made.has(path);
  }

  /** Whether a path is a real directory, reached through no symlink. */
  isDirectory(path: string): boolean {
    return this.knows(path) || fileType(this.look(path)) === "directory";
  }

  /** What is at a path, if that is reached through real directories only. */
  look(path: string): Stat | undefined {
    return this.blockerAbove(path) ? undefined : find(this.full(path));
  }

  /** The first thing above a path that is not a real directory. Its `stat` is absent if it is missing. */
  blockerAbove(
    path: string,
  ): { path: string; stat: Stat | undefined } | undefined {
    for (const directory of this.unknownAbove(path)) {
      const stat = find(this.full(directory));
      if (fileType(stat) !== "directory") return { path: directory, stat };
      this.#known.add(directory);
    }
  }

  /** A temporary name beside a path, for the file that will replace it. */
  beside(path: string): string {
    return `${this.full(this.parentOf(path))}/${temporaryName()}`;
  }

  /** Call this after removing a directory by other means. `""` forgets every directory. */
  forget(path: string): void {
    this.#known.forget(path);
    this.#links.forget();
  }

  /** Removes a symlink that has escaped, even from a directory made read-only. */
  evict(path: string): void {
    const parent = this.full(parentOf(path));
    try {
      system.unlink(this.full(path));
    } catch (error) {
      if (errno(error) !== "EACCES") throw error;
      const before = makeWritable(parent);
      system.unlink(this.full(path));
      restoreDirectory(parent, before);
    }
  }

  /** Puts a finished file or link in place of `old`, which must not be a full directory. */
  replace(path: string, successor: string, old: Stat | undefined): void {
    if (fileType(old) === "directory") this.#removeEmpty(path);
    system.moveTo(this.full(path), successor);
  }

  #removeEmpty(path: string): void {
    try {
      system.rmdir(this.full(path));
    } catch (error) {
      const isOwnDoing = this.hasMade(path) &&
        failedWith(error, "ENOTEMPTY", "EEXIST");
      throw isOwnDoing ? asArchiveFault(error) : error;
    }
    this.forget(path);
  }

  /**
   * Resolves a symlink at `path` as the system would. Returns `undefined` if any step
   * is outside the destination. A missing component counts as a directory. `planned`
   * has symlinks that are not on disk yet. For a loop, the result is the link itself.
   */
  follow(
    path: string,
    target: string,
    planned?: ReadonlyMap<string, string>,
  ): string | undefined {
    const targetAt = (at: string): string | undefined =>
      at === path ? target : planned?.get(at);
    const found = this.#links.follow(
      parentOf(path),
      target,
      "relative",
      targetAt,
    );
    return found === LOOP ? path : found;
  }

  /** Whether a symlink that was made is still there, and now leads outside. */
  hasEscaped(path: string): boolean {
    try {
      if (fileType(this.look(path)) !== "symlink") return false;
      return this.follow(path, system.readlink(this.full(path))) === undefined;
    } catch {
      // If the check fails, the symlink counts as escaped.
      return true;
    }
  }
}

const NONE: readonly string[] = [];
