import { PAX_SPARSE_KEYWORDS as SPARSE } from "../schema/pax.ts";
import { V7 } from "../schema/v7.ts";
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
import type { TraitsReader } from "./traits.ts";
import type { Codecs, Dialect } from "./variant.ts";
import { readXattrs } from "./xattrs.ts";

/** What the metadata headers before an entry said about it. */
export interface Preface extends RecordContext {
  codecs: Codecs;
  traits: TraitsReader;
  globals: Globals | undefined;
  records: Map<string, string> | undefined;
  longName: string | undefined;
  longLink: string | undefined;
}

/**
 * Fills in a flat header from an entry's block and its preface. `size` is left
 * as the archive states it, whatever the type.
 */
export function flatten(
  header: TarHeader,
  block: Uint8Array,
  preface: Preface,
): void {
  readBlock(header, block, preface);
  const { globals, records } = preface;
  if (globals || records) {
    header.format = "pax";
    for (const [keyword, fields] of globals?.overrides ?? []) {
      if (!records?.has(keyword)) Object.assign(header, fields);
    }
    if (records) applyRecords(header, records, preface);
    if (globals) globals.show(header, records);
    else if (records) header.pax = withoutDeleted(records);
  }
  if (header.path.endsWith("/")) {
    // Before POSIX, the slash was all that marked a directory.
    if (header.type === "file") header.type = "directory";
    header.path = trimSlashes(header.path);
  }
  if (!isLink(header.type)) header.linkPath = "";
  // Some systems store "nobody" as -2.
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
}

function readBlock(
  header: TarHeader,
  block: Uint8Array,
  { codecs, traits, longName, longLink, offset }: Preface,
): void {
  const { format, type, mode, uid, gid, uname, gname } = traits.read(block);
  const fields = codecs.ustar.fields;
  const seconds = fields.mtime.read(block);
  header.path = longName ?? readPath(block, format, codecs);
  header.type = type;
  header.size = fields.size.read(block);
  header.mode = mode;
  header.uid = uid;
  header.gid = gid;
  header.uname = uname;
  header.gname = gname;
  header.linkPath = isLink(type) ? longLink ?? fields.linkname.read(block) : "";
  header.mtime = dateAt(seconds * 1000);
  header.mtimeNs = nanosecondsAt(seconds || 0);
  header.format = format;
  header.offset = offset;
  if (format !== "v7" && isDevice(type)) {
    header.devMajor = fields.devmajor.read(block);
    header.devMinor = fields.devminor.read(block);
  }
  if (format === "gnu" || format === "star") {
    const { atime, ctime } = codecs[format].fields;
    setHeaderTime(header, "atime", atime.read(block));
    setHeaderTime(header, "ctime", ctime.read(block));
  }
}

function setHeaderTime(
  header: TarHeader,
  time: "atime" | "ctime",
  seconds: number,
): void {
  // Usually blank, and never worth refusing an archive for.
  if (!seconds) return;
  header[time] = dateAt(seconds * 1000);
  header[EXACT[time]] = nanosecondsAt(seconds);
}

function readPath(block: Uint8Array, format: Dialect, codecs: Codecs): string {
  const name = codecs.ustar.fields.name.read(block);
  if (format === "v7") return name;
  const { fields } = format === "star" ? codecs.star : codecs.ustar;
  const prefix = fields.prefix.read(block);
  if (prefix === "" || (format === "gnu" && !isEarlyGo(block, codecs))) {
    return name;
  }
  return `${prefix}/${name}`;
}

// Before 1.8, Go changed to GNU's magic when a number needed base-256, but still
// wrote ustar's prefix, over GNU's times.
function isEarlyGo(block: Uint8Array, { gnu: { fields } }: Codecs): boolean {
  return Number.isNaN(fields.atime.read(block) + fields.ctime.read(block)) &&
    Object.values(V7).some(({ kind, offset }) =>
      kind === "number" && isBase256(block, offset)
    );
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
