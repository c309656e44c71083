import type { ParseOptions } from "../../codec/parse_options.ts";
import type { Compression } from "../compression/compression.ts";

/** Options of {@link readTar}. */
export interface ReadOptions extends ParseOptions {
  /** Plug-ins for compressions other than gzip and zstd. */
  plugins?: readonly Compression[] | undefined;
  /**
   * The digest that the whole source must have: a Subresource Integrity string
   * such as `"sha256-…"`, or `"sha256:HEX"` or `"sha512:HEX"`. A mismatch is a
   * `bad-checksum` error. A loop over the entries throws that error after the
   * last entry. If you leave the loop early, the reader first reads and checks
   * the rest of the source. `extract` changes nothing until it has checked the
   * digest. This option needs `node:crypto`, which browsers lack.
   */
  integrity?: string | undefined;
  /** Stops the reading, and cancels the source. */
  signal?: AbortSignal | undefined;
}
