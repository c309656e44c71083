import type { TarWarning } from "./error.ts";
import type { Limits } from "./limits.ts";

/** Options that every reader accepts. */
export interface ParseOptions {
  /**
   * The legacy encoding of the names in headers, such as `"shift_jis"`. PAX
   * records are always UTF-8. If a name is invalid in this encoding, it is
   * decoded as if the option were not set, so no bytes are lost.
   */
  encoding?: string | undefined;
  /**
   * What to do when another archive follows the end marker. `true` reads that
   * archive too, and `false` stops at the marker. By default, a second archive
   * is an error.
   */
  ignoreZeros?: boolean | undefined;
  /**
   * Whether a missing end marker is a `truncated` error. `true` always throws,
   * and `false` only warns. By default it is an error, unless there is other
   * evidence that the archive is complete: a single zero block, the compression
   * format's own end check, or `integrity`.
   */
  requireEndMarker?: boolean | undefined;
  /** Limits on the size of the archive and its parts. */
  limits?: Limits | undefined;
  /** Called for anything that is unusual but harmless. */
  onWarning?: ((warning: TarWarning) => void) | undefined;
  /**
   * Called with a copy of each raw header block before its fields are
   * validated. It is also called for a block with a wrong checksum.
   */
  onHeader?: ((block: Uint8Array, offset: number) => void) | undefined;
}
