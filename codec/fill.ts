import { GNU, GNU_MAGIC } from "../schema/gnu.ts";
import { BLOCK_SIZE } from "../schema/layout.ts";
import { PAX_KEYWORDS } from "../schema/pax.ts";
import { TYPE_FLAGS as FLAG } from "../schema/type_flags.ts";
import { USTAR, USTAR_MAGIC } from "../schema/ustar.ts";
import { V7 } from "../schema/v7.ts";
import { createWriters } from "./codec.ts";
import type { TarMetadata } from "./header.ts";
import type { FieldWriter } from "./kinds.ts";
import type { Keyword } from "./overrides.ts";
import { byteLength } from "./text.ts";

/**
 * A validated header to write. Its `pax` has no record that overrides a header
 * field.
 */
export type Outgoing = Omit<TarMetadata, "mtimeNs"> & { mtimeNs?: bigint };

/** The layout of a block that can be written. */
export type WritableDialect = "v7" | "ustar" | "gnu";
type Fields = Partial<Record<string, FieldWriter<string | number>>>;

/** The writers of each dialect's fields. */
export const DIALECTS = {
  v7: createWriters(V7),
  ustar: createWriters(USTAR),
  gnu: createWriters(GNU, { base256: true }),
};
const FIELDS = DIALECTS.ustar;

/**
 * The keyword table, joined with the fields of a dialect. Access and change
 * times are left out: Python takes GNU's for a path prefix.
 */
function rowsOf(dialect: WritableDialect): Row[] {
  const fields: Fields = DIALECTS[dialect] as Fields;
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
  field: FieldWriter<string | number>;
}

const ROWS = { v7: rowsOf("v7"), ustar: rowsOf("ustar"), gnu: rowsOf("gnu") };

/** Whether a field usually differs between entries, and so is not in the template. */
function isOwn(keyword: Keyword): boolean {
  return keyword === "path" || keyword === "size" || keyword === "mtime";
}

const OWN_ROWS = Object.fromEntries(
  Object.entries(ROWS).map((
    [dialect, rows],
  ) => [dialect, rows.filter(({ keyword }) => isOwn(keyword))]),
);

/** The last header whose traits all fitted, and a block of just those. */
let template: { header: Outgoing; dialect: WritableDialect } | undefined;
const TEMPLATE = new Uint8Array(BLOCK_SIZE);

/** Fills a block, and returns the keywords of the values that did not fit. */
export function fill(
  block: Uint8Array,
  header: Outgoing,
  dialect: WritableDialect,
): Keyword[] {
  const overflow: Keyword[] = [];
  // Neighbours mostly differ in three fields, and writing just those halves the time.
  const isLikeLast = template?.dialect === dialect &&
    hasSameTraits(template.header, header);
  if (isLikeLast) block.set(TEMPLATE);
  else {
    begin(block.fill(0), dialect, FLAG[header.type]);
    FIELDS.mode.write(block, header.mode);
  }
  for (const row of isLikeLast ? OWN_ROWS[dialect] : ROWS[dialect]) {
    const fits = row.keyword === "path"
      ? fillPath(block, header, dialect)
      : fillField(block, header[row.property] ?? 0, row);
    if (!fits) overflow.push(row.keyword);
  }
  if (!isLikeLast && overflow.every(isOwn)) {
    keepTemplate(block, header, dialect);
  }
  return overflow;
}

function fillField(
  block: Uint8Array,
  given: string | number | Date,
  { keyword, field }: Row,
): boolean {
  const value = typeof given === "object"
    ? Math.floor(given.getTime() / 1000)
    : given;
  const fits = field.fits(value);
  if (fits) field.write(block, value);
  else if (typeof value === "number") field.write(block, 0);
  else if (keyword === "linkpath") field.write(block, shorten(value));
  return fits;
}

function hasSameTraits(a: Outgoing, b: Outgoing): boolean {
  return a.type === b.type && a.mode === b.mode && a.uid === b.uid &&
    a.gid === b.gid && a.uname === b.uname && a.gname === b.gname &&
    a.linkPath === b.linkPath && a.devMajor === b.devMajor &&
    a.devMinor === b.devMinor;
}

/** Numbers overwrite their whole fields, so only the path must be cleared. */
function keepTemplate(
  block: Uint8Array,
  header: Outgoing,
  dialect: WritableDialect,
): void {
  TEMPLATE.set(block);
  for (const { offset, width } of [USTAR.name, USTAR.prefix]) {
    TEMPLATE.fill(0, offset, offset + width);
  }
  template = {
    header: { ...header, pax: undefined, xattrs: undefined, sparse: undefined },
    dialect,
  };
}

/** Starts a block with its magic and type flag. */
export function begin(
  block: Uint8Array,
  dialect: WritableDialect,
  flag: string,
): void {
  if (dialect !== "v7") {
    const { magic, version } = dialect === "gnu" ? GNU_MAGIC : USTAR_MAGIC;
    FIELDS.magic.write(block, magic);
    FIELDS.version.write(block, version);
  }
  if (dialect !== "v7" || flag !== FLAG.file) {
    FIELDS.typeflag.write(block, flag);
  }
}

function fillPath(
  block: Uint8Array,
  header: Outgoing,
  dialect: WritableDialect,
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
function place(
  block: Uint8Array,
  path: string,
  dialect: WritableDialect,
): boolean {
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
