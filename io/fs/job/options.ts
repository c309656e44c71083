import type { TarError, TarWarning } from "../../../codec/error.ts";
import type { TarMetadata } from "../../../codec/header.ts";
import type { TarProgress } from "./progress.ts";

/** Options that extracting and packing share. */
export interface JobOptions {
  /**
   * Leaves out what matches, and all below it, as GNU tar's `--exclude` does. A
   * pattern may match at any depth of `origin`, and `*` crosses `/`.
   */
  exclude?: readonly string[];
  /**
   * Says whether to take an entry. `origin` is its path in the archive before
   * `strip`, or on disk from `cwd`. Packing does not enter a refused directory.
   */
  filter?: (entry: TarMetadata, origin: string) => boolean;
  /** Changes an entry that passed the filter: its path, mode, owner or time. */
  map?: (entry: TarMetadata, origin: string) => TarMetadata;
  /** Stores or restores extended attributes. It takes Deno on Linux, and `--allow-ffi`. */
  xattrs?: boolean;
  /** Stores or restores POSIX ACLs, and takes the same. */
  acls?: boolean;
  /** Hears of each step. */
  onProgress?: (event: TarProgress) => void;
  /** Hears of what is odd but harmless. */
  onWarning?: (warning: TarWarning) => void;
  /**
   * Hears of an entry that failed, and lets the job go on without it. Without
   * this, the first failure ends the job.
   */
  onError?: (error: TarError) => void;
  /** Stops the job. */
  signal?: AbortSignal;
}
