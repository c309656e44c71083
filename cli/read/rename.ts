import { trimSlashes } from "../../codec/text.ts";
import { withoutSuffix } from "../../io/compression/suffixes.ts";
import { stripComponents } from "../../io/select/selection.ts";
import type { TarMetadata } from "../../mod.ts";
import { type Command, countOf } from "../parse/command.ts";
import { usage } from "../parse/flags.ts";
import { parsePaxOptions } from "../parse/pax_option.ts";
import { parseTransforms } from "../parse/transform.ts";

/**
 * Returns a function that copies a header and applies `--pax-option` to the
 * copy. It then applies `--transform`, `--strip-components` and
 * `--one-top-level`, in that order, as GNU tar does.
 */
export function renamer(command: Command): (entry: TarMetadata) => TarMetadata {
  const applyOptions = parsePaxOptions(command.values["pax-option"] ?? []);
  const transform = parseTransforms(command.values.transform ?? []);
  const count = countOf(command, "strip-components") ?? 0;
  const top = topLevel(command);
  const place = (path: string, isDirectory = false): string => {
    const rest = trimSlashes(stripComponents(path, count));
    return top !== undefined && (rest || isDirectory) ? under(top, rest) : rest;
  };
  return (stored) => {
    const entry = { ...stored };
    applyOptions(entry);
    transform(entry);
    entry.path = place(entry.path, entry.type === "directory");
    if (entry.type === "hardlink") entry.linkPath = place(entry.linkPath);
    return entry;
  };
}

/** The directory that `--one-top-level` names. */
export function topLevel({ flags }: Command): string | undefined {
  const { "one-top-level": given, file = "" } = flags;
  if (given === undefined) return undefined;
  if ("absolute-names" in flags || /^\/|(^|\/)\.\.(\/|$)/.test(given)) {
    throw usage(
      "--one-top-level stays inside the destination; use -C, and no -P",
    );
  }
  if (given) return trimSlashes(given.replace(/^(\.\/+)+(?=.)/, ""));
  const name = file.replace(/^(https?:[^?#]*).*/is, "$1").replace(
    /^.*[/\\]/s,
    "",
  );
  const stem = withoutSuffix(name);
  if (stem && stem !== name) return stem;
  throw usage(
    "The archive's name has no known suffix; use --one-top-level=DIR",
  );
}

function under(top: string, path: string): string {
  const bare = path.replace(/^(\.?\/)*(\.$)?/, "");
  if (bare === "") return top;
  return bare === top || bare.startsWith(`${top}/`) ? path : `${top}/${path}`;
}
