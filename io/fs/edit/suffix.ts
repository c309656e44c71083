// An archive file gets the compression that its name suggests.

import { cannot, quote, warning } from "../../../codec/error.ts";
import type { ParseOptions } from "../../../codec/parse_options.ts";
import { compressionBySuffix } from "../../compression/suffixes.ts";
import type { WriteOptions } from "../../write/options.ts";

/**
 * Returns the compression for a file that is being saved: the `compression`
 * option if it is set, or else the compression that the file's extension
 * implies.
 */
export function compressionFor(
  path: string,
  { compression, onWarning }: WriteOptions & Pick<ParseOptions, "onWarning">,
): WriteOptions["compression"] {
  const promised = compressionBySuffix(path);
  if (compression === undefined) {
    if (
      promised === undefined || promised === "none" || promised === "gzip" ||
      promised === "zstd"
    ) return promised;
    throw cannot(
      "save",
      path,
      `its name promises ${promised}, which Tartan does not write`,
      {
        code: "unsupported",
        advice: "name it .tgz or .tar.zst, or set compression to a plug-in",
      },
    );
  }
  // Warn only for a built-in compression, since a plug-in's name need not match
  // any file extension.
  const isBuiltIn = compression === "gzip" || compression === "zstd";
  if (isBuiltIn && promised !== undefined && promised !== compression) {
    const said = promised === "none" ? "a plain tar" : promised;
    onWarning?.(
      warning(
        "mislabelled",
        path,
        `Saving ${
          quote(path)
        } with ${compression}, though its name says ${said}`,
      ),
    );
  }
  return compression;
}

/**
 * Throws if the file's extension implies compression. An append cannot
 * compress, so it must not create a file with such a name.
 */
export function checkPlainName(path: string): void {
  const promised = compressionBySuffix(path) ?? "none";
  if (promised === "none") return;
  throw cannot(
    "create",
    path,
    `its name promises ${promised}, and an append cannot compress`,
    {
      code: "unsupported",
      advice: 'name it .tar, use saveTar, or set compression to "none"',
    },
  );
}
