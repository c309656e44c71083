import type { TarError, TarWarning } from "../../../codec/error.ts";
import type { TarMetadata } from "../../../codec/header.ts";
import type { TarProgress } from "./progress.ts";

/** Options that extracting and packing share. */
export interface JobOptions {
  /**
   * Leaves out the paths that match a pattern, and everything below them. A
   * pattern may match at any depth. `*` also matches `/`, `**` followed by a
   * slash matches zero or more directories, and `{a,b}` matches `a` or `b`. A
   * leading `/` or `./` anchors the pattern at `cwd`, or at the top of the
   * archive.
   */
  exclude?: readonly string[] | undefined;
  /**
   * Includes only the paths that match a glob. A glob is matched against the
   * whole path, as in bash with `globstar` and `dotglob`. A glob that ends in a
   * literal name also includes everything below that directory. A glob that
   * starts with `!` excludes paths.
   */
  globs?: readonly string[] | undefined;
  /**
   * Returns whether to include an entry. When extracting, `origin` is the
   * entry's path before `strip`. When packing, it is the path on disk relative
   * to `cwd`, and the contents of an excluded directory are not read.
   */
  filter?: ((entry: TarMetadata, origin: string) => boolean) | undefined;
  /**
   * Returns a changed header for an entry that passed the filter. It may change the
   * path, mode, owner or time.
   */
  map?: ((entry: TarMetadata, origin: string) => TarMetadata) | undefined;
  /** Stores or restores extended attributes. It needs Deno on Linux, and `--allow-ffi`. */
  xattrs?: boolean | undefined;
  /**
   * Stores or restores POSIX ACLs. It needs Deno on Linux, and `--allow-ffi`.
   */
  acls?: boolean | undefined;
  /** Called for each entry, and for each chunk of a large file. */
  onProgress?: ((event: TarProgress) => void) | undefined;
  /** Called for anything that is unusual but harmless. */
  onWarning?: ((warning: TarWarning) => void) | undefined;
  /**
   * Called for an entry that failed. The job then goes on without that entry. Without
   * this callback, the first failure ends the job. In packing, a file that changes
   * while it is read is stored anyway, cut or padded with zeros to its stated size.
   */
  onError?: ((error: TarError) => void) | undefined;
  /** Stops the job. */
  signal?: AbortSignal | undefined;
}
