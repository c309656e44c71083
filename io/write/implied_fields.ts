// A user may supply a header field indirectly: under @std/tar's name for it, as
// a PAX record, or as a time in nanoseconds only. We call that an implied
// field. If the field is also set directly, the direct value takes precedence.

import { quote } from "../../codec/error.ts";
import type { TarHeader, TarMetadata } from "../../codec/header.ts";
import { EXACT, KEYWORDS, override } from "../../codec/overrides.ts";
import { decodeText } from "../../codec/text.ts";
import { dateOf } from "../../codec/time.ts";
import {
  type EntryChanges,
  type Lineage,
  type TarInput,
  toMap,
} from "../stream/tar_input.ts";

/** The fields that are read from an input, apart from its content. */
// deno-fmt-ignore
const FIELDS: readonly (keyof (TarHeader & Lineage))[] = [
  "path", "type", "size", "mode", "uid", "gid", "uname", "gname", "linkPath",
  "mtime", "mtimeNs", "atime", "atimeNs", "ctime", "ctimeNs", "devMajor", "devMinor",
  "pax", "xattrs", "sparse", "offset", "inode", "original", "changes",
];

/**
 * Returns a copy of the input's fields with the implied fields filled in. The
 * copy has no content. If nothing is implied, returns the input itself.
 */
export function withImpliedFields<T extends TarInput<unknown>>(input: T): T {
  const { options, linkname, pax } = input;
  const hasOnlyNanoseconds = input.mtimeNs !== undefined && !input.mtime ||
    input.atimeNs !== undefined && !input.atime ||
    input.ctimeNs !== undefined && !input.ctime;
  // An entry from a reader already has a field for each of its PAX records.
  const hasOwnRecords = pax && input.offset === undefined;
  if (
    !options && linkname === undefined && !hasOwnRecords && !hasOnlyNanoseconds
  ) {
    return input;
  }
  const implied: EntryChanges = {};
  if (hasOwnRecords) addFromRecords(implied, input);
  for (const time of ["mtime", "atime", "ctime"] as const) {
    const exact = input[EXACT[time]];
    if (!(time in input) && typeof exact === "bigint") {
      implied[time] = dateOf(exact);
    }
  }
  if (linkname !== undefined) implied.linkPath = linkname;
  if (options) addFromStdOptions(implied, options);
  for (const field of FIELDS) {
    if (!(field in input)) continue;
    Reflect.set(
      implied,
      field,
      Reflect.get(input, field) ?? Reflect.get(implied, field),
    );
  }
  return implied as T;
}

function addFromRecords(implied: EntryChanges, input: TarInput<unknown>): void {
  const context = { offset: 0, decode: decodeText, warn: undefined };
  for (const [keyword, value] of toMap(input.pax!) ?? []) {
    const property = KEYWORDS.get(keyword)?.property;
    // Ignore the record if the input has the field, even as `undefined`, which
    // removes the record. Also ignore a size record, since the size always
    // comes from the body.
    if (!property || property in input || property === "size") continue;
    if (typeof value === "string") {
      override(implied as Partial<TarMetadata>, keyword, value, context);
    }
    if (value === "" || property in implied) continue;
    const why = `its PAX record ${keyword} is not valid; give ${property}`;
    throw new TypeError(`Cannot write ${quote(input.path)}: ${why}`);
  }
}

function addFromStdOptions(
  implied: EntryChanges,
  options: NonNullable<TarInput["options"]>,
): void {
  const { mode, uid, gid, mtime, uname, gname, devmajor, devminor } = options;
  const fields = {
    ...{ mode, uid, gid, uname, gname },
    mtime: typeof mtime === "number" ? new Date(mtime * 1000) : mtime,
    devMajor: devmajor ? parseInt(devmajor, 8) : undefined,
    devMinor: devminor ? parseInt(devminor, 8) : undefined,
  };
  for (const [field, value] of Object.entries(fields)) {
    if (value !== undefined) Reflect.set(implied, field, value);
  }
}
