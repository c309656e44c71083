import type { TarError, TarWarning } from "../../../codec/error.ts";
import type { TarMetadata } from "../../../codec/header.ts";
import type { TarProgress } from "./progress.ts";

/** Options that extracting and packing share. */
export interface JobOptions {
  /**
   * Leaves out what matches, and all below it. A pattern may match at any depth,
   * `*` crosses `/`, `**` with its slash may match nothing, and `{a,b}` chooses. A
   * leading `/` or `./` anchors the pattern at `cwd`, or at the archive's top.
   */
  exclude?: readonly string[] | undefined;
  /**
   * Takes only what matches, from the top of a name, as bash matches under
   * `globstar` and `dotglob`. A glob that ends in a plain name also takes all below
   * that directory. A glob that starts with `!` takes away.
   */
  globs?: readonly string[] | undefined;
  /**
   * Says whether to take an entry. `origin` is its path in the archive before
   * `strip`, or on disk from `cwd`. Packing does not enter a refused directory.
   */
  filter?: ((entry: TarMetadata, origin: string) => boolean) | undefined;
  /** Changes an entry that passed the filter: its path, mode, owner or time. */
  map?: ((entry: TarMetadata, origin: string) => TarMetadata) | undefined;
  /** Stores or restores extended attributes. It needs Deno on Linux, and `--allow-ffi`. */
  xattrs?: boolean | undefined;
  /** Stores or restores POSIX ACLs, with the same needs as `xattrs`. */
  acls?: boolean | undefined;
  /** Called for each entry, and for each chunk of a large file. */
  onProgress?: ((event: TarProgress) => void) | undefined;
  /** Called for anything that is unusual but harmless. */
  onWarning?: ((warning: TarWarning) => void) | undefined;
  /**
   * Called for an entry that failed. The job then goes on without that entry.
   * Without this callback, the first failure ends the job.
   */
  onError?: ((error: TarError) => void) | undefined;
  /** Stops the job. */
  signal?: AbortSignal | undefined;
}
