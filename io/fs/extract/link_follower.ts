// Follows symlinks as the system would, but never out of the destination.

import { components, MAX_LINKS } from "../../../codec/path.ts";
import { byteLength } from "../../../codec/text.ts";
import { errno } from "../../runtime/errors.ts";
import { IS_WINDOWS } from "../../runtime/host.ts";
import { MAX_NAME } from "../../select/disk_name.ts";
import { withoutRoot } from "../../select/safe_path.ts";
import { fileType, find, readlink, realpath } from "../system/calls.ts";

export const LOOP = Symbol("loop");

/**
 * How a path may pass through symlinks: not at all, where they really lead
 * inside, or as if the destination were the root.
 */
export type Passage = "never" | "inside" | "rooted";

/** As a passage allows, or only through targets that are relative. */
type Following = Exclude<Passage, "never"> | "relative";

/** Its paths are relative to the destination. It only reads the disk. */
export class LinkFollower {
  readonly #full: (path: string) => string;
  readonly #directories: ReadonlySet<string>;

  /** `full` gives a path on disk, and `directories` are known to be real ones. */
  constructor(
    full: (path: string) => string,
    directories: ReadonlySet<string>,
  ) {
    this.#full = full;
    this.#directories = directories;
  }

  /**
   * Where `target` leads from a directory, or `undefined` if any step is
   * outside. `targetAt` gives links that are not on disk.
   */
  follow(
    from: string,
    target: string,
    how: Following,
    targetAt: (path: string) => string | undefined,
  ): string | typeof LOOP | undefined {
    let behind = components(from);
    const ahead: string[] = [];
    /** How many of the last names behind are not there. */
    let missing = 0;
    let next: string | undefined = target;
    for (let links = 0; next !== undefined || ahead.length > 0;) {
      if (next !== undefined) {
        if (isAbsolute(next)) {
          next = this.#fromRoot(next, how);
          behind = [];
        }
        if (next === undefined) return undefined;
        if (++links > MAX_LINKS) return LOOP;
        ahead.push(...components(next, IS_WINDOWS).reverse());
        next = undefined;
        continue;
      }
      const name = ahead.pop()!;
      if (name === "..") {
        if (behind.pop() === undefined && how !== "rooted") return;
        missing = Math.max(0, missing - 1);
        continue;
      }
      behind.push(name);
      const here = missing > 0 ? "" : behind.join("/");
      next = targetAt(here);
      const type = next === undefined && here && this.#typeAt(here, name);
      if (type === "symlink") next = readlink(this.#full(here));
      if (next !== undefined) behind.pop();
      else if (type !== "directory") missing++;
    }
    return behind.join("/");
  }

  /** An absolute target as a path from the destination, unless it is outside. */
  #fromRoot(target: string, how: Following): string | undefined {
    if (how === "relative") return undefined;
    if (how === "rooted") return withoutRoot(target, IS_WINDOWS);
    const root = `${realpath(this.#full(""))}/`.replace("//", "/");
    return `${target}/`.startsWith(root)
      ? target.slice(root.length)
      : undefined;
  }

  #typeAt(path: string, name: string): string | undefined {
    if (this.#directories.has(path)) return "directory";
    try {
      return fileType(find(this.#full(path)));
    } catch (error) {
      // A component over MAX_NAME cannot exist, so it counts as missing. A path
      // that is only too long in total may exist and be a symlink, so that
      // throws.
      if (errno(error) === "ENAMETOOLONG" && byteLength(name) > MAX_NAME) {
        return;
      }
      throw error;
    }
  }
}

/** Whether a name starts at a root. */
export function isAbsolute(name: string): boolean {
  return withoutRoot(name, IS_WINDOWS) !== name;
}
