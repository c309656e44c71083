import type { Layout } from "./layout.ts";

/** The fields that every dialect inherits from Seventh Edition Unix. */
// deno-fmt-ignore
export const V7_FIELDS = {
  name:     { offset:   0, width: 100, kind: "text" },
  mode:     { offset: 100, width:   8, kind: "number" },
  uid:      { offset: 108, width:   8, kind: "number" },
  gid:      { offset: 116, width:   8, kind: "number" },
  size:     { offset: 124, width:  12, kind: "number" },
  mtime:    { offset: 136, width:  12, kind: "number" },
  checksum: { offset: 148, width:   8, kind: "number" },
  typeflag: { offset: 156, width:   1, kind: "text" },
  linkname: { offset: 157, width: 100, kind: "text" },
} as const satisfies Layout;

/** The rest of a v7 header. */
// deno-fmt-ignore
export const V7_TAIL = {
  padding:  { offset: 257, width: 255, kind: "unused" },
} as const satisfies Layout;

/** The pre-POSIX header. It has no magic. */
export const V7: typeof V7_FIELDS & typeof V7_TAIL = {
  ...V7_FIELDS,
  ...V7_TAIL,
};
