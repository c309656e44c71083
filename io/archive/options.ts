import type { ParseOptions } from "../../codec/parse_options.ts";
import type { Compression } from "../compression/compression.ts";
import type { HttpOptions } from "../http/remote.ts";
import type { TarIndex } from "./saved_index.ts";

/** Options of {@link openTar}. */
export interface OpenOptions extends ParseOptions, HttpOptions {
  /** An index of this archive, so that nothing is scanned. */
  index?: TarIndex | undefined;
  /** Compressions to detect, beside gzip and zstd. */
  plugins?: readonly Compression[] | undefined;
  /** How many decompressed bytes lie between checkpoints. 1 MiB by default. */
  span?: number | undefined;
}
