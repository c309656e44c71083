import { type Dialect, DIALECTS } from "../schema/dialects.ts";
import { GNU } from "../schema/gnu.ts";
import { BLOCK_SIZE, type Layout } from "../schema/layout.ts";
import { PAX_KEYWORDS, PAX_SPARSE_KEYWORDS as SPARSE } from "../schema/pax.ts";
import { TYPE_FLAGS as FLAG } from "../schema/type_flags.ts";
import { padded, seal } from "./block.ts";
import { failure, quote, type TarError } from "./error.ts";
import { formatPaxMap, storedSize, writeGnuMap } from "./extents.ts";
import {
  begin,
  FIELD_WRITERS,
  fill,
  type Outgoing,
  shorten,
  storedPath,
} from "./fill.ts";
import { isDevice } from "./header.ts";
import { maxOctal } from "./number.ts";
import { EXACT, type Keyword } from "./overrides.ts";
import { formatRecords } from "./pax.ts";
import { byteLength, encodeText, hasEscapedBytes, writeText } from "./text.ts";
import { exactTime, floorTo, formatTime, SECOND } from "./time.ts";
import { xattrRecord } from "./xattrs.ts";

/** A format that can be written. */
export type WriteFormat =
  | {
    [D in Dialect]: typeof DIALECTS[D]["isWritten"] extends true ? D : never;
  }[Dialect]
  | "pax";

/** Every format that can be written. */
export const WRITE_FORMATS: readonly string[] = [
  ...Object.keys(DIALECTS).filter((name) =>
    DIALECTS[name as Dialect].isWritten
  ),
  "pax",
];

/** Whether a format can store a sparse file's holes. */
export function storesHoles(format: WriteFormat = "pax"): boolean {
  return format === "pax" || format === "gnu";
}

/** The output that headers are written into. */
export interface Space {
  /**
   * Returns the next `count` bytes of the archive, zeroed, for the caller to
   * fill.
   */
  reserve(count: number): Uint8Array;
}

// An entry's header is built in this scratch block and copied out later,
// because its PAX or long-name header must come first in the archive.
const SCRATCH = new Uint8Array(BLOCK_SIZE);

/** How entries are encoded. */
export interface EncodeOptions {
  /** The default is ustar, with PAX records only for values that do not fit. */
  format?: WriteFormat | undefined;
  /**
   * Keywords to write as PAX records on every entry. Without them, a global PAX
   * record in the archive would override the entry's own value.
   */
  restate?: readonly Keyword[] | undefined;
  /**
   * If set, format "gnu" matches GNU tar byte for byte, even in fields that
   * readers ignore. The value is the user and group name to put in long-name
   * headers. This matters because people compare dpkg-deb's output by hash.
   */
  gnuOwner?: string | undefined;
}

/**
 * Writes everything that precedes an entry's data: headers and any sparse map.
 */
export function encodeEntry(
  space: Space,
  header: Outgoing,
  { format, restate = [], gnuOwner }: EncodeOptions,
): void {
  if (format === undefined || format === "pax") {
    return encodePaxEntry(space, header, format === "pax", restate);
  }
  if (restate.length > 0) {
    const why = `the archive's global PAX ${restate[0]} would override it`;
    throw cannotHold(header, format, why, false);
  }
  const { sparse, size } = header;
  const stored = sparse ? { ...header, size: storedSize(sparse) } : header;
  const overflow = fill(SCRATCH, stored, format);
  const misfit =
    overflow.find((keyword) => format !== "gnu" || !(keyword in LONG_FLAGS)) ??
      extraOf(header, format);
  if (misfit) throw doesNotFit(header, format, misfit);
  const isAsGnuTar = format === "gnu" && gnuOwner !== undefined;
  for (const keyword of isAsGnuTar ? imitateGnuTar(header) : overflow) {
    const text = `${valueOf(header, keyword, false)}\0`;
    emitMetadata(space, "gnu", LONG_FLAGS[keyword]!, text, gnuOwner);
  }
  // `sparse` implies GNU here: callers never pass a sparse entry for v7 or
  // ustar.
  if (sparse) FIELD_WRITERS.gnu.typeflag.write(SCRATCH, FLAG.sparse);
  const extensions = sparse ? writeGnuMap(SCRATCH, sparse, size) : [];
  emitBlock(space);
  for (const block of extensions) space.reserve(BLOCK_SIZE).set(block);
}

