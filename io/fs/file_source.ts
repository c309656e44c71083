import { quote, TarError } from "../../codec/error.ts";
import type { Chunks } from "../stream/byte_reader.ts";
import { RangeChunks, type RangeSource } from "../source/ranges.ts";
import { File, readSpecial, type Stat, stat, typeOf } from "./system.ts";

/**
 * A file's path as a source for `openTar`, `readTar` or `detectTar`. It holds
 * no handle, so there is nothing to close, and a read fails if the file has
 * changed since.
 *
 * ```ts
 * import { openTar } from "@tartan/tar";
 * import { fileSource } from "@tartan/tar/fs";
 * import { assertEquals } from "@std/assert";
 *
 * const archive = await openTar(fileSource("fixtures/gnu.tar"));
 * const entry = await archive.get("tree/hello.txt");
 * assertEquals(await entry?.text(), "hello\n");
 * ```
 */
export function fileSource(path: string): RangeSource {
  const first = stat(path);
  if (typeOf(first) !== "file") {
    const message = `Cannot seek in ${quote(path)}: it is not a regular file`;
    throw new TarError("not-seekable", message, { path });
  }
  const read = (offset: number, length: number): Uint8Array => {
    const file = new File(path, "r");
    try {
      if (!isSame(first, file.stat())) {
        const message = `Cannot read ${
          quote(path)
        }: it has changed; open it again`;
        throw new TarError("io", message, { path });
      }
      const bytes = new Uint8Array(length);
      return bytes.subarray(0, file.read(bytes, offset));
    } finally {
      file.close();
    }
  };
  return {
    size: first.size,
    read: (offset, length) =>
      Promise.resolve().then(() => read(offset, length)),
  };
}

function isSame(a: Stat, b: Stat): boolean {
  return a.ino === b.ino && a.size === b.size && +a.mtime === +b.mtime;
}

/** The chunks of any file. With `reuse`, each is valid only until the next. */
export function fileChunks(path: string, reuse: boolean): Chunks {
  const found = stat(path);
  if (typeOf(found) !== "file") return readSpecial(path);
  let file: File | undefined;
  // Fresh memory costs more than the read does.
  let buffer = new Uint8Array();
  const read = (offset: number, length: number): Promise<Uint8Array> => {
    if (!reuse || length > buffer.length) buffer = new Uint8Array(length);
    file ??= new File(path, "r");
    const count = file.read(buffer.subarray(0, length), offset, 1);
    return Promise.resolve(buffer.subarray(0, count));
  };
  return new RangeChunks({ size: found.size, read }, 0, () => file?.close());
}
