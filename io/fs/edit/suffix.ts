import { quote } from "../../../codec/error.ts";
import type { WriteOptions } from "../../write/input.ts";
import type { JobOptions } from "../job/options.ts";

const SUFFIXES = {
  gzip: /\.(gz|tgz|taz)$/i,
  zstd: /\.t?zstd?$/i,
  xz: /\.t?xz$/i,
  bzip2: /\.(bz2|tbz2?|tz2)$/i,
  lzip: /\.lz$/i,
  lzma: /\.(lzma|tlz)$/i,
  lz4: /\.lz4$/i,
  lzop: /\.[lt]zo$/i,
  brotli: /\.br$/i,
  compress: /\.Z$/,
  zip: /\.zip$/i,
  none: /\.tar$/i,
};

/** Warns where a file's name promises another compression than it will have. */
export function checkSuffix(
  path: string,
  { compression, onWarning }: WriteOptions & Pick<JobOptions, "onWarning">,
): void {
  const [promised] =
    Object.entries(SUFFIXES).find(([, suffix]) => suffix.test(path)) ?? [];
  // A plug-in may have any name.
  if (!promised || promised === (compression || "none")) return;
  if (compression && typeof compression === "object") return;
  const found = compression ? `with ${compression}` : "without compression";
  const said = promised === "none"
    ? "a plain tar; add the suffix"
    : `${promised}; set compression`;
  const message = `Saving ${
    quote(path)
  } ${found}, though its name says ${said}`;
  onWarning?.({ code: "mislabelled", message, path });
}
