import type { TarMetadata } from "../../../codec/header.ts";
import type { TarContent } from "../../stream/content.ts";
import type { JobOptions } from "../progress.ts";

/** Options of {@link readTree}. */
export interface TreeOptions extends JobOptions {
  /** The directory that paths are relative to. */
  cwd?: string;
  /** Set to `false` to take directories without what is in them. */
  recursive?: boolean;
  /** Stores what symlinks lead to, in their place. */
  followSymlinks?: boolean;
  /** Looks for holes, and stores files that have them as sparse. */
  sparse?: boolean;
  /** With `sparse`, finds holes by content alone, however the disk stores it. */
  reproducible?: boolean;
  /** Keeps a leading `/` or `../` in names. */
  allowUnsafePaths?: boolean;
}

/** A path to pack. The long form has its own `cwd` or `recursive`. */
export type TreePath = string | {
  path: string;
  cwd?: string;
  recursive?: boolean;
};

/** Something on disk, ready to be written to an archive. */
export interface TreeEntry extends TarMetadata {
  /** A file's content. The file is opened when this is read. */
  body?: TarContent;
}
