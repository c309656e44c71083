import type { ParseOptions } from "../../codec/parse_options.ts";
import type { Compression } from "../compression/compression.ts";

/** Options of {@link readTar}. */
export interface ReadOptions extends ParseOptions {
  /** Compressions to detect, beside gzip and zstd. */
  plugins?: readonly Compression[] | undefined;
  /**
   * The digest that all the bytes of the source must have: a Subresource
   * Integrity string, such as `"sha256-…"`, or `"sha256:HEX"` or `"sha512:HEX"`.
   * A mismatch is `bad-checksum`. A loop rejects with it at the end, and a loop
   * that you leave early first reads the rest of the source. `extract` changes
   * nothing until the digest is right. It needs `node:crypto`, which browsers lack.
   */
  integrity?: string | undefined;
  /** Stops the reading, and cancels the source. */
  signal?: AbortSignal | undefined;
}
