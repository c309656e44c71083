// The limits of @std/tar's own writer. Our writer accepts more, but programs call these
// functions to learn whether @std/tar's writer would accept a value.

import { quote } from "../../codec/error.ts";
import { byteLength, encodeText } from "../../codec/text.ts";
import { USTAR } from "../../schema/ustar.ts";

/** The exclusive upper limit of each numeric field in @std/tar's writer. */
const NUMBER_LIMITS = {
  mode: 8 ** 6,
  uid: 8 ** 6,
  gid: 8 ** 6,
  mtime: 8 ** 11,
};

/** The metadata of an entry to write. */
export interface TarStreamOptions {
  /** The permissions: by default 644 for a file, 755 for a directory and 777 for a symlink. */
  mode?: number | undefined;
  /** The owner's id, 0 by default. */
  uid?: number | undefined;
  /** The group's id, 0 by default. */
  gid?: number | undefined;
  /** The modification time in seconds since 1970. The default is now. */
  mtime?: number | undefined;
  /** The owner's name. */
  uname?: string | undefined;
  /** The group's name. */
  gname?: string | undefined;
  /** A device's major number, in octal. */
  devmajor?: string | undefined;
  /** A device's minor number, in octal. */
  devminor?: string | undefined;
}

/**
 * Throws a `TypeError` unless @std/tar's writer would accept these options.
 *
 * ```ts
 * import { assertValidTarStreamOptions } from "@tartan/tar/std";
 * import { assertThrows } from "@std/assert";
 *
 * assertThrows(() => assertValidTarStreamOptions({ uid: -1 }), TypeError);
 * ```
 */
export function assertValidTarStreamOptions(options: TarStreamOptions): void {
  const refuse = (field: keyof TarStreamOptions, wanted: string): TypeError =>
    new TypeError(
      `Cannot use the ${field} ${
        quote(String(options[field]))
      }: it must be ${wanted}`,
    );
  for (const field of ["mode", "uid", "gid", "mtime"] as const) {
    const value = options[field] ?? 0;
    if (!(value >= 0 && value < NUMBER_LIMITS[field])) {
      throw refuse(field, `from 0 to ${NUMBER_LIMITS[field] - 1}`);
    }
  }
  for (const field of ["uname", "gname"] as const) {
    const name = options[field] ?? "";
    const { width } = USTAR[field];
    if (name.length >= width || byteLength(name) > name.length) {
      throw refuse(field, `at most ${width - 1} characters of ASCII`);
    }
  }
  for (const field of ["devmajor", "devminor"] as const) {
    const { width } = USTAR[field];
    if ((options[field] ?? "").length > width) {
      throw refuse(field, `at most ${width} characters`);
    }
  }
}

/**
 * Throws unless @std/tar's writer would accept this path. The path must fit in
 * ustar's `name` field, or be splittable at a slash into `prefix` and `name`.
 *
 * ```ts
 * import { assertValidPath } from "@tartan/tar/std";
 * import { assertThrows } from "@std/assert";
 *
 * assertValidPath("docs/index.md");
 * assertThrows(() => assertValidPath("x".repeat(101)), RangeError);
 * ```
 */
export function assertValidPath(path: string): void {
  const { name, prefix } = USTAR;
  const size = byteLength(path);
  if (size <= name.width) return;
  const message = `Cannot use the path ${
    quote(path)
  }: it must split at a slash into ${prefix.width} and ${name.width} bytes`;
  if (size > prefix.width + 1 + name.width) throw new RangeError(message);
  // @std/tar's writer counts the slash as a part of the name.
  const slash = encodeText(path).indexOf(0x2f, size - name.width);
  if (slash < 0) throw new RangeError(message);
  if (slash > prefix.width) throw new TypeError(message);
}

/**
 * Throws a `TypeError` unless @std/tar's writer would accept this symlink
 * target.
 *
 * ```ts
 * import { assertValidLinkname } from "@tartan/tar/std";
 * import { assertThrows } from "@std/assert";
 *
 * assertValidLinkname("../index.md");
 * assertThrows(() => assertValidLinkname(""), TypeError);
 * ```
 */
export function assertValidLinkname(linkname: string): void {
  const { width } = USTAR.linkname;
  if (linkname !== "" && byteLength(linkname) <= width) return;
  throw new TypeError(
    `Cannot use the linkname ${
      quote(linkname)
    }: it must have 1 to ${width} bytes`,
  );
}
