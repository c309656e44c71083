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
   * Extracts all of the entries, or leaves the directory unchanged. With `true`, the
   * directory must be absent or empty. With `"replace"`, everything that it held before
   * is deleted.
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
  /** What to do with a file that was there before the job. `"overwrite"` by default. */
  existing?: "overwrite" | "keep" | "keep-newer" | "refuse" | undefined;
  /**
   * Lets paths pass through symlinks, as if the destination were the root: an
   * absolute target or a `..` stays inside. A directory entry keeps a symlink
   * that leads to a directory.
   */
  throughLinks?: boolean | undefined;
  /**
   * Applies an OCI image layer over the directory's contents. `.wh.NAME` removes `NAME`
   * of the lower layers, and `.wh..wh..opq` removes everything that they have in its
   * directory. An entry replaces whatever is at its path, even a directory that is not
   * empty. This option implies `throughLinks`, except that a directory entry replaces a
   * symlink.
   */
  layer?: boolean | undefined;
  /**
   * What to do with a symlink that leads outside. `"refuse"` by default, and
   * `"keep"` under `throughLinks`.
   */
  outsideLinks?: "refuse" | "keep" | "skip" | undefined;
  /**
   * What to do with symlinks. `"create"` is the default, for which Deno needs unscoped
   * read and write permission. `"copy"` copies the file that each symlink leads to.
   */
  symlinks?: "create" | "copy" | "skip" | undefined;
  /**
   * `"copy"` makes a separate file for each hard link. By default the links are
   * created. If the disk has no hard links, they are copied, with a warning.
   */
  hardLinks?: "link" | "copy" | undefined;
  /**
   * Sets modes as stored, without the umask. A file keeps a setuid or setgid bit
   * only if it has the stored owner or group.
   */
  preserveModes?: boolean | undefined;
  /** Sets owners by their stored ids, which needs root. */
  preserveOwners?: boolean | undefined;
  /** Set to `false` to leave everything with the time of its extraction. */
  preserveTimes?: boolean | undefined;
  /**
   * Creates FIFOs and devices. It needs Deno on Linux with `--allow-ffi`, and root for
   * devices.
   */
  specialFiles?: boolean | undefined;
  /** Waits until each file, and its name in its directory, is on the disk. */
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

/** What an extraction did. */
export interface ExtractReport {
  /** How many files were written. */
  files: number;
  /** How many directory entries were applied. */
  directories: number;
  /** How many symlinks and hard links were made. */
  links: number;
  /** Under `layer`, how many files, links and directories were removed. */
  removed?: number | undefined;
  /** Bytes of content, holes included. */
  bytes: number;
  /**
   * The entries that were left out, apart from those that your `members`, `exclude`,
   * `globs` or `filter` left out.
   */
  skipped: { path: string; reason: SkipReason }[];
  /**
   * The entries that got another name on disk, since their own was absolute or not
   * valid there.
   */
  renamed: { path: string; to: string }[];
  /**
   * The entries whose xattrs or ACLs were not applied, because that option was off. It
   * is absent if there were none.
   */
  unapplied?: { path: string; what: "xattrs" | "acls" }[] | undefined;
}
