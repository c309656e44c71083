// The paths that a walk visits, and their names in the archive.

import { quote, warning } from "../../../codec/error.ts";
import type { TarMetadata } from "../../../codec/header.ts";
import { byCodePoint, normalName } from "../../../codec/path.ts";
import { trimSlashes } from "../../../codec/text.ts";
import { takeOptions } from "../../options/take_options.ts";
import { IS_WINDOWS, probe } from "../../runtime/host.ts";
import { withoutRoot } from "../../select/safe_path.ts";
import {
  fileType,
  leadToOneFile,
  mayBeSameFile,
  readdir,
} from "../system/calls.ts";
import { nodeFs, type Stat } from "../system/native.ts";
import { absolute, toPath, withSlashes } from "../system/paths.ts";
import type { RootOptions, TreeOptions, TreePath } from "./options.ts";

/** A path to visit. */
export interface Visit {
  /** The name in the archive, before `map`. */
  name: string;
  /**
   * The path in the form that the caller passed it, followed by the components
   * below that.
   */
  origin: string;
  /** The absolute path on disk. */
  full: string;
  /** The full path of the directory that the caller's path is relative to. */
  cwd: string;
  recursive: boolean;
  parent?: Visit | undefined;
  /**
   * The last component of the path. It is `undefined` for a path that the
   * caller passed.
   */
  base?: string | undefined;
  /** Whether the path ends in "/", "." or "..". A symlink at such a path is followed. */
  mustBeDirectory?: boolean | undefined;
  /**
   * Whether the directory listing had this name twice. That happens when two
   * names that are not valid UTF-8 decode to the same string.
   */
  isGarbled?: boolean | undefined;
  /** The result of `stat`, once the path has been visited. */
  stat?: Stat | undefined;
  /** The names of the subdirectories. They are listed only if `stat` fails for a child. */
  subdirectories?: Set<string> | undefined;
  /**
   * Whether this is a directory that is included only if something below it is
   * included.
   */
  isHidden?: boolean | undefined;
  /**
   * If `isHidden` is true, the directory's header is kept here until something
   * below the directory is included.
   */
  held?: TarMetadata | undefined;
}

/** Hooks that let the command-line tool control a walk. */
export interface Visitor {
  /**
   * Decides whether to include a path that `filter` has accepted. `visit.stat`
   * is unset if the stat call failed. "prune" includes a directory without its
   * contents.
   */
  choose(visit: Visit): "take" | "skip" | "prune";
  /** Whether a file's content will be read. If not, the walk does not open the file. */
  willRead?: ((header: TarMetadata, visit: Visit) => boolean) | undefined;
  /** Called for each entry, just before it is yielded. */
  taken?(entry: TarMetadata, visit: Visit): void;
  /**
   * If true, `ignoreFiles` does not automatically exclude `.git`. GNU tar
   * behaves this way.
   */
  keepsGit?: boolean | undefined;
}

/**
 * Creates the `Visit` for a path that the caller passed. `base` is the working
 * directory.
 */
export function rootVisit(
  root: TreePath,
  options: TreeOptions,
  base: string,
): Visit {
  const isLong = typeof root === "object" && root !== null && "path" in root;
  const own = isLong ? takeOptions("root", root as RootOptions) : {};
  const { cwd: directory = ".", recursive = true, prefix } = {
    ...options,
    ...own,
  };
  const path = toPath(isLong ? root.path : root);
  if (path === "") {
    throw new TypeError('Cannot pack ""; use "." for the whole directory');
  }

  const spelled = withSlashes(path);
  const origin = trimSlashes(spelled);
  const name = options.allowUnsafePaths
    ? origin
    : withoutRoot(origin.replace(/^(.*\/)?\.\.(\/|$)/s, ""), IS_WINDOWS);
  if (name !== origin) {
    const removed = origin.slice(0, origin.length - name.length);
    const statement = `Removing the leading ${
      quote(removed)
    } from names in the archive`;
    options.onWarning?.(
      warning("renamed", path, statement, { prefix: removed }),
    );
  }
  const cwd = absolute(toPath(directory), base);
  const mustBeDirectory = /(^|\/)\.{0,2}$/.test(spelled);
  return {
    name: prefixed(name, prefix),
    origin,
    full: absolute(origin, cwd),
    cwd,
    recursive,
    mustBeDirectory,
  };
}

/**
 * Returns a visit's path relative to its `cwd`, or `undefined` if the path is
 * not below `cwd`.
 */
export function pathFromCwd({ full, cwd }: Visit): string | undefined {
  const [path, directory] = [
    withSlashes(full),
    below(withSlashes(cwd).replace(/(?<=.)\/$/, ""), ""),
  ];
  return path.startsWith(directory) && path !== directory
    ? path.slice(directory.length)
    : undefined;
}

function prefixed(name: string, prefix: string | undefined): string {
  if (prefix !== undefined && typeof prefix !== "string") {
    throw new TypeError("Cannot use prefix: it must be a string");
  }
  if (!prefix) return name;
  const rest = normalName(name);
  return rest ? below(trimSlashes(prefix), rest) : trimSlashes(prefix);
}

/** Lists a directory, and returns a `Visit` for each child, sorted by name. */
export function childrenOf(parent: Visit): Visit[] {
  const names = readdir(parent.full).sort();
  // The default sort, by UTF-16 unit, is much faster than sorting by code
  // point. The two differ only if a name has surrogates, so sort again only
  // then.
  if (/[\ud800-\udfff]/.test(names.join(""))) names.sort(byCodePoint);
  return names.map((base, i) => ({
    name: below(parent.name, base),
    origin: below(parent.origin, base),
    full: below(parent.full, base),
    cwd: parent.cwd,
    recursive: true,
    parent,
    base,
    isGarbled: i > 0 && base === names[i - 1],
  }));
}

/**
 * Whether the parent's listing says that this path is a directory. This is for
 * a path on which `stat` failed.
 */
export function isListedAsDirectory({ parent, base }: Visit): boolean {
  if (!parent) return false;
  if (!parent.subdirectories) {
    const listed = probe(() =>
      nodeFs().readdirSync(parent.full, { withFileTypes: true })
    ) ?? [];
    parent.subdirectories = new Set(
      listed.filter((each) => each.isDirectory()).map(({ name }) => name),
    );
  }
  return parent.subdirectories.has(base!);
}

/**
 * Whether a directory is the same as one of its ancestors, which means that a symlink
 * loops.
 */
export function isLoop({ stat, parent, full }: Visit): boolean {
  if (fileType(stat) !== "directory") return false;
  for (let above = parent; above; above = above.parent) {
    if (mayBeSameFile(stat!, above.stat) && leadToOneFile(full, above.full)) {
      return true;
    }
  }
  return false;
}

function below(directory: string, name: string): string {
  return directory === "" || directory === "/"
    ? directory + name
    : `${directory}/${name}`;
}
