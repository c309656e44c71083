// Checks an item's header, and applies a writer's options to it.

import { storesHoles } from "../../codec/encoder.ts";
import { ENTRY_TYPES } from "../../codec/entry_types.ts";
import {
  cannot,
  quote,
  type TarError,
  type TarErrorCode,
} from "../../codec/error.ts";
import { alignExtents, isValidMap } from "../../codec/extents.ts";
import type { Outgoing } from "../../codec/fill.ts";
import { isLink } from "../../codec/header.ts";
import { isCount } from "../../codec/number.ts";
import { TYPE_FLAGS } from "../../schema/type_flags.ts";
import { isA } from "../stream/bytes.ts";
import { toMap } from "../stream/tar_input.ts";
import { defaultMode, type Item } from "./item.ts";
import type { WriteOptions } from "./options.ts";

/** Matches a lone surrogate that is not an escaped byte, and so cannot be encoded. */
const UNENCODABLE = /[\ud800-\udc7f\udd00-\udfff]/u;
/**
 * PAX records in which bsdtar and star store details of the source file system.
 * A reproducible archive omits them.
 */
const VOLATILE = /^(LIBARCHIVE.creationtime|SCHILY.(dev|ino|nlink))$/;
const EPOCH = new Date(0);

/**
 * Validates an item's header and applies the options to it, modifying it in
 * place. `bodySize` is the size of the item's content.
 */
export function prepareHeader(
  { header, statedSize }: Item,
  bodySize: number,
  options: WriteOptions,
): Outgoing {
  if (header.type === "file") header.size = statedSize ?? bodySize;
  else if (bodySize > 0) throw hasNoBody(header);
  if (options.mtime) {
    header.mtime = options.mtime;
    header.mtimeNs = undefined;
  }
  checkFields(header);
  if (!options.allowUnsafePaths) checkSafe(header);
  const withNul = fieldWithNul(header);
  if (withNul) throw notHeld(header, withNul);
  header.mode &= 0o7777;
  if (header.sparse) {
    // A format without sparse files stores the holes as zeros.
    header.sparse = storesHoles(options.format)
      ? alignExtents(header.sparse)
      : undefined;
  }
  if (options.reproducible) makeReproducible(header, options);
  return header;
}

function makeReproducible(header: Outgoing, options: WriteOptions): void {
  const { type, mode } = header;
  if (options.reproducible !== "keep-modes") {
    header.mode = defaultMode(type, type === "directory" || (mode & 0o100) > 0);
  }
  header.uid = header.gid = 0;
  header.uname = header.gname = "";
  header.mtime = options.mtime ?? EPOCH;
  header.mtimeNs = header.atime = header.ctime = undefined;
  if (!header.pax) return;
  const kept = [...header.pax].filter(([keyword]) => !VOLATILE.test(keyword));
  header.pax = toMap(new Map(kept));
}

/** Refuses a header that has a value of the wrong kind. */
export function checkFields(header: Outgoing): void {
  const { type, linkPath, sparse } = header;
  if (isLink(type) && typeof linkPath !== "string") {
    throw cannotWrite(header, "bad-header", `a ${type} needs a linkPath`);
  }
  const invalid = invalidField(header);
  if (invalid) throw notHeld(header, invalid);
  if (sparse && !isValidMap(sparse, header.size)) {
    const why = "its sparse extents are out of order or beyond its size";
    throw cannotWrite(header, "bad-header", why);
  }
}

function checkSafe({ path, type, linkPath }: Outgoing): void {
  if (!isUnsafe(path) && !(type === "hardlink" && isUnsafe(linkPath))) return;
  const which = isUnsafe(path) ? "path" : "target";
  const why = `its ${which} is empty or absolute, or has ".." or a NUL`;
  throw cannot("write", path, why, {
    code: "unsafe-path",
    remedy: "unsafe-paths",
    advice: "set allowUnsafePaths to keep it",
  });
}

/**
 * Returns the name of the first of these fields that contains a NUL. Other tars
 * would truncate the field at the NUL, and so read a different value.
 */
function fieldWithNul(header: Outgoing): keyof Outgoing | undefined {
  if (header.linkPath.includes("\0")) return "linkPath";
  if (header.uname.includes("\0")) return "uname";
  if (header.gname.includes("\0")) return "gname";
}

function notHeld(header: Outgoing, field: keyof Outgoing): TarError {
  const value = quote(String(header[field]));
  const why = `no format holds the ${field} ${value}${
    adviceOn(field, header[field])
  }`;
  return cannotWrite(header, "does-not-fit", why);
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

/**
 * Returns the name of the first field whose value no tar format can store. The
 * checks are written out, since a loop over the field names is much slower.
 */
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
  return text === "" || typeof text === "string" && !UNENCODABLE.test(text);
}

/** Whether a value is a valid `Date`, or absent. */
export function isTime(value: unknown): boolean {
  return value === undefined ||
    ((value instanceof Date || isA(value, "Date")) &&
      !Number.isNaN((value as Date).getTime()));
}

/** The error for a directory or a link that was given content. */
export function hasNoBody(header: Outgoing): TarError {
  return cannotWrite(header, "size-mismatch", `a ${header.type} has no body`);
}

/** The error for an entry that cannot be written. */
export function cannotWrite(
  { path }: { path: string },
  code: TarErrorCode,
  why: string,
): TarError {
  return cannot("write", path, why, { code });
}
