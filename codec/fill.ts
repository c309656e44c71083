// Writes an entry's metadata into one header block, in any writable dialect.

import { type Dialect, DIALECTS } from "../schema/dialects.ts";
import { BLOCK_SIZE, type Layout } from "../schema/layout.ts";
import { TYPE_FLAGS as FLAG } from "../schema/type_flags.ts";
import { V7_FIELDS } from "../schema/v7.ts";
import { createWriters } from "./codec.ts";
import { type FieldsAs, perDialect } from "./dialect.ts";
import type { TarMetadata } from "./header.ts";
import type { FieldWriter } from "./kinds.ts";
import type { Keyword } from "./overrides.ts";
import { byteLength, writeText } from "./text.ts";

/** A validated header to write. Its `pax` has no record that overrides a field. */
export interface Outgoing extends Omit<TarMetadata, "mtimeNs"> {
  mtimeNs?: bigint | undefined;
  /** Stores `path` exactly as it is, with no slash added for a directory. */
  isVerbatim?: boolean | undefined;
}

/** The writers of each dialect's fields. */
export const FIELD_WRITERS: Record<Dialect, FieldsAs<"writer">> = perDialect(
  ({ layout, base256 }) =>
    createWriters(layout as typeof V7_FIELDS, { base256 }),
);

/** For each dialect, a block that has only the magic. */
const BLANKS: Record<Dialect, Uint8Array> = perDialect(({ layout, magic }) => {
  const block = new Uint8Array(BLOCK_SIZE);
  for (const [name, text] of Object.entries(magic)) {
    writeText(block, layout[name].offset, text);
  }
  return block;
});

/** Clears a block, and writes its magic and its type flag. */
export function begin(block: Uint8Array, dialect: Dialect, flag: string): void {
  block.set(BLANKS[dialect]);
  // In v7, the type flag of a regular file is left empty.
  if (dialect !== "v7" || flag !== FLAG.file) {
    FIELD_WRITERS[dialect].typeflag.write(block, flag);
  }
}

/**
 * Fills a block, and returns the keywords of the values that did not fit. GNU's access
 * and change times are never written, since Python reads them as a path prefix.
 */
export function fill(
  block: Uint8Array,
  header: Outgoing,
  dialect: Dialect,
): Keyword[] {
  const fields = FIELD_WRITERS[dialect];
  const overflow: Keyword[] = [];
  begin(block, dialect, FLAG[header.type]);
  fields.mode.write(block, header.mode);
  if (!putPath(block, header, dialect)) overflow.push("path");
  if (!putText(block, fields.linkname, header.linkPath)) {
    fields.linkname.write(block, shorten(header.linkPath));
    overflow.push("linkpath");
  }
  if (!putNumber(block, fields.size, header.size)) overflow.push("size");
  if (!putNumber(block, fields.uid, header.uid)) overflow.push("uid");
  if (!putNumber(block, fields.gid, header.gid)) overflow.push("gid");
  if (!putText(block, fields.uname, header.uname)) overflow.push("uname");
  if (!putText(block, fields.gname, header.gname)) overflow.push("gname");
  const seconds = Math.floor(header.mtime.getTime() / 1000);
  if (!putNumber(block, fields.mtime, seconds)) overflow.push("mtime");
  if (!putNumber(block, fields.devmajor, header.devMajor ?? 0)) {
    overflow.push("SCHILY.devmajor");
  }
  if (!putNumber(block, fields.devminor, header.devMinor ?? 0)) {
    overflow.push("SCHILY.devminor");
  }
  return overflow;
}

/** Writes a number or, if that does not fit, a zero. Returns whether it fitted. */
function putNumber(
  block: Uint8Array,
  field: FieldWriter<number> | undefined,
  value: number,
): boolean {
  if (!field) return true;
  const fits = field.fits(value);
  field.write(block, fits ? value : 0);
  return fits;
}

/** Writes text if it fits. Returns whether it did. */
function putText(
  block: Uint8Array,
  field: FieldWriter<string> | undefined,
  value: string,
): boolean {
  if (!field || value === "") return true;
  const fits = field.fits(value);
  if (fits) field.write(block, value);
  return fits;
}

function putPath(
  block: Uint8Array,
  header: Outgoing,
  dialect: Dialect,
): boolean {
  const path = storedPath(header);
  // If a directory's path does not fit with its trailing slash, try without it.
  // Only old readers need the slash.
  if (
    splitPath(block, path, dialect) || splitPath(block, header.path, dialect)
  ) {
    return true;
  }
  FIELD_WRITERS[dialect].name.write(block, shorten(path));
  return false;
}

/** A path as it is stored: a directory's path ends in a slash. */
export function storedPath({ path, type, isVerbatim }: Outgoing): string {
  const needsSlash = type === "directory" && !isVerbatim && path !== "" &&
    path !== "/";
  return needsSlash ? `${path}/` : path;
}

/**
 * Writes a path, split between `prefix` and `name` if necessary. Returns
 * `false` if it does not fit.
 */
function splitPath(block: Uint8Array, path: string, dialect: Dialect): boolean {
  const { name, prefix } = FIELD_WRITERS[dialect];
  if (putText(block, name, path)) return true;
  if (!prefix) return false;
  const { width } = (DIALECTS[dialect].layout as Layout).prefix;
  // The longest prefix that fits leaves the most room for the name.
  let slash = path.lastIndexOf("/", Math.min(width, path.length - 2));
  while (slash > 0 && !prefix.fits(path.slice(0, slash))) {
    slash = path.lastIndexOf("/", slash - 1);
  }
  if (slash <= 0 || !putText(block, name, path.slice(slash + 1))) return false;
  prefix.write(block, path.slice(0, slash));
  return true;
}

/**
 * Truncates a long name to fit the `name` field. Only readers that support
 * neither PAX nor GNU long names use the result.
 */
export function shorten(path: string): string {
  let short = "";
  let room: number = V7_FIELDS.name.width;
  for (const character of path) {
    room -= byteLength(character);
    if (character === "\0" || room < 0) break;
    short += character;
  }
  // The shortened name must not look like a directory, or end in "..".
  return short.replace(/[/.]+$/, "") || "_";
}
