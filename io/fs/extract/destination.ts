// This file makes every decision about where extraction may write, based on the
// final path on disk. `safePath` does the checks that need only an entry's
// name. Paths in this file are relative to the destination and use "/", except
// those named `full`.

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

/**
 * The destination directory, with the checks that keep every write inside it.
 */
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
   * The directories that `makeRoot` created: the root and its missing parents.
   * `undefined` until `makeRoot` is called.
   */
  #madeRoots: string[] | undefined;
  /**
   * A subdirectory, with a trailing slash, that paths must stay inside when
   * symlinks are followed. `""` means the whole destination.
   */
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
   * Returns the parent of a path. Consecutive entries in one directory get the
   * same string object, so that `Set` lookups reuse its cached hash.
   */
  parentOf(path: string): string {
    const last = this.#lastParent;
    const isSame = path.lastIndexOf("/") === last.length &&
      path.startsWith(last);
    if (!isSame) this.#lastParent = parentOf(path);
    return this.#lastParent;
  }

  /**
   * Converts an entry's name to a path relative to the destination. `""` is the
   * destination itself. Throws if the name is unsafe or too deep.
   */
  locate(name: string): string {
    return this.#checkDepth(safePath(name), name);
  }

  #checkDepth(path: string, name: string): string {
    if (!isDeeperThan(path, this.#limits.pathDepth)) return path;
    throw overLimit(this.#limits, "pathDepth", { path: name });
  }

  /**
   * Resolves the symlinks among a path's parents, if the options allow
   * following them. This is not a safety check: a symlink that stays unresolved
   * is refused later, when the entry is written.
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
   * Resolves all the symlinks in a path. Returns `undefined` if they loop, or
   * point outside the destination or outside `#fence`. `planned` maps the paths
   * of symlinks that are not on disk to their targets.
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

  /** Creates the destination directory, if it is missing. */
  makeRoot(): void {
    if (this.#madeRoots) return;
    const found = isGranted("read", this.root) && find(this.root, system.stat);
    if (found && fileType(found) !== "directory") {
      throw cannot("extract into", this.root, "it is not a directory");
    }
    this.#madeRoots = found ? [] : makeDirectories(this.root);
    if (this.#madeRoots.length > 0) this.adoptRoot(this.root);
  }

  /** Records that the root directory was created by this job. */
  adoptRoot(newRoot: string | undefined): void {
    this.newRoot = newRoot;
    this.#made.add("");
  }

  /** Undoes {@link makeRoot}, if nothing has been written. */
  unmakeRoot(): void {
    removeDirectories(this.#madeRoots ?? []);
  }

  /** Whether the destination is a directory that is not empty. */
  hasContents(): boolean {
    const isDirectory = fileType(find(this.root, system.stat)) === "directory";
    return isDirectory && system.readdir(this.root).length > 0;
  }

  /**
   * The parent directories of a path that we have not yet created or checked,
   * outermost first.
   */
  unknownAbove(path: string): readonly string[] {
    return this.#known.has(this.parentOf(path))
      ? NONE
      : this.#known.unknownAbove(path);
  }

  /**
   * Creates a directory. Its parents must exist. Returns "found" if a directory
   * is already there, and "occupied" if anything else is.
   */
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

  /** Whether this extraction created the directory at `path`. */
  hasMade(path: string): boolean {
    return this.#made.has(path);
  }

  /** Whether a path is a real directory, reached through no symlink. */
  isDirectory(path: string): boolean {
    return this.knows(path) || fileType(this.look(path)) === "directory";
  }

  /**
   * Returns the `lstat` of a path. Returns `undefined` if the path is missing,
   * or if any of its parents is not a real directory.
   */
  look(path: string): Stat | undefined {
    return this.blockerAbove(path) ? undefined : find(this.full(path));
  }

  /**
   * Returns the outermost parent of `path` that is not a real directory, if
   * there is one. `stat` is `undefined` if that parent does not exist.
   */
  blockerAbove(
    path: string,
  ): { path: string; stat: Stat | undefined } | undefined {
    for (const directory of this.unknownAbove(path)) {
      const stat = find(this.full(directory));
      if (fileType(stat) !== "directory") return { path: directory, stat };
      this.#known.add(directory);
    }
  }

  /**
   * Returns a full temporary path in the same directory as `path`, for the file
   * that will replace it.
   */
  beside(path: string): string {
    return `${this.full(this.parentOf(path))}/${temporaryName()}`;
  }

  /**
   * Drops a directory from the caches. Call this after removing a directory
   * outside this class. `""` drops every directory.
   */
  forget(path: string): void {
    this.#known.forget(path);
    this.#links.forget();
  }

  /**
   * Removes a symlink that now points outside the destination. If its directory
   * is read-only, the directory is made writable temporarily.
   */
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

  /**
   * Renames the finished temporary file or link `successor` to `path`. `old` is
   * the `stat` of the existing file there, if any. If that is a directory, it
   * must be empty.
   */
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
   * Resolves a symlink at `path` that points to `target`, as the OS would.
   * Returns `undefined` if any step leaves the destination, and `path` itself
   * if the symlinks loop. A missing component is treated as a directory.
   * `planned` maps the paths of symlinks that are not on disk yet to their
   * targets.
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

  /**
   * Whether a symlink that we created still exists, and now points outside the
   * destination.
   */
  hasEscaped(path: string): boolean {
    try {
      if (fileType(this.look(path)) !== "symlink") return false;
      return this.follow(path, system.readlink(this.full(path))) === undefined;
    } catch {
      // If we cannot check the symlink, assume that it points outside.
      return true;
    }
  }
}

const NONE: readonly string[] = [];
