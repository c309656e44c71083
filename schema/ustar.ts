import type { Layout } from "./layout.ts";
import { V7_FIELDS } from "./v7.ts";

/** The fields that ustar added to v7. GNU and star have them too. */
// deno-fmt-ignore
export const USTAR_FIELDS = {
  magic:    { offset: 257, width:   6, kind: "text" },
  version:  { offset: 263, width:   2, kind: "text" },
  uname:    { offset: 265, width:  32, kind: "terminated" },
  gname:    { offset: 297, width:  32, kind: "terminated" },
  devmajor: { offset: 329, width:   8, kind: "number" },
  devminor: { offset: 337, width:   8, kind: "number" },
} as const satisfies Layout;

/** The rest of a ustar header. */
// deno-fmt-ignore
export const USTAR_TAIL = {
  prefix:   { offset: 345, width: 155, kind: "text" },
  padding:  { offset: 500, width:  12, kind: "unused" },
} as const satisfies Layout;

/** The POSIX header, which PAX uses too. */
export const USTAR:
  & typeof V7_FIELDS
  & typeof USTAR_FIELDS
  & typeof USTAR_TAIL = { ...V7_FIELDS, ...USTAR_FIELDS, ...USTAR_TAIL };

/** The values that mark a ustar header. */
export const USTAR_MAGIC = { magic: "ustar", version: "00" } as const;
