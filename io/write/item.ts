// Converts a user's entry to an `Item`. This is the only place that inspects
// the entry, and it reads each field only once, since a getter may open a
// stream. The writer and the extractor see only the `Item`.

import { quote } from "../../codec/error.ts";
import type { Outgoing } from "../../codec/fill.ts";
import {
  type EntryType,
  isDevice,
  isLink,
  type TarHeader,
  type TarMetadata,
} from "../../codec/header.ts";
import { KEYWORDS } from "../../codec/overrides.ts";
import { trimSlashes } from "../../codec/text.ts";
import { isXattr } from "../../codec/xattrs.ts";
import { PAX_SPARSE_KEYWORDS } from "../../schema/pax.ts";
import type { Body } from "../stream/body.ts";
import { Content } from "../stream/content.ts";
import {
  type EntryChanges,
  type Inode,
  type Lineage,
  type TarInput,
  toMap,
} from "../stream/tar_input.ts";
import { toBody } from "./bodies.ts";
import { withImpliedFields } from "./implied_fields.ts";
import { checkForMistakes } from "./mistakes.ts";

/** An entry's content, and where the entry came from. Hard links need this to find their files. */
export interface Provenance {
  body: Body;
  /**
   * Set for a file or a hard link from `readTree`, if the file has several
   * names.
   */
  inode: Inode | undefined;
  /** The entry of a reader, an open archive or a tree that this entry was made from. */
  source?: TarMetadata | undefined;
  /** The entry's offset in the archive that it was read from. */
  offset?: number | undefined;
  /** The changes that the user gave to `with`. */
  changes?: EntryChanges | undefined;
  /** Whether `with` has replaced the content of `source`. */
  isReplaced?: boolean | undefined;
}

/** A validated entry, ready to be written to an archive or to the disk. */
export interface Item extends Provenance {
  /** A checked copy of the fields, with defaults. `size` is 0 until it is known. */
  header: Outgoing;
  /**
   * The content as the user supplied it. If the body's lifetime is "lasting", a
   * new body can be created from this value.
   */
  content: unknown;
  /** The size that the user stated, if any. */
  statedSize: number | undefined;
  /** Whether the user supplied an `mtime`. */
  hasTime: boolean;
  /** The path exactly as it was given, with any trailing slash. */
  givenPath: string;
  /** The name by which hard links of the same source refer to this entry. */
  sourcePath: string;
  /** Whether `with` changed the `linkPath` of a hard link. */
  isRedirected: boolean;
}

/**
 * Returns an input's content. For an entry from `readTar` or `openTar`, that is
 * the entry object itself.
 */
export function contentOf(input: TarInput<unknown>): unknown {
  return input.body ?? (input instanceof Content ? input : input.readable);
}

/**
 * Validates a user's entry, and copies it into an {@link Item}. If the entry is
 * invalid, cancels its content and throws.
 */
export function toItem(given: TarInput<unknown>): Item {
  const content = given === Object(given) ? contentOf(given) : undefined;
  try {
    return describeInput(given, content);
  } catch (error) {
    cancelContent(content, error);
    throw error;
  }
}

/** Cancels content that will not be written. */
export function cancelContent(content: unknown, reason: unknown): void {
  try {
    toBody(content)?.cancel(reason);
  } catch {
    // Its buffer was transferred, or its file is closed, so nothing is left open.
  }
}

function describeInput(
  given: TarInput<unknown> & Lineage,
  content: unknown,
): Item {
  if (typeof given?.path !== "string") {
    const hint = typeof given === "string" ? "; for paths, use readTree" : "";
    throw new TypeError(`Cannot write an entry that has no "path"${hint}`);
  }
  const input = withImpliedFields(given);
  const { path, size, mtime, offset, original, changes, inode } = input;
  const type = input.type ?? (path.endsWith("/") ? "directory" : "file");
  const body = toBody(content, size !== undefined);
  if (!body) {
    const why =
      "its body must be a string, bytes, a Blob, a stream or an entry";
    throw new TypeError(`Cannot write ${quote(path)}: ${why}`);
  }
  checkForMistakes(given, type, content);
  const header: Outgoing = {
    path: trimSlashes(path),
    type,
    size: type === "file" ? size ?? 0 : 0,
    mode: input.mode ?? defaultMode(type, type === "directory"),
    uid: input.uid ?? 0,
    gid: input.gid ?? 0,
    uname: input.uname ?? "",
    gname: input.gname ?? "",
    linkPath: isLink(type) ? input.linkPath! : "",
    mtime: mtime ?? now(),
    mtimeNs: input.mtimeNs,
    atime: input.atime,
    atimeNs: input.atimeNs,
    ctime: input.ctime,
    ctimeNs: input.ctimeNs,
    devMajor: isDevice(type) ? input.devMajor ?? 0 : 0,
    devMinor: isDevice(type) ? input.devMinor ?? 0 : 0,
    pax: input.pax && ownRecords(input),
    xattrs: input.xattrs && toMap(input.xattrs),
    sparse: type !== "file"
      ? undefined
      : "sparse" in input
      ? input.sparse
      : body.sparse,
  };
  return {
    header,
    body,
    content,
    statedSize: type === "file" ? size ?? undefined : undefined,
    hasTime: mtime !== undefined && mtime !== null,
    givenPath: path,
    sourcePath: original?.path ?? header.path,
    isRedirected: original !== undefined &&
      original.linkPath !== header.linkPath,
    inode,
    source: original ?? (isSameEntry(content, input) ? content : undefined),
    offset,
    changes,
    isReplaced: original && content !== contentOf(original as TarInput),
  };
}

/**
 * Whether `content` is the archive entry that the input describes: the input is
 * either that entry itself, or a copy of it such as `{ ...entry }`.
 */
function isSameEntry(
  content: unknown,
  { offset }: TarInput<unknown>,
): content is TarHeader {
  return offset !== undefined && content instanceof Content &&
    Reflect.get(content, "offset") === offset;
}

/**
 * Returns the current time, adjusted so that its milliseconds never end in 0. A
 * PAX record for this time then always has the same length, which `tarSize`
 * relies on.
 */
function now(): Date {
  const time = Date.now();
  return new Date(time % 10 === 0 ? time + 1 : time);
}

export function defaultMode(type: EntryType, isExecutable: boolean): number {
  return type === "symlink" ? 0o777 : isExecutable ? 0o755 : 0o644;
}

/**
 * PAX records that describe how an entry was stored. They are not copied to a new
 * archive.
 */
const STORAGE: ReadonlySet<string> = new Set([
  ...Object.values(PAX_SPARSE_KEYWORDS),
  "hdrcharset",
  "SCHILY.realsize",
]);

/**
 * Returns the PAX records that have no corresponding header field. The other
 * records are dropped, since the user may have changed their fields.
 */
function ownRecords(input: TarInput<unknown>): Outgoing["pax"] {
  const own = [...toMap(input.pax!) ?? []].filter(([keyword]) =>
    !KEYWORDS.has(keyword) && !STORAGE.has(keyword) &&
    !("xattrs" in input && isXattr(keyword))
  );
  return own.length > 0 ? new Map(own) : undefined;
}
