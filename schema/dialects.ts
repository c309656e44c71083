import { GNU, GNU_MAGIC } from "./gnu.ts";
import type { Layout } from "./layout.ts";
import { STAR, STAR_MAGIC } from "./star.ts";
import { USTAR, USTAR_MAGIC } from "./ustar.ts";
import { V7 } from "./v7.ts";

/** One kind of header block. */
export interface DialectDefinition {
  /** The offset, width and kind of each field. */
  readonly layout: Layout;
  /** The values of the text fields that mark a block as this dialect. */
  readonly magic: Readonly<Record<string, string>>;
  /** Whether numbers too large for octal are written in base-256. */
  readonly base256: boolean;
  /** Whether the archive writers accept this dialect as their `format`. */
  readonly isWritten: boolean;
}

/**
 * Every dialect, by name. The `Variant` types, detection, reading, writing and
 * `--inspect` are all derived from this table.
 */
// deno-fmt-ignore
export const DIALECTS = {
  v7:    { layout: V7,    magic: {},          base256: false, isWritten: true },
  ustar: { layout: USTAR, magic: USTAR_MAGIC, base256: false, isWritten: true },
  gnu:   { layout: GNU,   magic: GNU_MAGIC,   base256: true,  isWritten: true },
  star:  { layout: STAR,  magic: STAR_MAGIC,  base256: false, isWritten: false },
} as const satisfies Record<string, DialectDefinition>;

/** The name of a dialect. */
export type Dialect = keyof typeof DIALECTS;
