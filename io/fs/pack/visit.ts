// The paths that a walk visits, and their names in the archive.

import { quote, warning } from "../../../codec/error.ts";
import { normalName } from "../../../codec/path.ts";
import { trimSlashes } from "../../../codec/text.ts";
import { IS_WINDOWS } from "../../runtime/host.ts";
import { withoutRoot } from "../../select/safe_path.ts";
import { quietly, readdir } from "../system/calls.ts";
import { nodeFs, type Stat } from "../system/native.ts";
import { absolute, toPath } from "../system/paths.ts";
import type { TreeEntry, TreeOptions, TreePath } from "./options.ts";

/** A path to visit: in the archive, as the caller would spell it, and on disk. */
export interface Visit {
  name: string;
  origin: string;
  full: string;
  recursive: boolean;
  parent?: Visit;
  /** Its own name in its parent. */
  base?: string;
  /** Whether it ends in "." or "..", and so is a directory and never a link to one. */
  isDot?: boolean;
  /** Whether it is one more name that the runtime garbled into the same text. */
  isGarbled?: boolean;
  /** Of a directory that has been entered. */
  stat?: Stat;
  subdirectories?: Set<string>;
  /** Whether it is left out, unless something below it is taken; and then its entry. */
  isHidden?: boolean;
  held?: TreeEntry;
}

/** Steers a walk. */
export interface Visitor {
  /**
   * Decides on a path that `filter` has passed, whose `stat` is missing if that
   * failed. "prune" takes a directory without what it holds.
   */
  choose(visit: Visit): "take" | "skip" | "prune";
  /** Hears of each entry just before it is yielded. */
  taken?(entry: TreeEntry, visit: Visit): void;
  /** Whether ignore files leave `.git` in, as they do for GNU tar. */
  keepsGit?: boolean;
}

/** The visit to a path that the caller gave. */
export function rootVisit(
  root: TreePath,
  options: TreeOptions,
  base: string,
): Visit {
  const own = typeof root === "object" && "path" in root
    ? root
    : { path: root };
  const {
    cwd: directory = options.cwd ?? ".",
    recursive = options.recursive ?? true,
  } = own;
  const cwd = toPath(directory);
  const path = toPath(own.path);
  if (path === "") throw new TypeError('Cannot pack ""; use "." for it all');

  const origin = trimSlashes(IS_WINDOWS ? path.replaceAll("\\", "/") : path);
  const name = options.allowUnsafePaths
    ? origin
    : withoutRoot(origin.replace(/^(.*\/)?\.\.(\/|$)/s, ""), IS_WINDOWS);
  if (name !== origin) {
    const prefix = origin.slice(0, origin.length - name.length);
    const statement = `Removing the leading ${
      quote(prefix)
    } from names in the archive`;
    options.onWarning?.(warning("renamed", path, statement, { prefix }));
  }
  const isDot = /(^|\/)\.\.?$/.test(origin);
  const full = absolute(origin, absolute(cwd, base));
  return { name: prefixed(name, options), origin, full, recursive, isDot };
}

function prefixed(name: string, { prefix }: TreeOptions): string {
  if (!prefix) return name;
  const rest = normalName(name);
  return rest ? below(trimSlashes(prefix), rest) : trimSlashes(prefix);
}

/** Adds the visits to what a directory holds, so that the first name is on top. */
export function pushChildren(parent: Visit, stack: Visit[]): void {
  const names = readdir(parent.full).sort();
  // The default order is by UTF-16 unit, and much the faster.
  if (/[\ud800-\udfff]/.test(names.join(""))) names.sort(byCodePoint);
  for (let i = names.length - 1; i >= 0; i--) {
    const base = names[i];
    stack.push({
      name: below(parent.name, base),
      origin: below(parent.origin, base),
      full: below(parent.full, base),
      recursive: true,
      parent,
      base,
      isGarbled: i > 0 && base === names[i - 1],
    });
  }
}

/** Whether a path that cannot be looked at is a directory, going by its parent. */
export function isListedAsDirectory({ parent, base }: Visit): boolean {
  if (parent && !parent.subdirectories) {
    const found = parent.subdirectories = new Set();
    quietly(() => {
      const listed = nodeFs().readdirSync(parent.full, { withFileTypes: true });
      for (const each of listed) if (each.isDirectory()) found.add(each.name);
    });
  }
  return parent?.subdirectories?.has(base!) ?? false;
}

function below(directory: string, name: string): string {
  return directory === "" || directory === "/"
    ? directory + name
    : `${directory}/${name}`;
}

/** The order of UTF-8 bytes, in which surrogate pairs come last. */
function byCodePoint(a: string, b: string): number {
  let i = 0;
  while (i < a.length && a.charCodeAt(i) === b.charCodeAt(i)) i++;
  return (a.codePointAt(i) ?? -1) - (b.codePointAt(i) ?? -1);
}
