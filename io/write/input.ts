import { PAX_SPARSE_KEYWORDS } from "../../schema/pax.ts";
import { TYPE_FLAGS } from "../../schema/type_flags.ts";
import type { WriteFormat } from "../../codec/encoder.ts";
import type { Outgoing } from "../../codec/fill.ts";
import { quote, TarError, type TarErrorCode } from "../../codec/error.ts";
import { ENTRY_TYPES } from "../../codec/traits.ts";
import {
  type EntryType,
  isDevice,
  isLink,
  type TarHeader,
} from "../../codec/header.ts";
import { type Limits, resolveLimits } from "../../codec/limits.ts";
import { isCount } from "../../codec/number.ts";
import { KEYWORDS } from "../../codec/overrides.ts";
import { alignExtents, isValidMap } from "../../codec/sparse.ts";
import { trimSlashes } from "../../codec/text.ts";
import { isXattr } from "../../codec/xattrs.ts";
import type { Compression } from "../compression/compression.ts";
import { Content } from "../stream/content.ts";
import { Feed } from "../stream/feed.ts";
import type { TarBody } from "./body_source.ts";

/**
 * An entry to write: a `path`, a `linkPath` if it is a link, and any other
 * fields of a header. The defaults are owner 0, mode 644 (755 for a directory,
 * 777 for a symlink) and the present time.
 */
export type TarInput<Body = TarBody> =
  & Partial<Omit<TarHeader, "pax" | "xattrs">>
  & {
    path: string;
    body?: Body;
    pax?: ReadonlyMap<string, string> | Record<string, string>;
    xattrs?: ReadonlyMap<string, Uint8Array> | Record<string, Uint8Array>;
  }
  & (
    | { type?: Exclude<EntryType, "symlink" | "hardlink"> }
    | { type: EntryType; linkPath: string }
  );

/** Entries to write, which may arrive over time. */
export type TarInputs =
  | Iterable<TarInput>
  | AsyncIterable<TarInput>
  | ReadableStream<TarInput>;

/** Options of everything that writes an archive. */
export interface WriteOptions {
  /**
   * By default, ustar with whole seconds, and PAX records only for what ustar
   * cannot hold. `"pax"` loses nothing. The others throw `does-not-fit`.
   */
  format?: WriteFormat;
  /** `"gzip"`, `"zstd"` where the runtime has it, or a plug-in. */
  compression?: "gzip" | "zstd" | Pick<Compression, "name" | "compress">;
  /** How hard to compress: 0 to 9 for gzip, 1 to 22 for zstd. */
  level?: number;
  /** Fixes times, owners and modes, so the same content gives the same bytes. */
  reproducible?: boolean;
  /** The time of every entry. Under `reproducible` it defaults to 1970. */
  mtime?: Date;
  /** Allows paths that are absolute or have a `..` component. */
  allowUnsafePaths?: boolean;
  /** `bufferSize` caps a body of unknown size. */
  limits?: Limits;
  /** Stops the writing, and cancels the entries and the current body. */
  signal?: AbortSignal;
}

const UNSAFE = /^$|^\/|(^|\/)\.\.(\/|$)|\0/;
/** A lone surrogate that stands for no byte. */
const UNENCODABLE = /[\ud800-\udc7f\udd00-\udfff]/u;
/** Records that bsdtar and star write about the disk that a file came from. */
const VOLATILE = /^(LIBARCHIVE.creationtime|SCHILY.(dev|ino|nlink))$/;
const EPOCH = new Date(0);

const FORMATS = [undefined, null, "v7", "ustar", "gnu", "pax"];

/** Checks what every writer is given, and returns its limits. */
export function checkOptions(options: WriteOptions): Required<Limits> {
  if (FORMATS.includes(options.format)) return resolveLimits(options.limits);
  const wanted = 'use "v7", "ustar", "gnu" or "pax"';
  throw new TypeError(`Cannot write the format ${options.format}: ${wanted}`);
}

