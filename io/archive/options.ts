import type { ParseOptions } from "../../codec/parse_options.ts";
import type { Compression } from "../compression/compression.ts";
import type { HttpOptions } from "../http/remote.ts";
import type { TarIndex } from "./saved_index.ts";

/** Options of {@link openTar}. */
export interface OpenOptions extends ParseOptions, HttpOptions {
  /** A saved index of this archive. With it, opening does not scan the archive. */
  index?: TarIndex | undefined;
  /** Plug-ins for compressions other than gzip and zstd. */
  plugins?: readonly Compression[] | undefined;
  /**
   * The distance between checkpoints in a compressed archive, in decompressed
   * bytes. A read starts decoding at the checkpoint before it. 1 MiB by
   * default.
   */
  span?: number | undefined;
}
