import type { TarWarning } from "./error.ts";
import type { Limits } from "./limits.ts";

/** How the bytes of an archive are understood, by any of the readers. */
export interface ParseOptions {
  /**
   * The legacy code page of names that PAX does not hold, such as `"shift_jis"`.
   * A name that is not valid in the code page keeps its bytes.
   */
  encoding?: string | undefined;
  /**
   * What to do when another archive follows the end marker. `true` reads on, and
   * `false` stops at the marker. By default, a second archive is an error.
   */
  ignoreZeros?: boolean | undefined;
  /**
   * By default, an archive without an end marker is `truncated`, unless one zero
   * block, its compression or `integrity` shows that it is whole. `false` accepts
   * every such archive, with a warning. `true` accepts none.
   */
  requireEndMarker?: boolean | undefined;
  /** Limits on what the archive may cost. */
  limits?: Limits | undefined;
  /** Called for anything that is unusual but harmless. */
  onWarning?: ((warning: TarWarning) => void) | undefined;
  /** Called with a copy of each raw header block, before the block is checked. */
  onHeader?: ((block: Uint8Array, offset: number) => void) | undefined;
}