/**
 * Edits `SCRATCH` to match the bytes that GNU tar writes. Returns the keywords
 * that need a long-name header, in the order that GNU tar writes them.
 */
function imitateGnuTar(header: Outgoing): Keyword[] {
  if (!isDevice(header.type)) {
    for (const { offset, width } of [GNU.devmajor, GNU.devminor]) {
      SCRATCH.fill(0, offset, offset + width);
    }
  }
  return (["linkpath", "path"] as const).filter((keyword) => {
    const { offset, width } = GNU[PAX_KEYWORDS[keyword].field];
    const text = valueOf(header, keyword, false);
    if (byteLength(text) <= width) return false;
    // `fill` truncates a long name at a character boundary. GNU tar fills the
    // whole field, even if that splits a character, so do the same here.
    SCRATCH.set(encodeText(text).subarray(0, width), offset);
    return true;
  });
}

function emitBlock(space: Space): void {
  seal(SCRATCH);
  space.reserve(BLOCK_SIZE).set(SCRATCH);
}

/** Writes a metadata header and its text. */
function emitMetadata(
  space: Space,
  dialect: Dialect,
  flag: string,
  text: string,
  owner = "",
): void {
  const size = byteLength(text);
  const bytes = space.reserve(BLOCK_SIZE + padded(size));
  const block = bytes.subarray(0, BLOCK_SIZE);
  begin(block, dialect, flag);
  const name = dialect === "gnu" ? "././@LongLink" : "././@PaxHeader";
  const fields = FIELD_WRITERS[dialect];
  fields.name.write(block, name);
  fields.mode.write(block, 0o644);
  fields.uid.write(block, 0);
  fields.gid.write(block, 0);
  fields.size.write(block, size);
  fields.mtime.write(block, 0);
  fields.uname?.write(block, owner);
  fields.gname?.write(block, owner);
  seal(block);
  writeText(bytes, BLOCK_SIZE, text);
}

const LONG_FLAGS: Partial<Record<Keyword, string>> = {
  linkpath: FLAG["long-link"],
  path: FLAG["long-name"],
};

function encodePaxEntry(
  space: Space,
  header: Outgoing,
  exact: boolean,
  restate: readonly Keyword[],
): void {
  const { sparse, pax, xattrs } = header;
  const map = sparse ? formatPaxMap(sparse, header.size) : "";
  const stored = sparse ? sparseHeader(header, map) : header;
  const keywords = fill(SCRATCH, stored, "ustar");
  // Non-ASCII text also gets a PAX record. POSIX defines no encoding for header
  // fields, but a PAX record is always UTF-8.
  if (isBeyondAscii(stored.path)) keywords.push("path");
  if (isBeyondAscii(stored.linkPath)) keywords.push("linkpath");
  if (isBeyondAscii(stored.uname)) keywords.push("uname");
  if (isBeyondAscii(stored.gname)) keywords.push("gname");
  if (exact) keywords.push("mtime");
  if (header.atime) keywords.push("atime");
  if (header.ctime) keywords.push("ctime");
  if (keywords.length + restate.length === 0 && !sparse && !pax && !xattrs) {
    return emitBlock(space);
  }

  const records = new Map<string, string>();
  for (const keyword of [...keywords, ...restate]) {
    records.set(keyword, valueOf(stored, keyword, exact));
  }
  if (sparse) {
    records.set(SPARSE.major, "1").set(SPARSE.minor, "0")
      .set(SPARSE.name, header.path).set(SPARSE.realSize, String(header.size));
  }
  const isBinary = [...records.values()].some(hasEscapedBytes);
  for (const [keyword, value] of pax ?? []) records.set(keyword, value);
  for (const [name, value] of xattrs ?? []) {
    records.set(...xattrRecord(name, value));
  }
  const charset = isBinary ? formatRecords(BINARY) : "";
  const text = charset + formatRecords(records);
  emitMetadata(space, "ustar", FLAG["pax-local"], text);
  emitBlock(space);
  if (sparse) writeText(space.reserve(padded(map.length)), 0, map);
}