/** Takes hold of a user's entries. */
export function feedOf(entries: TarInputs): Feed<TarInput> {
  const source: object = typeof entries === "object" && entries || {};
  const keys = [Symbol.iterator, Symbol.asyncIterator, "getReader"];
  if (keys.some((key) => key in source)) return new Feed(entries);
  throw new TypeError(
    "Cannot write these entries: give an array, an iterable or a stream of them",
  );
}

/** The body of an input. An entry that was read is its own. */
export function bodyOf(input: TarInput<unknown>): unknown {
  if (typeof input?.path !== "string") {
    throw new TypeError("Cannot write an entry that has no path");
  }
  return input.body ?? (input instanceof Content ? input : undefined);
}

/** What an input stands for. */
export function typeOf({ type, path }: TarInput<unknown>): EntryType {
  return type ?? (path.endsWith("/") ? "directory" : "file");
}

/** Checks an input and fills in its defaults. `size` is its body's. */
export function prepare(
  input: TarInput<unknown>,
  size: number,
  options: WriteOptions,
): Outgoing {
  const { body } = input;
  const type = typeOf(input);
  const sparse = "sparse" in input || !(body instanceof Content)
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
    mtime: options.mtime ?? input.mtime ?? new Date(),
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
    throw refuse(header, "size-mismatch", `a ${type} has no body`);
  }
  check(header, options);
  header.mode &= 0o7777;
  if (header.sparse) {
    // v7 and ustar know no holes, so there the zeros are written out.
    const knowsHoles = options.format !== "v7" && options.format !== "ustar";
    header.sparse = knowsHoles ? alignExtents(header.sparse) : undefined;
  }
  if (options.reproducible) pin(header, options.mtime ?? EPOCH);
  return header;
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

function check(header: Outgoing, options: WriteOptions): void {
  const { path, type, linkPath, sparse } = header;
  if (isLink(type) && typeof linkPath !== "string") {
    throw refuse(header, "bad-header", `a ${type} needs a linkPath`);
  }
  const isUnsafe = UNSAFE.test(path) ||
    (type === "hardlink" && UNSAFE.test(linkPath));
  if (isUnsafe && !options.allowUnsafePaths) {
    const which = UNSAFE.test(path) ? "path" : "target";
    const why = `its ${which} is empty or absolute, or has ".." or a NUL`;
    throw refuse(
      header,
      "unsafe-path",
      `${why}; set allowUnsafePaths to keep it`,
    );
  }
  const invalid = ENTRY_TYPES.get(TYPE_FLAGS[type]) !== type ||
      (type === "file" && path === "/")
    ? "type"
    : NUMBERS.find((name) => !isCount(header[name]!)) ??
      TIMES.find((name) => !isTime(header[name])) ??
      TEXTS.find((name) => UNENCODABLE.test(header[name]));
  if (invalid) {
    const value = quote(String(header[invalid]));
    throw refuse(
      header,
      "does-not-fit",
      `no format holds the ${invalid} ${value}`,
    );
  }
  if (sparse && !isValidMap(sparse, header.size)) {
    const why = "its sparse extents are out of order or beyond its size";
    throw refuse(header, "bad-header", why);
  }
}

const NUMBERS = ["size", "mode", "uid", "gid", "devMajor", "devMinor"] as const;
const TIMES = ["mtime", "atime", "ctime"] as const;
const TEXTS = ["path", "linkPath", "uname", "gname"] as const;

function isTime(value: unknown): boolean {
  return value === undefined ||
    (value instanceof Date && !Number.isNaN(value.getTime()));
}

/** Records that describe how an entry was stored, and not the entry. */
const STORAGE: ReadonlySet<string> = new Set([
  ...Object.values(PAX_SPARSE_KEYWORDS),
  "hdrcharset",
  "SCHILY.realsize",
]);

/** The records that no field speaks for. The rest may be stale. */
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
  const map = values instanceof Map ? values : new Map(Object.entries(values));
  return map.size > 0 ? map : undefined;
}

/** The error for an entry that cannot be written. */
export function refuse(
  { path }: { path: string },
  code: TarErrorCode,
  why: string,
): TarError {
  return new TarError(code, `Cannot write ${quote(path)}: ${why}`, { path });
}
