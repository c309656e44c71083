import type { TarMetadata } from "../../../codec/header.ts";
import type { TarContent } from "../../stream/content.ts";
import type { JobOptions } from "../job/options.ts";

/** Options of {@link readTree}. */
export interface TreeOptions extends JobOptions {
  /** The directory that paths are relative to. */
  cwd?: string | URL;
  /** A directory to put every name under. The path `.` becomes the prefix itself. */
  prefix?: string;
  /**
   * Names such as `".gitignore"`. Each is read in every directory that is walked,
   * by git's rules, and `.git` is left out. `".dockerignore"` is read only in a
   * directory that you give, by Docker's rules. No file above a given path is
   * read, and a given path is always taken. A file that is there but cannot be
   * read is an error.
   */
  ignoreFiles?: readonly string[];
  /** Set to `false` to take directories without what is in them. */
  recursive?: boolean;
  /** Stores what symlinks lead to, in their place. */
  followSymlinks?: boolean;
  /** `"copy"` stores each name of a file as a plain file. `"link"` by default. */
  hardLinks?: "link" | "copy";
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
