import { PAX_KEYWORDS } from "../schema/pax.ts";
import { TYPE_FLAGS as FLAG } from "../schema/type_flags.ts";
import { USTAR } from "../schema/ustar.ts";
import type { TarMetadata } from "./header.ts";
import type { FieldCodec } from "./kinds.ts";
import type { Keyword } from "./overrides.ts";
import { byteLength } from "./text.ts";
import { CODECS, MAGIC } from "./variant.ts";

/** A checked header to write. Its `pax` has only records that are no field. */
export type Outgoing = Omit<TarMetadata, "mtimeNs"> & { mtimeNs?: bigint };

/** The layout of a block that can be written. */
export type Dialect = "v7" | "ustar" | "gnu";
type Fields = Partial<Record<string, FieldCodec<string | number>>>;

const FIELDS = CODECS.ustar.fields;

/**
 * The keyword table, joined with the fields of a dialect. Access and change
 * times are left out: Python takes GNU's for a path prefix.
 */
function rowsOf(dialect: Dialect): Row[] {
  const fields: Fields = CODECS[dialect].fields as Fields;
  return Object.entries(PAX_KEYWORDS).flatMap(([keyword, row]) => {
    const field = fields[row.field];
    const { property } = row;
    if (!field || property === "atime" || property === "ctime") return [];
    return [{ keyword: keyword as Keyword, property, field }];
  });
}

interface Row {
  keyword: Keyword;
  property: typeof PAX_KEYWORDS[Keyword]["property"];
  field: FieldCodec<string | number>;
}

const ROWS = { v7: rowsOf("v7"), ustar: rowsOf("ustar"), gnu: rowsOf("gnu") };

/** Fills a block, and returns the keywords of the values that did not fit. */
export function fill(
  block: Uint8Array,
  header: Outgoing,
  dialect: Dialect,
): Keyword[] {
  begin(block.fill(0), dialect, FLAG[header.type]);
  FIELDS.mode.write(block, header.mode);
  const overflow: Keyword[] = [];
  for (const { keyword, property, field } of ROWS[dialect]) {
    const given = header[property] ?? 0;
    const value = typeof given === "object"
      ? Math.floor(given.getTime() / 1000)
      : given;
    if (keyword === "path") {
      if (!fillPath(block, header, dialect)) overflow.push(keyword);
    } else if (field.fits(value)) field.write(block, value);
    else {
      overflow.push(keyword);
      if (typeof value === "number") field.write(block, 0);
      else if (keyword === "linkpath") field.write(block, shorten(value));
    }
  }
  return overflow;
}

/** Starts a block with its magic and type flag. */
export function begin(block: Uint8Array, dialect: Dialect, flag: string): void {
  const { magic = "", version = "" } = MAGIC[dialect];
  FIELDS.magic.write(block, magic);
  FIELDS.version.write(block, version);
  if (dialect !== "v7" || flag !== FLAG.file) {
    FIELDS.typeflag.write(block, flag);
  }
}

function fillPath(
  block: Uint8Array,
  header: Outgoing,
  dialect: Dialect,
): boolean {
  const path = storedPath(header);
  // A directory's slash is a courtesy to old readers; its flag says as much.
  if (place(block, path, dialect) || place(block, header.path, dialect)) {
    return true;
  }
  FIELDS.name.write(block, shorten(path));
  return false;
}

/** A path as it is stored: a directory's ends in a slash. */
export function storedPath({ path, type }: Outgoing): string {
  return type === "directory" && path && path !== "/" ? `${path}/` : path;
}

/** Writes a path if it fits, split between prefix and name if need be. */
function place(block: Uint8Array, path: string, dialect: Dialect): boolean {
  const { name, prefix } = FIELDS;
  if (name.fits(path)) {
    name.write(block, path);
    return true;
  }
  if (dialect !== "ustar") return false;
  let at = Math.min(USTAR.prefix.width + 1, path.length - 1);
  while ((at = path.lastIndexOf("/", at - 1)) > 0) {
    if (!prefix.fits(path.slice(0, at))) continue;
    if (!name.fits(path.slice(at + 1))) break;
    prefix.write(block, path.slice(0, at));
    name.write(block, path.slice(at + 1));
    return true;
  }
  return false;
}

/** The start of a long name, for readers that know no extensions. */
export function shorten(path: string): string {
  let short = "";
  let room: number = USTAR.name.width;
  for (const character of path) {
    if (character === "\0" || (room -= byteLength(character)) < 0) break;
    short += character;
  }
  // The cut must not make a directory or a ".." of it.
  return short.replace(/[/.]+$/, "") || "_";
}
