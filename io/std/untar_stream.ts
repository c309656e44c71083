/**
 * The API of `@std/tar/untar-stream`, implemented with Tartan's reader.
 *
 * @module
 */

import { dialectOf, fieldsOf } from "../../codec/dialect.ts";
import type { TarHeader } from "../../codec/header.ts";
import { decodeAscii } from "../../codec/text.ts";
import { DIALECTS } from "../../schema/dialects.ts";
import type { Field, Layout } from "../../schema/layout.ts";
import { TYPE_FLAGS } from "../../schema/type_flags.ts";
import type { StreamEntry } from "../read/entry.ts";
import type { Reader } from "../read/reader.ts";
import { untar } from "../read/untar_stream.ts";
import { ChunkReader, Content } from "../stream/content.ts";
import { byteStream } from "./byte_stream.ts";

/**
 * The header of an entry. Values from GNU long names and PAX records have
 * already replaced the values of the header block.
 */
export interface OldStyleFormat {
  /** The name, without the prefix. */
  name: string;
  /** The permissions. */
  mode: number;
  /** The owner's id. */
  uid: number;
  /** The group's id. */
  gid: number;
  /** The size of the content, holes included. */
  size: number;
  /** The time in whole seconds since 1970. */
  mtime: number;
  /** `"0"` for a file, `"1"` for a hard link, `"2"` for a symlink, `"5"` for a directory, and so on. */
  typeflag: string;
  /** The target of a link. */
  linkname: string;
}

/**
 * The header of an entry in ustar, GNU or star format, which all have user and
 * group names.
 */
export interface PosixUstarFormat extends OldStyleFormat {
  /** All six bytes of the `magic` field, including the final NUL or space. */
  magic: string;
  /** The two bytes after the magic. */
  version: string;
  /** The owner's name. */
  uname: string;
  /** The group's name. */
  gname: string;
  /** A device's major number, as the text stored in the header. */
  devmajor: string;
  /** A device's minor number, as the text stored in the header. */
  devminor: string;
  /** The part of the path before `name`. */
  prefix: string;
}

/** An entry that has been read. */
export interface TarStreamEntry {
  /** The entry's header. */
  header: OldStyleFormat | PosixUstarFormat;
  /** The entry's name, exactly as it is stored. It may be absolute, or contain `..`. */
  path: string;
  /**
   * A file's content. The next entry is not produced until this stream has been
   * read to its end or cancelled.
   */
  readable?: ReadableStream<Uint8Array> | undefined;
}

/**
 * Turns the bytes of an archive into entries, as @std/tar's `UntarStream` does. It
 * also reads long names, PAX records, sparse files, gzip and zstd.
 *
 * ```ts
 * import { UntarStream } from "@tartan/tar/std/untar-stream";
 *
 * const file = await Deno.open("fixtures/gnu.tar.gz");
 * for await (const entry of file.readable.pipeThrough(new UntarStream())) {
 *   console.log(entry.path, entry.header.size);
 *   await entry.readable?.cancel();
 * }
 * ```
 */
export class UntarStream
  implements TransformStream<Uint8Array, TarStreamEntry> {
  readonly #readable: ReadableStream<TarStreamEntry>;
  readonly #writable: WritableStream<Uint8Array>;

  /** Creates the stream. There are no options. */
  constructor() {
    const { readable, writable } = untar({ unread: "wait" }, toStdEntry);
    this.#readable = readable;
    this.#writable = writable;
  }

  /** The output side, which produces the entries. */
  get readable(): ReadableStream<TarStreamEntry> {
    return this.#readable;
  }

  /**
   * The input side, which accepts the bytes of an archive, compressed or not.
   */
  get writable(): WritableStream<Uint8Array> {
    return this.#writable;
  }
}

function toStdEntry(entry: StreamEntry, reader: Reader): TarStreamEntry {
  const { storedPath: path, block } = reader.memberOf(entry);
  const header = stdHeader(entry, path, block);
  if (entry.type !== "file") return { path, header };
  const body = Content.open(entry);
  const chunks = new ChunkReader(body);
  const readable = byteStream({
    readNow: () => chunks.readNow(),
    read: async () => chunks.isDone ? undefined : await chunks.read(),
    cancel: (reason) => body.cancel(reason),
  });
  return { path, header, readable };
}

function stdHeader(
  entry: TarHeader,
  path: string,
  block: Uint8Array,
): TarStreamEntry["header"] {
  const { uid, gid, size, linkPath: linkname, uname, gname } = entry;
  const mtime = Math.floor(+entry.mtime / 1000);
  const fields = fieldsOf(block);
  // Some writers store the file type in the high bits of the mode. @std/tar
  // keeps those bits, so we use the raw field.
  const mode = fields.mode.read(block) || entry.mode;
  const typeflag = TYPE_FLAGS[entry.type];
  const layout: Layout = DIALECTS[dialectOf(block)].layout;
  if (!layout.magic) {
    return { name: path, mode, uid, gid, size, mtime, typeflag, linkname };
  }
  const stored = fields.prefix?.read(block) ?? "";
  // A long name or a PAX record replaces both `prefix` and `name`, so we keep
  // the stored prefix only if the path still starts with it.
  const prefix = stored !== "" && path.startsWith(`${stored}/`) ? stored : "";
  const name = prefix === "" ? path : path.slice(prefix.length + 1);
  const magic = rawText(block, layout.magic);
  const version = rawText(block, layout.version);
  const devmajor = rawText(block, layout.devmajor).replaceAll("\0", "");
  const devminor = rawText(block, layout.devminor).replaceAll("\0", "");
  return {
    name,
    mode,
    uid,
    gid,
    size,
    mtime,
    typeflag,
    linkname,
    magic,
    version,
    uname,
    gname,
    devmajor,
    devminor,
    prefix,
  };
}

/**
 * Returns a short field as a string with one character per byte, including any
 * NULs.
 */
function rawText(block: Uint8Array, { offset, width }: Field): string {
  return decodeAscii(block, offset, width);
}
