import type { HttpOptions } from "../../http/remote.ts";
import type { ReadOptions } from "../../read/reader.ts";
import type { JobOptions } from "../job/options.ts";

/** Options of {@link extract} and {@link extractEntry}. */
export interface ExtractOptions extends ReadOptions, JobOptions, HttpOptions {
  /** The directory, which must be absent or empty, appears whole or stays as it was. */
  atomic?: boolean;
  /** How many leading components to take off each path. */
  strip?: number;
  /** Takes only these names, and all below them. One not found is an error. */
  members?: readonly string[];
  /** What to do where a path is taken already. `"overwrite"` by default. */
  existing?: "overwrite" | "keep" | "keep-newer" | "refuse";
  /**
   * Lets paths pass through symlinks, as if the destination were the root: an
   * absolute target or a `..` stays inside. A directory entry keeps a symlink
   * that leads to a directory.
   */
  throughLinks?: boolean;
  /**
   * Applies an OCI image layer over what is there. `.wh.NAME` removes what lower
   * layers have under that name, `.wh..wh..opq` all that they have in its
   * directory, and an entry replaces whatever is in its way, even a full
   * directory. It implies `throughLinks`, but a directory entry replaces a symlink.
   */
  layer?: boolean;
  /**
   * What to do with a symlink that leads outside. `"refuse"` by default, and
   * `"keep"` under `throughLinks`.
   */
  outsideLinks?: "refuse" | "keep" | "skip";
  /**
   * What to do with symlinks, which Deno makes only with unscoped permission.
   * `"copy"` copies the file that each leads to. `"create"` by default.
   */
  symlinks?: "create" | "copy" | "skip";
  /**
   * `"copy"` makes a plain file for each name of a file. By default they are
   * linked, and copied with a warning only where the disk has no hard links.
   */
  hardLinks?: "link" | "copy";
  /** Sets modes as stored: past the umask, and with setuid, setgid and sticky. */
  preserveModes?: boolean;
  /** Sets owners by their stored ids, which takes root. */
  preserveOwners?: boolean;
  /** Set to `false` to leave everything with the time of its extraction. */
  preserveTimes?: boolean;
  /** Makes FIFOs and devices. It takes what `xattrs` takes, and root for devices. */
  specialFiles?: boolean;
  /** Waits until each file, and its name in its directory, is on the disk. */
  fsync?: boolean;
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
  removed?: number;
  /** Bytes of content, holes included. */
  bytes: number;
  /** What was left out, other than by your `exclude`, `filter` or `members`. */
  skipped: { path: string; reason: SkipReason }[];
  /** What could not have its own name on disk. */
  renamed: { path: string; to: string }[];
  /** What was stored and not applied, for want of its option. Absent if nothing was. */
  unapplied?: { path: string; what: "xattrs" | "acls" }[];
}
