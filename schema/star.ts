import type { Layout } from "./layout.ts";
import { USTAR_FIELDS } from "./ustar.ts";
import { V7_FIELDS } from "./v7.ts";

/**
 * The rest of a star header. Its `prefix` is shorter than ustar's, to make room
 * for `atime` and `ctime`.
 */
// deno-fmt-ignore
export const STAR_TAIL = {
  prefix:  { offset: 345, width: 131, kind: "text" },
  atime:   { offset: 476, width:  12, kind: "number" },
  ctime:   { offset: 488, width:  12, kind: "number" },
  padding: { offset: 500, width:   8, kind: "unused" },
  trailer: { offset: 508, width:   4, kind: "text" },
} as const satisfies Layout;

/** The header of Jörg Schilling's star, in its xstar and xustar formats. */
export const STAR:
  & typeof V7_FIELDS
  & typeof USTAR_FIELDS
  & typeof STAR_TAIL = { ...V7_FIELDS, ...USTAR_FIELDS, ...STAR_TAIL };

/** The values that mark a star header. xustar leaves the trailer out. */
export const STAR_MAGIC = {
  magic: "ustar",
  version: "00",
  trailer: "tar",
} as const;
