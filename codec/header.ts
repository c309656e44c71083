import type { Dialect } from "../schema/dialects.ts";

/** The kind of an entry. */
export type EntryType =
  | "file"
  | "directory"
  | "symlink"
  | "hardlink"
  | "character-device"
  | "block-device"
  | "fifo";

/** A tar format. Tartan reads all of them, and writes all except `"star"`. */
export type TarFormat = Dialect | "pax";

/**
 * A region of a sparse file that has data. Bytes outside all extents are holes, which
 * read as zeros.
 */
export interface Extent {
  /** The offset of the region in the file's content. */
  offset: number;
  /** The length of the region in bytes. */
  length: number;
}

/** The metadata of a file, link or directory, in an archive or on disk. */
export interface TarMetadata {
  /**
   * The name as it is stored, without a trailing slash. Bytes that are not UTF-8 become
   * U+DC80 to U+DCFF, and are written back unchanged.
   */
  path: string;
  /**
   * The kind of entry. Contiguous files, sparse files and unknown kinds are all
   * `"file"`.
   */
  type: EntryType;
  /**
   * The size of the content in bytes, holes included. It is 0 for entries that are not
   * files.
   */
  size: number;
  /** The low twelve bits: permissions, setuid, setgid and sticky. */
  mode: number;
  /** The owner's id. */
  uid: number;
  /** The group's id. */
  gid: number;
  /** The owner's name, or `""`. */
  uname: string;
  /** The group's name, or `""`. */
  gname: string;
  /** The target of a link, or `""`. */
  linkPath: string;
  /** When the content last changed. */
  mtime: Date;
  /**
   * `mtime` in nanoseconds. A writer ignores this value unless it falls in the
   * same millisecond as `mtime`.
   */
  mtimeNs: bigint;
  /** When the content was last read. */
  atime?: Date | undefined;
  /** `atime` in nanoseconds. */
  atimeNs?: bigint | undefined;
  /** When the metadata last changed. */
  ctime?: Date | undefined;
  /** `ctime` in nanoseconds. */
  ctimeNs?: bigint | undefined;
  /** A device's major number. */
  devMajor?: number | undefined;
  /** A device's minor number. */
  devMinor?: number | undefined;
  /** The PAX records that apply to the entry, including global records. */
  pax?: ReadonlyMap<string, string> | undefined;
  /** Extended attributes, by name. */
  xattrs?: ReadonlyMap<string, Uint8Array> | undefined;
  /** The regions of a sparse file that have data, in order. */
  sparse?: readonly Extent[] | undefined;
}

/** The header of an entry in an archive. It has the same fields for every dialect. */
export interface TarHeader extends TarMetadata {
  /** The dialect that the entry is stored in. */
  format: TarFormat;
  /**
   * The offset of the entry's first header in the decompressed archive. For the
   * content, see `dataOffset`.
   */
  offset: number;
  /**
   * The offset of a file's content in the decompressed archive. It is `undefined` for a
   * sparse file, and for an entry that is not a file.
   */
  dataOffset?: number | undefined;
}

/** Whether entries of this type have a `linkPath`. */
export function isLink(type: EntryType): boolean {
  return type === "symlink" || type === "hardlink";
}

/** Whether entries of this type have device numbers. */
export function isDevice(type: EntryType): boolean {
  return type === "character-device" || type === "block-device";
}
