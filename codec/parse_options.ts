import type { TarWarning } from "./error.ts";
import type { Limits } from "./limits.ts";

/** Options that every reader takes. */
export interface ParseOptions {
  /**
   * The legacy code page of the names in headers, such as `"shift_jis"`. PAX records
   * are always UTF-8. A name that is not valid in the code page keeps its bytes.
   */
  encoding?: string | undefined;
  /**
   * What to do when another archive follows the end marker. `true` reads on, and
   * `false` stops at the marker. By default, a second archive is an error.
   */
  ignoreZeros?: boolean | undefined;
  /**
   * By default, an archive without an end marker is `truncated`, unless one zero block,
   * its compression or `integrity` shows that it is complete. `false` accepts every
   * archive without a marker, with a warning. `true` accepts no such archive.
   */
  requireEndMarker?: boolean | undefined;
  /** Limits on the size of the archive and its parts. */
  limits?: Limits | undefined;
  /** Called for anything that is unusual but harmless. */
  onWarning?: ((warning: TarWarning) => void) | undefined;
  /** Called with a copy of each raw header block, before the block is checked. */
  onHeader?: ((block: Uint8Array, offset: number) => void) | undefined;
}
