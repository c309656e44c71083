import type { Layout } from "./layout.ts";
import { USTAR_FIELDS } from "./ustar.ts";
import { V7_FIELDS } from "./v7.ts";

/** The fields that GNU tar has in place of ustar's prefix. */
// deno-fmt-ignore
export const GNU_TAIL = {
  atime:      { offset: 345, width:  12, kind: "number" },
  ctime:      { offset: 357, width:  12, kind: "number" },
  offset:     { offset: 369, width:  12, kind: "number" },
  longnames:  { offset: 381, width:   4, kind: "unused" },
  gap:        { offset: 385, width:   1, kind: "unused" },
  sparse:     { offset: 386, width:  96, kind: "bytes" },
  isextended: { offset: 482, width:   1, kind: "text" },
  realsize:   { offset: 483, width:  12, kind: "number" },
  padding:    { offset: 495, width:  17, kind: "unused" },
} as const satisfies Layout;

/** The GNU header. */
export const GNU:
  & typeof V7_FIELDS
  & typeof USTAR_FIELDS
  & typeof GNU_TAIL = { ...V7_FIELDS, ...USTAR_FIELDS, ...GNU_TAIL };

/** The values that mark a GNU header. */
export const GNU_MAGIC = { magic: "ustar ", version: " " } as const;

/** One region of data in a sparse file. A `sparse` field holds several of these slots. */
// deno-fmt-ignore
export const GNU_SPARSE_SLOT = {
  offset:     { offset:   0, width:  12, kind: "number" },
  numbytes:   { offset:  12, width:  12, kind: "number" },
} as const satisfies Layout;

/**
 * An extra block of sparse slots. One follows each header or extension block
 * that has `isextended` set.
 */
// deno-fmt-ignore
export const GNU_SPARSE_EXTENSION = {
  sparse:     { offset:   0, width: 504, kind: "bytes" },
  isextended: { offset: 504, width:   1, kind: "text" },
  padding:    { offset: 505, width:   7, kind: "unused" },
} as const satisfies Layout;
