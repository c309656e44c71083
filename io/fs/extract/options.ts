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
   * The directory gets all of the entries, or it stays as it was. With `true`, it
   * must be absent or empty. With `"replace"`, all that it held is deleted.
   */
  atomic?: boolean | "replace" | undefined;
  /** Limits on what the entries may cost. */
  limits?: Limits | undefined;
  /** How many leading components to take off each path. */
  strip?: number | undefined;
  /** Takes only these names, and all below them. One not found is an error. */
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
   * Applies an OCI image layer over what is there. `.wh.NAME` removes what lower
   * layers have under that name, `.wh..wh..opq` all that they have in its
   * directory, and an entry replaces whatever is in its way, even a full
   * directory. It implies `throughLinks`, but a directory entry replaces a symlink.
   */
  layer?: boolean | undefined;
  /**
   * What to do with a symlink that leads outside. `"refuse"` by default, and
   * `"keep"` under `throughLinks`.
   */
  outsideLinks?: "refuse" | "keep" | "skip" | undefined;
  /**
   * What to do with symlinks, which Deno makes only with unscoped permission.
   * `"copy"` copies the file that each leads to. `"create"` by default.
   */
  symlinks?: "create" | "copy" | "skip" | undefined;
  /**
   * `"copy"` makes a plain file for each name of a file. By default they are
   * linked, and copied with a warning only where the disk has no hard links.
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
  /** Makes FIFOs and devices. It needs what `xattrs` needs, and root for devices. */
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
  /** What was left out, other than by your `exclude`, `filter` or `members`. */
  skipped: { path: string; reason: SkipReason }[];
  /** What could not have its own name on disk. */
  renamed: { path: string; to: string }[];
  /** What was stored and not applied, for want of its option. Absent if nothing was. */
  unapplied?: { path: string; what: "xattrs" | "acls" }[] | undefined;
}
