// The entries that a user gives to a writer or to `extractEntries`. The readers'
// entries make such inputs too, by their `with` method.

import type { EntryType, TarHeader, TarMetadata } from "../../codec/header.ts";
import type { TarContent } from "./content.ts";
import type { RangeSource } from "./range_source.ts";

/** The content of a file to write. */
export type TarBody =
  | string
  | ArrayBufferView
  | ArrayBuffer
  | Blob
  | ReadableStream<Uint8Array>
  | AsyncIterable<Uint8Array>
  | RangeSource
  | Pick<TarContent, "bytes" | "text"> & {
    readonly readable?: TarContent["readable"] | undefined;
  };

/** Any of an entry's fields, and new content, as `with` takes them. */
export type EntryChanges<Body = TarBody> =
  & {
    [Field in Exclude<keyof TarHeader, "pax" | "xattrs">]?:
      | TarHeader[Field]
      | undefined;
  }
  & {
    body?: Body | undefined;
    pax?: ReadonlyMap<string, string> | Record<string, string> | undefined;
    xattrs?:
      | ReadonlyMap<string, Uint8Array>
      | Record<string, Uint8Array>
      | undefined;
  };

/**
 * An entry to write: a `path`, a `linkPath` if it is a link, and any other
 * fields of a header. The defaults are owner 0, mode 644 (755 for a directory,
 * 777 for a symlink) and the present time.
 */
export type TarInput<Body = TarBody> =
  & EntryChanges<Body>
  & {
    path: string;
    // These three fields are @std/tar's. Its `options.mtime` is in seconds.
    readable?: ReadableStream<Uint8Array> | undefined;
    linkname?: string | undefined;
    options?:
      | { [Field in "mode" | "uid" | "gid" | "mtime"]?: number | undefined }
        & {
          [Field in "uname" | "gname" | "devmajor" | "devminor"]?:
            | string
            | undefined;
        }
      | undefined;
  }
  & (
    | { type?: Exclude<EntryType, "symlink" | "hardlink"> | undefined }
    | { type: EntryType; linkPath: string }
    | { type: "symlink"; linkname: string }
  );

/** Entries to write, which may arrive over time. */
export type TarInputs =
  | Iterable<TarInput>
  | AsyncIterable<TarInput>
  | ReadableStream<TarInput>;

/** A file of a tree that has several names, or that the tree may give twice. */
export interface Inode {
  /** Equal only for names of one file. */
  readonly id: string;
  /** The file's entry, with its content. */
  entry(): TarInput;
}

/** Fields that our own entries carry, so that their hard links stay right. A spread keeps them. */
export interface Lineage {
  /** Set by `readTree`. */
  inode?: Inode;
  /** Set by `with`: the entry that it was called on. */
  original?: TarMetadata;
  /** Set by `with`: the changes that it was given. */
  changes?: EntryChanges;
}

/** A map of records or attributes, or `undefined` if there are none. */
export function toMap<T>(
  values: ReadonlyMap<string, T> | Record<string, T>,
): ReadonlyMap<string, T> | undefined {
  const map = values instanceof Map ? values : new Map<string, T>(
    Symbol.iterator in values
      ? values as Map<string, T>
      : Object.entries(values),
  );
  return map.size > 0 ? map : undefined;
}
