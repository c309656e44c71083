/**
 * The file name suffixes of each compression. A suffix that starts with "t", such as
 * "tgz", also implies ".tar".
 */
// deno-fmt-ignore
const SUFFIXES: Record<string, readonly string[]> = {
  none:     ["tar"],
  gzip:     ["gz", "tgz", "taz"],
  zstd:     ["zst", "zstd", "tzst", "tzstd"],
  xz:       ["xz", "txz"],
  bzip2:    ["bz2", "tbz", "tbz2", "tz2"],
  lzip:     ["lz"],
  lzma:     ["lzma", "tlz"],
  lz4:      ["lz4"],
  lzop:     ["lzo", "tzo"],
  compress: ["Z", "taZ"],
  brotli:   ["br"],
  zip:      ["zip"],
  "7z":     ["7z"],
};

/**
 * Returns the compression that a file name's suffix indicates: "none" for
 * `.tar`, and `undefined` for an unknown suffix.
 */
export function compressionBySuffix(path: string): string | undefined {
  const [, suffix = ""] = /\.(\w+)$/.exec(path) ?? [];
  const find = (text: string): string | undefined =>
    Object.keys(SUFFIXES).find((name) => SUFFIXES[name].includes(text));
  return find(suffix) ?? find(suffix.toLowerCase());
}

/** A file's name without a known suffix such as `.tar.gz`. */
export function withoutSuffix(name: string): string {
  return compressionBySuffix(name) ? name.replace(/(\.tar)?\.\w+$/, "") : name;
}
