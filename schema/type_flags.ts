/** The values of the `typeflag` field, by meaning. */
// deno-fmt-ignore
export const TYPE_FLAGS = {
  // POSIX
  "old-file":         "",
  "file":             "0",
  "hardlink":         "1",
  "symlink":          "2",
  "character-device": "3",
  "block-device":     "4",
  "directory":        "5",
  "fifo":             "6",
  "contiguous":       "7",
  "pax-local":        "x",
  "pax-global":       "g",
  // GNU
  "dumpdir":          "D",
  "long-link":        "K",
  "long-name":        "L",
  "continuation":     "M",
  "sparse":           "S",
  "volume-label":     "V",
  // Solaris
  "solaris-acl":      "A",
  "solaris-pax":      "X",
} as const;
