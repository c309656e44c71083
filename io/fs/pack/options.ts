import type { TarMetadata } from "../../../codec/header.ts";
import type { Limits } from "../../../codec/limits.ts";
import type { TarContent } from "../../stream/content.ts";
import type { EntryChanges, TarInput } from "../../stream/tar_input.ts";
import type { JobOptions } from "../job/options.ts";

/** Options of {@link readTree}. */
export interface TreeOptions extends JobOptions {
  /** The directory that paths are relative to. */
  cwd?: string | URL | undefined;
  /**
   * A directory to prepend to every name in the archive. The path `.` is stored
   * as the prefix itself.
   */
  prefix?: string | undefined;
  /**
   * The names of ignore files to obey, such as `".gitignore"`. They are read in
   * every directory from `cwd` down, with git's rules, and `.git` is left out.
   * Unlike in git, a matching file is left out even if it is tracked.
   * `".dockerignore"` has Docker's rules, and is read only in `cwd` and in the
   * directories that you pass. A path that you pass explicitly is always
   * included. An ignore file that cannot be read is an error.
   */
  ignoreFiles?: readonly string[] | undefined;
  /** Set to `false` to include directories without their contents. */
  recursive?: boolean | undefined;
  /** Stores the file or directory that a symlink leads to, in place of the symlink. */
  followSymlinks?: boolean | undefined;
  /**
   * How to store a file that has several hard links. `"link"`, the default,
   * stores the later names as hard links. `"copy"` stores every name as a
   * regular file.
   */
  hardLinks?: "link" | "copy" | undefined;
  /** Looks for holes, and stores files that have them as sparse. */
  sparse?: boolean | undefined;
  /**
   * With `sparse`, looks for runs of zeros in every file, so that the result does not
   * depend on the file system.
   */
  reproducible?: boolean | "keep-modes" | undefined;
  /** Keeps a leading `/` or `../` in names. */
  allowUnsafePaths?: boolean | undefined;
  /** Limits on the entries that are included. There are none by default. */
  limits?: Limits | undefined;
}

/** The options that can be overridden for a single path. */
export type RootOptions = Pick<TreeOptions, "cwd" | "prefix" | "recursive">;

/**
 * A path to pack. The object form can override `cwd`, `prefix` or `recursive`
 * for that path.
 */
export type TreePath = string | URL | {
  path: string | URL;
  cwd?: string | URL | undefined;
  prefix?: string | undefined;
  recursive?: boolean | undefined;
};

/** A file, directory or link on disk, ready to be written to an archive. */
export interface TreeEntry extends TarMetadata {
  /** A file's content. The file is opened when this is read. */
  body?: TarContent | undefined;
  /**
   * Returns a copy of this entry with some fields changed, to pass to a writer
   * or to `extractEntries`. The copy keeps the content, unless `changes` has a
   * `body` or changes a file to another `type`. If you rename a hard link's
   * target with `with`, the link points to the new name.
   */
  with(changes: EntryChanges): TarInput;
}
