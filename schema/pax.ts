/**
 * The PAX keywords that override a header field. In each row, `field` is the
 * header field that the keyword replaces, `property` is the entry property that
 * receives the value, and `kind` is the value's type.
 */
// deno-fmt-ignore
export const PAX_KEYWORDS = {
  "path":            { field: "name",     property: "path",     kind: "text" },
  "linkpath":        { field: "linkname", property: "linkPath", kind: "text" },
  "size":            { field: "size",     property: "size",     kind: "number" },
  "uid":             { field: "uid",      property: "uid",      kind: "number" },
  "gid":             { field: "gid",      property: "gid",      kind: "number" },
  "uname":           { field: "uname",    property: "uname",    kind: "text" },
  "gname":           { field: "gname",    property: "gname",    kind: "text" },
  "mtime":           { field: "mtime",    property: "mtime",    kind: "time" },
  "atime":           { field: "atime",    property: "atime",    kind: "time" },
  "ctime":           { field: "ctime",    property: "ctime",    kind: "time" },
  "SCHILY.devmajor": { field: "devmajor", property: "devMajor", kind: "number" },
  "SCHILY.devminor": { field: "devminor", property: "devMinor", kind: "number" },
} as const;

/** The keywords of GNU's three PAX encodings of sparse files. */
// deno-fmt-ignore
export const PAX_SPARSE_KEYWORDS = {
  size:     "GNU.sparse.size",      // 0.0  0.1
  count:    "GNU.sparse.numblocks", // 0.0  0.1
  offset:   "GNU.sparse.offset",    // 0.0
  length:   "GNU.sparse.numbytes",  // 0.0
  map:      "GNU.sparse.map",       //      0.1
  name:     "GNU.sparse.name",      //      0.1  1.0
  realSize: "GNU.sparse.realsize",  //           1.0
  major:    "GNU.sparse.major",     //           1.0
  minor:    "GNU.sparse.minor",     //           1.0
} as const;

/**
 * The keyword that marks a volume as the continuation of a file from the
 * previous volume of a multi-volume archive.
 */
export const PAX_VOLUME_KEYWORDS = {
  continuedFile: "GNU.volume.filename",
} as const;

/**
 * The prefixes of the PAX keywords that hold extended attributes. The prefix
 * tells how the value is encoded.
 */
// deno-fmt-ignore
export const PAX_XATTR_PREFIXES = {
  raw:    "SCHILY.xattr.",
  base64: "LIBARCHIVE.xattr.",
} as const;
