// Makes a checked header of a user's input.

import { ENTRY_TYPES } from "../../codec/entry_types.ts";
import {
  cannot,
  quote,
  type TarError,
  type TarErrorCode,
} from "../../codec/error.ts";
import { alignExtents, isValidMap } from "../../codec/extents.ts";
import type { Outgoing } from "../../codec/fill.ts";
import { type EntryType, isDevice, isLink } from "../../codec/header.ts";
import { isCount } from "../../codec/number.ts";
import { KEYWORDS } from "../../codec/overrides.ts";
import { trimSlashes } from "../../codec/text.ts";
import { isXattr } from "../../codec/xattrs.ts";
import { PAX_SPARSE_KEYWORDS } from "../../schema/pax.ts";
import { TYPE_FLAGS } from "../../schema/type_flags.ts";
import { isA } from "../stream/bytes.ts";
import { isContent } from "../stream/runs.ts";
import { bodyOf, type TarInput, typeOf, type WriteOptions } from "./input.ts";
import { checkBodyType, checkEmptyFile, fromStd } from "./validate_input.ts";

/** A lone surrogate that stands for no byte. */
const UNENCODABLE = /[\ud800-\udc7f\udd00-\udfff]/u;
/** Records that bsdtar and star write about the disk that a file came from. */
const VOLATILE = /^(LIBARCHIVE.creationtime|SCHILY.(dev|ino|nlink))$/;
const EPOCH = new Date(0);

/** Checks an input and fills in its defaults. `size` is its body's. */
export function prepare(
  given: TarInput<unknown>,
  size: number,
  options: WriteOptions,
): Outgoing {
  const body = bodyOf(given);
  const input = fromStd(given);
  const type = typeOf(input);
  if (type === "file" && body === undefined) checkEmptyFile(given);
  if (type === "file" && isContent(body)) checkBodyType(given, body);
  const sparse = "sparse" in input || !isContent(body)
    ? input.sparse
    : body.sparse;
  const header: Outgoing = {
    path: trimSlashes(input.path),
    type,
    size: type === "file" ? input.size ?? size : 0,
    mode: input.mode ?? defaultMode(type, type === "directory"),
    uid: input.uid ?? 0,
    gid: input.gid ?? 0,
    uname: input.uname ?? "",
    gname: input.gname ?? "",
    linkPath: isLink(type) ? input.linkPath! : "",
    mtime: options.mtime ?? input.mtime ?? now(),
    mtimeNs: options.mtime ? undefined : input.mtimeNs,
    atime: input.atime,
    atimeNs: input.atimeNs,
    ctime: input.ctime,
    ctimeNs: input.ctimeNs,
    devMajor: isDevice(type) ? input.devMajor ?? 0 : 0,
    devMinor: isDevice(type) ? input.devMinor ?? 0 : 0,
    pax: input.pax && ownRecords(input),
    xattrs: input.xattrs && toMap(input.xattrs),
    sparse: type === "file" ? sparse : undefined,
  };
  if (type !== "file" && size > 0) {
    throw cannotWrite(header, "size-mismatch", `a ${type} has no body`);
  }
  checkFields(header, options);
  header.mode &= 0o7777;
  if (header.sparse) {
    // v7 and ustar know no holes, so there the zeros are written out.
    const knowsHoles = options.format !== "v7" && options.format !== "ustar";
    header.sparse = knowsHoles ? alignExtents(header.sparse) : undefined;
  }
  if (options.reproducible) pin(header, options.mtime ?? EPOCH);
  return header;
}

/** Always with three digits of fraction, so that `tarSize` knows a PAX record's length. */
function now(): Date {
  const time = Date.now();
  return new Date(time % 10 === 0 ? time + 1 : time);
}

function defaultMode(type: EntryType, isExecutable: boolean): number {
  return type === "symlink" ? 0o777 : isExecutable ? 0o755 : 0o644;
}

function pin(header: Outgoing, mtime: Date): void {
  const { type, mode } = header;
  header.mode = defaultMode(type, type === "directory" || (mode & 0o100) > 0);
  header.uid = header.gid = 0;
  header.uname = header.gname = "";
  header.mtime = mtime;
  header.mtimeNs = header.atime = header.ctime = undefined;
  if (!header.pax) return;
  const kept = [...header.pax].filter(([keyword]) => !VOLATILE.test(keyword));
  header.pax = toMap(new Map(kept));
}

