// Resolves symlinks as the OS would, but never leaves the destination.

import { components, joinPath, MAX_LINKS } from "../../../codec/path.ts";
import { byteLength } from "../../../codec/text.ts";
import { errno } from "../../runtime/errors.ts";
import { IS_WINDOWS } from "../../runtime/host.ts";
import { MAX_NAME } from "../../select/disk_name.ts";
import { withoutRoot } from "../../select/safe_path.ts";
import { fileType, find, readlink, realpath } from "../system/calls.ts";
import type { KnownDirectories } from "./known_directories.ts";

/** The result for a path with too many symlinks. */
export const LOOP = Symbol("loop");

/**
 * Whether and how symlinks in a path are followed:
 *
 * - "never": they are not followed.
 * - "inside": they are followed only if they resolve inside the destination.
 * - "rooted": they are resolved as if the destination were the root directory.
 */
export type Passage = "never" | "inside" | "rooted";

/** A {@link Passage}, or "relative" to follow only relative targets. */
type Following = Exclude<Passage, "never"> | "relative";

/**
 * One component of a path. The components that are real directories are cached as a
 * tree.
 */
interface Step {
  readonly path: string;
  readonly parent?: Step;
  /** The cached subdirectories, or `undefined` if the step is not a directory. */
  readonly subdirectories?: Map<string, Step>;
}

/** Resolves paths that are relative to the destination. It never changes the disk. */
export class LinkFollower {
  readonly #full: (path: string) => string;
  readonly #known: KnownDirectories;
  readonly #root: Step = { path: "", subdirectories: new Map() };

  /**
   * `full` converts a path relative to the destination to a full path on disk.
   */
  constructor(full: (path: string) => string, known: KnownDirectories) {
    this.#full = full;
    this.#known = known;
  }

  /**
   * Clears the directory cache. Call this when a directory has been removed.
   */
  forget(): void {
    this.#root.subdirectories!.clear();
  }

  /**
   * Resolves the symlink target `target`, starting in the directory `from`.
   * Returns `undefined` if any step leaves the destination, and `LOOP` if there
   * are too many symlinks. `targetAt` returns the target of a symlink that is
   * not on disk, and `undefined` for any other path.
   */
  follow(
    from: string,
    target: string,
    how: Following,
    targetAt: (path: string) => string | undefined,
  ): string | typeof LOOP | undefined {
    let here = components(from).reduce(intoDirectory, this.#root);
    /** A stack of the path components that remain to be resolved. */
    const ahead: string[] = [];
    let link: string | undefined = target;
    for (let links = 0; link !== undefined; links++) {
      if (isAbsolute(link)) {
        link = this.#fromRoot(link, how);
        here = this.#root;
      }
      if (link === undefined) return undefined;
      if (links === MAX_LINKS) return LOOP;
      for (const name of components(link, IS_WINDOWS).reverse()) {
        ahead.push(name);
      }
      link = undefined;
      while (link === undefined && ahead.length > 0) {
        const name = ahead.pop()!;
        if (name === ".." && !here.parent && how !== "rooted") return undefined;
        const next = name === ".."
          ? here.parent ?? here
          : this.#step(here, name, targetAt);
        if (typeof next === "string") link = next;
        else here = next;
      }
    }
    return here.path;
  }

  /**
   * Resolves the component `name` in `parent`. Returns its `Step`, or the
   * symlink's target as a string if it is a symlink.
   */
  #step(
    parent: Step,
    name: string,
    targetAt: (path: string) => string | undefined,
  ): Step | string {
    const cached = parent.subdirectories?.get(name);
    if (cached) return targetAt(cached.path) ?? cached;
    const path = joinPath(parent.path, name);
    // The parent is missing or is not a directory, so this path cannot exist
    // and needs no `lstat`.
    if (!parent.subdirectories) return { path, parent };
    const planned = targetAt(path);
    if (planned !== undefined) return planned;
    const type = this.#typeAt(path, name);
    if (type === "symlink") return readlink(this.#full(path));
    return type === "directory"
      ? intoDirectory(parent, name)
      : { path, parent };
  }

  /**
   * Converts an absolute symlink target to a path relative to the destination.
   * Returns `undefined` if the target counts as outside.
   */
  #fromRoot(target: string, how: Following): string | undefined {
    if (how === "relative") return undefined;
    if (how === "rooted") return withoutRoot(target, IS_WINDOWS);
    const root = `${realpath(this.#full(""))}/`.replace("//", "/");
    return `${target}/`.startsWith(root)
      ? target.slice(root.length)
      : undefined;
  }

  #typeAt(path: string, name: string): string | undefined {
    if (this.#known.has(path)) return "directory";
    try {
      return fileType(find(this.#full(path)));
    } catch (error) {
      // A component over MAX_NAME cannot exist, so it counts as missing. A path
      // that is only too long in total may exist and be a symlink, so that throws.
      if (errno(error) === "ENAMETOOLONG" && byteLength(name) > MAX_NAME) {
        return;
      }
      throw error;
    }
  }
}

/**
 * Returns the cached `Step` for a name that is known to be a real directory,
 * and creates it on first use.
 */
function intoDirectory(parent: Step, name: string): Step {
  let step = parent.subdirectories!.get(name);
  if (!step) {
    step = {
      path: joinPath(parent.path, name),
      parent,
      subdirectories: new Map(),
    };
    parent.subdirectories!.set(name, step);
  }
  return step;
}

/** Whether a name starts with a slash or, on Windows, a drive. */
export function isAbsolute(name: string): boolean {
  return withoutRoot(name, IS_WINDOWS) !== name;
}
