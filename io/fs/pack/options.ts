import type { TarMetadata } from "../../../codec/header.ts";
import type { TarContent } from "../../stream/content.ts";
import type { JobOptions } from "../progress.ts";
import type { Visit } from "./visit.ts";

/** Options of {@link readTree}. */
export interface TreeOptions extends JobOptions {
  /** The directory that paths are relative to. */
  cwd?: string | URL;
  /** A directory to put every name under. The path `.` becomes the prefix itself. */
  prefix?: string;
  /** Set to `false` to take directories without what is in them. */
  recursive?: boolean;
  /** Stores what symlinks lead to, in their place. */
  followSymlinks?: boolean;
  /** Looks for holes, and stores files that have them as sparse. */
  sparse?: boolean;
  /** With `sparse`, finds holes by content alone, however the disk stores it. */
  reproducible?: boolean;
  /** Keeps a leading `/` or `../` in names. */
  allowUnsafePaths?: boolean;
}

/** A path to pack. The long form has its own `cwd` or `recursive`. */
export type TreePath = string | URL | {
  path: string | URL;
  cwd?: string | URL;
  recursive?: boolean;
};

/** Something on disk, ready to be written to an archive. */
export interface TreeEntry extends TarMetadata {
  /** A file's content. The file is opened when this is read. */
  body?: TarContent;
}

/** The key of the options that only the command uses. It is not public. */
export const GNU_TREE_RULES: unique symbol = Symbol("GNU rules");

/** Where the command does as GNU tar does. */
export interface GnuTreeRules {
  /** Does not enter a directory that is on another device than its parent. */
  oneFileSystem?: boolean;
  /** Stores every link of a file as a file. */
  hardDereference?: boolean;
  /** Like `filter`, after it, and with what the disk said, if anything. */
  choose?(visit: Visit): boolean;
  /** Hears of each entry just before it is yielded. */
  onEntry?(entry: TreeEntry, visit: Visit): void;
}