function checkFields(header: Outgoing, options: WriteOptions): void {
  const { path, type, linkPath, sparse } = header;
  if (isLink(type) && typeof linkPath !== "string") {
    throw cannotWrite(header, "bad-header", `a ${type} needs a linkPath`);
  }
  const leadsOut = isUnsafe(path) ||
    (type === "hardlink" && isUnsafe(linkPath));
  if (leadsOut && !options.allowUnsafePaths) {
    const which = isUnsafe(path) ? "path" : "target";
    const why = `its ${which} is empty or absolute, or has ".." or a NUL`;
    const advice = "set allowUnsafePaths to keep it";
    throw cannot("write", path, why, {
      code: "unsafe-path",
      remedy: "unsafe-paths",
      advice,
    });
  }
  const invalid = invalidField(header);
  if (invalid) {
    const value = quote(String(header[invalid]));
    const advice = adviceOn(invalid, header[invalid]);
    const why = `no format holds the ${invalid} ${value}${advice}`;
    throw cannotWrite(header, "does-not-fit", why);
  }
  if (sparse && !isValidMap(sparse, header.size)) {
    const why = "its sparse extents are out of order or beyond its size";
    throw cannotWrite(header, "bad-header", why);
  }
}

function adviceOn(field: string, value: unknown): string {
  if (field.endsWith("time")) {
    return "; give a Date, such as new Date(seconds * 1000)";
  }
  if (typeof value !== "string") return "";
  if (field === "type" && value.includes("/")) {
    return '; a File goes under "body"';
  }
  return /^(size|mode|.id|dev.*)$/.test(field) ? "; give a number" : "";
}

function isUnsafe(path: string): boolean {
  return path === "" || path[0] === "/" || path.includes("\0") ||
    (path.includes("..") && /(^|\/)\.\.(\/|$)/.test(path));
}

/** The first field whose value no format holds. A loop over names is far slower. */
function invalidField(header: Outgoing): keyof Outgoing | undefined {
  const { type, path } = header;
  const isKnown = type === "file"
    ? path !== "/"
    : ENTRY_TYPES.get(TYPE_FLAGS[type]) === type;
  if (!isKnown) return "type";
  if (!isCount(header.size)) return "size";
  if (!isCount(header.mode)) return "mode";
  if (!isCount(header.uid)) return "uid";
  if (!isCount(header.gid)) return "gid";
  if (!isCount(header.devMajor!)) return "devMajor";
  if (!isCount(header.devMinor!)) return "devMinor";
  if (!isTime(header.mtime)) return "mtime";
  if (!isTime(header.atime)) return "atime";
  if (!isTime(header.ctime)) return "ctime";
  if (!isText(path)) return "path";
  if (!isText(header.linkPath)) return "linkPath";
  if (!isText(header.uname)) return "uname";
  if (!isText(header.gname)) return "gname";
}

function isText(text: string): boolean {
  return text === "" || !UNENCODABLE.test(text);
}

/** Whether a value is a valid `Date`, or absent. */
export function isTime(value: unknown): boolean {
  return value === undefined ||
    ((value instanceof Date || isA(value, "Date")) &&
      !Number.isNaN((value as Date).getTime()));
}

/** Records that describe how an entry was stored, and not the entry. */
const STORAGE: ReadonlySet<string> = new Set([
  ...Object.values(PAX_SPARSE_KEYWORDS),
  "hdrcharset",
  "SCHILY.realsize",
]);

/**
 * The PAX records that no header field represents. The others are dropped,
 * since the user may have changed the field.
 */
function ownRecords(input: TarInput<unknown>): Outgoing["pax"] {
  const own = [...toMap(input.pax!) ?? []].filter(([keyword]) =>
    !KEYWORDS.has(keyword) && !STORAGE.has(keyword) &&
    !("xattrs" in input && isXattr(keyword))
  );
  return own.length > 0 ? new Map(own) : undefined;
}

function toMap<T>(
  values: ReadonlyMap<string, T> | Record<string, T>,
): ReadonlyMap<string, T> | undefined {
  const map = values instanceof Map ? values : new Map<string, T>(
    Symbol.iterator in values
      ? values as Map<string, T>
      : Object.entries(values),
  );
  return map.size > 0 ? map : undefined;
}

/** The error for an entry that cannot be written. */
export function cannotWrite(
  { path }: { path: string },
  code: TarErrorCode,
  why: string,
): TarError {
  return cannot("write", path, why, { code });
}
