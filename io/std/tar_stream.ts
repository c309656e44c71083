/**
 * The API of `@std/tar/tar-stream`, implemented with Tartan's writer.
 *
 * @module
 */

import { quote } from "../../codec/error.ts";
import type { TarInput } from "../stream/tar_input.ts";
import { type Item, toItem } from "../write/item.ts";
import { tar } from "../write/tar_stream.ts";
import { byteStream } from "./byte_stream.ts";
import type { TarStreamOptions } from "./limits.ts";

export {
  assertValidLinkname,
  assertValidPath,
  assertValidTarStreamOptions,
  type TarStreamOptions,
} from "./limits.ts";

/** The type of the chunks that are written. */
export type Uint8Array_ = ReturnType<Uint8Array["slice"]>;

/** A file to write. */
export interface TarStreamFile {
  /** Always `"file"`. */
  type: "file";
  /** The file's name, which is stored exactly as it is given. */
  path: string;
  /** The exact number of bytes that `readable` must produce. */
  size: number;
  /** The file's content. */
  readable: ReadableStream<Uint8Array>;
  /** The mode, the owner and the time. */
  options?: TarStreamOptions | undefined;
}

/** A directory to write. */
export interface TarStreamDir {
  /** Always `"directory"`. */
  type: "directory";
  /** The directory's name, which is stored exactly as it is given. */
  path: string;
  /** The mode, the owner and the time. */
  options?: TarStreamOptions | undefined;
}

/** A symlink to write. */
export interface TarStreamSymlink {
  /** Always `"symlink"`. */
  type: "symlink";
  /** The symlink's name, which is stored exactly as it is given. */
  path: string;
  /** The symlink's target. */
  linkname: string;
  /** The mode, the owner and the time. */
  options?: TarStreamOptions | undefined;
}

/** An entry to write. */
export type TarStreamInput = TarStreamFile | TarStreamDir | TarStreamSymlink;

/**
 * Turns entries into the bytes of an archive, as @std/tar's `TarStream` does. A
 * value that ustar cannot hold, such as a long name, goes into a PAX record.
 *
 * ```ts
 * import { TarStream, type TarStreamInput } from "@tartan/tar/std/tar-stream";
 * import { assertEquals } from "@std/assert";
 *
 * const readable = new Blob(["hello"]).stream();
 * const bytes = ReadableStream.from<TarStreamInput>([{ type: "file", path: "a.txt", size: 5, readable }])
 *   .pipeThrough(new TarStream());
 * assertEquals((await new Response(bytes).bytes()).length, 2048);
 * ```
 */
export class TarStream implements TransformStream<TarStreamInput, Uint8Array_> {
  readonly #readable: ReadableStream<Uint8Array_>;
  readonly #writable: WritableStream<TarStreamInput>;

  /** Creates the stream. There are no options. */
  constructor() {
    const { writable, chunks } = tar<TarStreamInput>(
      { allowUnsafePaths: true },
      toVerbatimItem,
    );
    this.#writable = writable;
    this.#readable = byteStream({
      read: async () => (await chunks.next()).value,
      cancel: (reason) => chunks.cancel(reason),
    });
  }

  /** The output side, which produces the bytes of the archive. */
  get readable(): ReadableStream<Uint8Array_> {
    return this.#readable;
  }

  /** The input side, which accepts the entries to write. */
  get writable(): WritableStream<TarStreamInput> {
    return this.#writable;
  }
}

/**
 * Converts an input to an `Item` for our writer. It uses only the fields that
 * @std/tar uses, and stores the path unchanged.
 */
function toVerbatimItem(input: TarInput): Item {
  const { type, path, size, readable, linkname, options } = input;
  const content = type === "file"
    ? { size, readable }
    : type === "symlink"
    ? { linkname }
    : {};
  const item = toItem({ type, path, options, ...content } as TarInput);
  const { header } = item;
  header.path = path;
  header.isVerbatim = true;
  // Our writer could store a symlink with an empty target, or other entry
  // types. We reject both, to match @std/tar.
  const isMistaken = type === "symlink" && !linkname ||
    type !== "file" && type !== "directory" && type !== "symlink";
  if (!isMistaken) return item;
  throw new TypeError(
    `Cannot write ${
      quote(path)
    }: give a file, a directory, or a symlink with a linkname`,
  );
}
