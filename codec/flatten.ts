import type { Dialect } from "../schema/dialects.ts";
import { GNU } from "../schema/gnu.ts";
import { PAX_SPARSE_KEYWORDS as SPARSE } from "../schema/pax.ts";
import { USTAR } from "../schema/ustar.ts";
import { type FieldsAs, UTF8_READERS } from "./dialect.ts";
import { ENTRY_TYPES } from "./entry_types.ts";
import { badHeader, quote } from "./error.ts";
import { isDevice, isLink, type TarHeader } from "./header.ts";
import { isBase256, isCount } from "./number.ts";
import {
  EXACT,
  type Globals,
  override,
  type RecordContext,
  withoutDeleted,
} from "./overrides.ts";
import { trimSlashes } from "./text.ts";
import { dateAt, nanosecondsAt } from "./time.ts";
import { readXattrs } from "./xattrs.ts";

/** The data of the metadata headers (PAX records, long names) that precede an entry. */
export interface Preface extends RecordContext {
  globals: Globals | undefined;
  records: Map<string, string> | undefined;
  longName: string | undefined;
  longLink: string | undefined;
}

/** An entry's own header block, with its dialect and its type flag. */
export interface Block {
  bytes: Uint8Array;
  dialect: Dialect;
  fields: FieldsAs<"reader">;
  flag: string;
}

/**
 * Fills in `header` from an entry's header block and the metadata headers
 * before it (`preface`). `size` keeps the stored value, even for an entry that
 * is not a file. Returns the path as stored, with any trailing slash.
 */
export function flatten(
  header: TarHeader,
  block: Block,
  preface: Preface,
): string {
  readBlock(header, block, preface);
  const { globals, records } = preface;
  if (globals || records) {
    header.format = "pax";
    for (const [keyword, fields] of globals?.overrides ?? []) {
      if (!records?.has(keyword)) Object.assign(header, fields);
    }
    if (records) applyRecords(header, records, preface);
    if (globals) globals.attachTo(header, records);
    else if (records) header.pax = withoutDeleted(records);
  }
  const storedPath = header.path;
  if (storedPath.endsWith("/")) {
    // Before POSIX, a directory was stored as a file with a trailing slash.
    if (header.type === "file") header.type = "directory";
    header.path = trimSlashes(header.path);
  }
  if (!isLink(header.type)) header.linkPath = "";
  // Some systems store "nobody" as -2, so convert negative ids to unsigned.
  if (header.uid < 0) header.uid += 2 ** 32;
  if (header.gid < 0) header.gid += 2 ** 32;
  checkNumber(header, "size", isCount(header.size));
  checkNumber(header, "uid", isCount(header.uid));
  checkNumber(header, "gid", isCount(header.gid));
  checkNumber(header, "mode", !Number.isNaN(header.mode));
  checkNumber(header, "mtime", !Number.isNaN(header.mtime.getTime()));
  checkNumber(header, "devmajor", isCount(header.devMajor ?? 0));
  checkNumber(header, "devminor", isCount(header.devMinor ?? 0));
  header.mode &= 0o7777;
  return storedPath;
}

function readBlock(
  header: TarHeader,
  block: Block,
  { longName, longLink, offset }: Preface,
): void {
  const { bytes, fields, flag } = block;
  const type = ENTRY_TYPES.get(flag) ?? "file";
  const seconds = fields.mtime.read(bytes);
  header.path = longName ?? readPath(block);
  header.type = type;
  header.size = fields.size.read(bytes);
  header.mode = fields.mode.read(bytes);
  header.uid = fields.uid.read(bytes);
  header.gid = fields.gid.read(bytes);
  header.uname = fields.uname?.read(bytes) ?? "";
  header.gname = fields.gname?.read(bytes) ?? "";
  header.linkPath = isLink(type) ? longLink ?? fields.linkname.read(bytes) : "";
  header.mtime = dateAt(seconds * 1000);
  header.mtimeNs = nanosecondsAt(seconds || 0);
  header.format = block.dialect;
  header.offset = offset;
  header.dataOffset = undefined;
  if (fields.devmajor && fields.devminor && isDevice(type)) {
    header.devMajor = fields.devmajor.read(bytes);
    header.devMinor = fields.devminor.read(bytes);
  }
  if (fields.atime) setHeaderTime(header, "atime", fields.atime.read(bytes));
  if (fields.ctime) setHeaderTime(header, "ctime", fields.ctime.read(bytes));
}

function setHeaderTime(
  header: TarHeader,
  time: "atime" | "ctime",
  seconds: number,
): void {
  // Ignore a blank field (0), which is the usual case, and an invalid one
  // (NaN).
  if (!seconds) return;
  header[time] = dateAt(seconds * 1000);
  header[EXACT[time]] = nanosecondsAt(seconds);
}

function readPath(block: Block): string {
  const { bytes, fields, dialect } = block;
  const name = fields.name.read(bytes);
  const prefix = dialect === "gnu" && isFromEarlyGo(block)
    ? UTF8_READERS.ustar.fields.prefix!.read(bytes)
    : fields.prefix?.read(bytes);
  return prefix ? `${prefix}/${name}` : name;
}

// Detects a header written by Go before 1.8. When a number needed base-256, Go
// used GNU's magic, but still wrote ustar's `prefix` in the bytes where GNU has
// `atime` and `ctime`.
function isFromEarlyGo({ bytes, fields }: Block): boolean {
  return bytes[USTAR.prefix.offset] !== 0 &&
    Number.isNaN(fields.atime!.read(bytes) + fields.ctime!.read(bytes)) &&
    [GNU.mode, GNU.uid, GNU.gid, GNU.size, GNU.mtime]
      .some(({ offset }) => isBase256(bytes, offset));
}

function applyRecords(
  header: TarHeader,
  records: Map<string, string>,
  origin: RecordContext,
): void {
  for (const [keyword, value] of records) {
    override(header, keyword, value, origin);
  }
  override(header, "path", records.get(SPARSE.name) ?? "", origin);
  const xattrs = readXattrs(records);
  if (xattrs) header.xattrs = xattrs;
}

function checkNumber(header: TarHeader, field: string, isValid: boolean): void {
  if (isValid) return;
  const found = `the ${field} of ${quote(header.path)} is not a usable number`;
  throw badHeader(found, header.offset);
}
