import type { Limits } from "../../../codec/limits.ts";
import type { HttpOptions } from "../../http/remote.ts";
import type { ReadOptions } from "../../read/options.ts";
import type { JobOptions } from "../job/options.ts";

/** Options of {@link extract}. */
export interface ExtractOptions
  extends ExtractEntriesOptions, ReadOptions, HttpOptions {}

/** Options of {@link extractEntries}. */
export interface ExtractEntriesOptions extends JobOptions {
  /**
   * Extracts all of the entries, or leaves the directory unchanged. With
   * `true`, the directory must be absent or empty. With `"replace"`, the
   * directory's previous contents are deleted.
   */
  atomic?: boolean | "replace" | undefined;
  /** Limits on the number and the size of the entries. */
  limits?: Limits | undefined;
  /** How many leading components to remove from each path. */
  strip?: number | undefined;
  /**
   * Extracts only these names, and everything below them. A name that is not in the
   * archive is an error.
   */
  members?: readonly string[] | undefined;
  /**
   * What to do with a file that existed before the extraction. `"overwrite"` by
   * default.
   */
  existing?: "overwrite" | "keep" | "keep-newer" | "refuse" | undefined;
  /**
   * Follows symlinks in the parent directories of an entry's path. They are
   * resolved as if the destination were the root, so an absolute target or a
   * `..` stays inside. If a directory entry's own path is a symlink to a
   * directory, the symlink is kept.
   */
  throughLinks?: boolean | undefined;
  /**
   * Applies an OCI image layer over the directory's contents. An entry named
   * `.wh.NAME` removes `NAME` from the lower layers. An entry named
   * `.wh..wh..opq` removes all that the lower layers put in that entry's
   * directory. An entry replaces whatever is at its path, even a directory that
   * is not empty. This option implies `throughLinks`, except that a directory
   * entry replaces a symlink.
   */
  layer?: boolean | undefined;
  /**
   * What to do with a symlink that points outside the destination. The default
   * is `"refuse"`, or `"keep"` if `throughLinks` is set.
   */
  outsideLinks?: "refuse" | "keep" | "skip" | undefined;
  /**
   * What to do with symlinks. `"create"` is the default, for which Deno needs unscoped
   * read and write permission. `"copy"` copies the file that each symlink leads to.
   */
  symlinks?: "create" | "copy" | "skip" | undefined;
  /**
   * `"copy"` writes a separate file for each hard link. By default, real hard
   * links are created. If the file system does not support them, the files are
   * copied, with a warning.
   */
  hardLinks?: "link" | "copy" | undefined;
  /**
   * Sets modes as stored in the archive, ignoring the umask. A file keeps its
   * setuid bit only if its owner on disk is the stored owner, and its setgid
   * bit only if its group is the stored group.
   */
  preserveModes?: boolean | undefined;
  /**
   * Sets each owner and group to the uid and gid in the archive. Needs root.
   */
  preserveOwners?: boolean | undefined;
  /**
   * Set to `false` to ignore the stored modification times. Files and
   * directories then have the time at which they were extracted.
   */
  preserveTimes?: boolean | undefined;
  /**
   * Creates FIFOs and devices. It needs Deno on Linux with `--allow-ffi`, and root for
   * devices.
   */
  specialFiles?: boolean | undefined;
  /**
   * Calls `fsync` on each file and on its directory, so that both the content
   * and the name are safely on disk.
   */
  fsync?: boolean | undefined;
}

/** Why an entry was not extracted. */
export type SkipReason =
  | "stripped"
  | "existing"
  | "special-file"
  | "symlink"
  | "outside-link"
  | "failed";

/** The summary of a finished extraction. */
export interface ExtractReport {
  /** How many files were written. */
  files: number;
  /** How many directory entries were applied. */
  directories: number;
  /** How many symlinks and hard links were created. */
  links: number;
  /** Under `layer`, how many files, links and directories were removed. */
  removed?: number | undefined;
  /** Total bytes of file content, including the holes of sparse files. */
  bytes: number;
  /**
   * The entries that were skipped. Entries excluded by your `members`,
   * `exclude`, `globs` or `filter` are not listed.
   */
  skipped: { path: string; reason: SkipReason }[];
  /**
   * The entries that were extracted under a different name, because the stored
   * name was absolute or is not valid on this system.
   */
  renamed: { path: string; to: string }[];
  /**
   * The entries whose xattrs or ACLs were not applied, because the `xattrs` or
   * `acls` option was off. Absent if there are no such entries.
   */
  unapplied?: { path: string; what: "xattrs" | "acls" }[] | undefined;
}
