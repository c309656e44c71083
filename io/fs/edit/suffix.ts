// An archive file gets the compression that its name suggests.

import { cannot, quote, warning } from "../../../codec/error.ts";
import type { ParseOptions } from "../../../codec/parse_options.ts";
import { compressionBySuffix } from "../../compression/suffixes.ts";
import type { WriteOptions } from "../../write/options.ts";

/** The compression for a file that is saved: the one given, or else the one that its name promises. */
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
  // A plug-in may have any name.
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

/** An edit writes no compression, so it must not create a file whose name promises one. */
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
