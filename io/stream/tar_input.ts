// The entries that a user passes to a writer or to `extractEntries`. The `with`
// method of a reader's entry also returns such an input.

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

/**
 * The argument of `with`: any of an entry's fields, and optionally new content.
 */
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

/**
 * Identifies a file on disk that has several names, or that `readTree` may
 * yield twice.
 */
export interface Inode {
  /** Two entries have the same id only if they are the same file. */
  readonly id: string;
  /** The file's entry, with its content. */
  entry(): TarInput;
}

/**
 * Internal fields on the library's own entries, used to keep their hard links
 * correct. They survive a copy such as `{ ...entry }`.
 */
export interface Lineage {
  /** Set by `readTree`. */
  inode?: Inode;
  /** Set by `with`: the entry that it was called on. */
  original?: TarMetadata;
  /** Set by `with`: the changes that it was given. */
  changes?: EntryChanges;
}

/**
 * Converts PAX records or extended attributes to a `Map`. Returns `undefined`
 * if there are none.
 */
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