/**
 * Whether text needs a PAX record for being non-ASCII. Invalid UTF-8 does not:
 * the ustar field holds the raw bytes.
 */
function isBeyondAscii(text: string): boolean {
  return text !== "" && /[^\0-\x7f]/.test(text) && !hasEscapedBytes(text);
}

/**
 * Returns the ustar header for a PAX 1.0 sparse file. Its `size` covers the
 * sparse map and the data regions.
 */
function sparseHeader(header: Outgoing, map: string): Outgoing {
  const name = shorten(header.path.slice(header.path.lastIndexOf("/") + 1));
  return {
    ...header,
    // Use a different name, so that a reader without sparse support does not
    // extract the map and raw data under the real name.
    path: header.path && `GNUSparseFile.0/${name}`,
    size: padded(map.length) + storedSize(header.sparse!),
  };
}

const BINARY = new Map([["hdrcharset", "BINARY"]]);

/**
 * Formats a field as the value of a PAX record. Times are rounded down to whole
 * seconds unless `exact` is true.
 */
function valueOf(header: Outgoing, keyword: Keyword, exact: boolean): string {
  const row = PAX_KEYWORDS[keyword];
  if (keyword === "path") return storedPath(header);
  if (row.kind !== "time") return String(header[row.property] ?? 0);
  const date = header[row.property] ?? header.mtime;
  const time = exactTime(date, header[EXACT[row.property]]);
  return formatTime(exact ? time : floorTo(time, SECOND));
}

type Misfit = Keyword | "type" | "pax" | "xattrs";

/** Names a part of the entry that the dialect cannot store at all, such as its xattrs. */
function extraOf(
  header: Outgoing,
  dialect: Dialect,
): Misfit | undefined {
  const { type } = header;
  if (!FIELD_WRITERS[dialect].devmajor && (isDevice(type) || type === "fifo")) {
    return "type";
  }
  if (header.xattrs) return "xattrs";
  if (header.pax) return "pax";
  // Even a GNU long name cannot hold a NUL, because readers stop at the first
  // one.
  if (header.path.includes("\0")) return "path";
  if (header.linkPath.includes("\0")) return "linkpath";
}

function doesNotFit(
  header: Outgoing,
  format: Dialect,
  what: Misfit,
): TarError {
  const gnuHoldsIt = !extraOf(header, "gnu") &&
    fill(SCRATCH, header, "gnu").every((keyword) => keyword in LONG_FLAGS);
  return cannotHold(
    header,
    format,
    explainMisfit(header, format, what),
    gnuHoldsIt,
  );
}

function cannotHold(
  { path }: Outgoing,
  format: Dialect,
  why: string,
  gnuHoldsIt: boolean,
): TarError {
  const statement = `Cannot write ${quote(path)} as ${format}: ${why}`;
  const advice = `use format "pax"${gnuHoldsIt ? ' or "gnu"' : ""}`;
  return failure("does-not-fit", statement, { path, remedy: "pax", advice });
}

function explainMisfit(
  header: Outgoing,
  dialect: Dialect,
  what: Misfit,
): string {
  if (what === "type") return `it has no type ${header.type}`;
  if (what === "xattrs") return "it has no place for xattrs";
  if (what === "pax") {
    const [keyword] = header.pax!.keys();
    return `it has no place for the pax record ${quote(keyword)}`;
  }
  const { field, property, kind } = PAX_KEYWORDS[what];
  const value = valueOf(header, what, false);
  if (kind === "text") {
    if (value.includes("\0")) return `its ${property} has a NUL`;
    return `its ${property} of ${byteLength(value)} bytes does not fit`;
  }
  const max = maxOctal((DIALECTS[dialect].layout as Layout)[field].width);
  const bound = value.startsWith("-") ? "below 0" : `above ${max}`;
  return `${property} ${value} is ${bound}`;
}
