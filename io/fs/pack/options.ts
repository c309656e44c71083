import type { TarMetadata } from "../../../codec/header.ts";
import type { Limits } from "../../../codec/limits.ts";
import type { TarContent } from "../../stream/content.ts";
import type { EntryChanges, TarInput } from "../../stream/tar_input.ts";
import type { JobOptions } from "../job/options.ts";

/** Options of {@link readTree}. */
export interface TreeOptions extends JobOptions {
  /** The directory that paths are relative to. */
  cwd?: string | URL | undefined;
  /** A directory to put every name under. The path `.` becomes the prefix itself. */
  prefix?: string | undefined;
  /**
   * The names of ignore files to obey, such as `".gitignore"`. They are read in every
   * directory from `cwd` down, with git's rules, and `.git` is left out. They also
   * leave out files that git has tracked. `".dockerignore"` has Docker's rules, and is
   * read only in `cwd` and in the directories that you give. A path that you give is
   * always taken. An ignore file that cannot be read is an error.
   */
  ignoreFiles?: readonly string[] | undefined;
  /** Set to `false` to take directories without their contents. */
  recursive?: boolean | undefined;
  /** Stores the file or directory that a symlink leads to, in place of the symlink. */
  followSymlinks?: boolean | undefined;
  /** `"copy"` stores each name of a file as a plain file. `"link"` by default. */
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
  /** Limits on the entries that are taken. There are none by default. */
  limits?: Limits | undefined;
}

/** The options that one path may have of its own, in place of the call's. */
export type RootOptions = Pick<TreeOptions, "cwd" | "prefix" | "recursive">;

/** A path to pack. The long form may have its own `cwd`, `prefix` or `recursive`. */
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
   * Returns an input for a writer or for `extractEntries`: this entry with some
   * fields changed. It keeps the content, unless `changes` has a `body` or makes a
   * file into another `type`. A hard link follows a target that `with` has renamed.
   */
  with(changes: EntryChanges): TarInput;
}
