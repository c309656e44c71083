import type { Dialect } from "../schema/dialects.ts";

/** What an entry is. */
export type EntryType =
  | "file"
  | "directory"
  | "symlink"
  | "hardlink"
  | "character-device"
  | "block-device"
  | "fifo";

/** A dialect of tar. All are read; all but `"star"` are written. */
export type TarFormat = Dialect | "pax";

/** A run of data in a sparse file. What no extent covers is a hole of zeros. */
export interface Extent {
  /** Where in the content the run starts. */
  offset: number;
  /** Its number of bytes. */
  length: number;
}

/** What is known of a file, link or directory, in an archive or on disk. */
export interface TarMetadata {
  /**
   * As stored, without a trailing slash. Bytes that are not UTF-8 become
   * U+DC80 to U+DCFF, and are written back unchanged.
   */
  path: string;
  /** Contiguous, sparse and unknown kinds are files. */
  type: EntryType;
  /** Of the content, holes included; 0 for all but files. */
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
  /** `mtime` in nanoseconds. A writer uses it only where the two agree. */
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
  /** The PAX records in force, global ones included. */
  pax?: ReadonlyMap<string, string> | undefined;
  /** Extended attributes, by name. */
  xattrs?: ReadonlyMap<string, Uint8Array> | undefined;
  /** Where a sparse file has data, in order. */
  sparse?: readonly Extent[] | undefined;
}

/** The flat header of an entry in an archive, whatever its dialect. */
export interface TarHeader extends TarMetadata {
  /** The dialect that the entry is stored in. */
  format: TarFormat;
  /** Where the entry's first header starts, counted after decompression. */
  offset: number;
  /**
   * Where a file's content starts, counted after decompression. It is
   * `undefined` for a sparse file, and for an entry that is not a file.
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
