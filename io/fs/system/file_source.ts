import { cannot } from "../../../codec/error.ts";
import type { HttpOptions } from "../../http/remote.ts";
import { readInOrder } from "../../source/in_order.ts";
import type { RangeSource } from "../../source/ranges.ts";
import { ByteReader } from "../../stream/byte_reader.ts";
import type { Borrowed } from "../../stream/bytes.ts";
import { fileType, isUnchanged, stat } from "./calls.ts";
import { DiskFile } from "./file.ts";
import { absolute, blaming, filePath, toPath } from "./paths.ts";
import type { Pipe } from "./pipe.ts";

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
export function fileSource(file: string | URL): RangeSource {
  const path = toPath(file);
  const full = absolute(path);
  const first = blaming(path, full, () => stat(full));
  if (fileType(first) !== "file") {
    const why = "it is not a regular file";
    throw cannot("seek in", path, why, { code: "not-seekable" });
  }
  filePath(path);
  const read = (offset: number, length: number): Uint8Array => {
    const file = new DiskFile(full, "r");
    try {
      if (!isUnchanged(first, file.stat())) {
        throw cannot("read", path, "it has changed; open it again");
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

/** Reads a regular file from its start, through one buffer. */
export function readFile(file: DiskFile, close?: () => void): ByteReader {
  // Fresh memory costs more than the read does.
  const buffer = new Uint8Array(2 ** 20);
  const read = (offset: number, length: number): Promise<Borrowed> => {
    const count = file.read(buffer.subarray(0, length), offset, 1);
    return Promise.resolve(buffer.subarray(0, count));
  };
  const { size } = file.stat();
  return readInOrder({ size, read }, { ownership: "borrowed", close });
}

/** Reads what a path, a `file:` URL or a web address names. */
export async function openNamed(
  name: string | URL,
  options: HttpOptions,
): Promise<ByteReader> {
  if (typeof name === "string" || !/^https?:$/.test(name.protocol)) {
    return openPath(toPath(name));
  }
  return (await import("../../http/download.ts")).download(name, options);
}

/** Reads a file, or a pipe or device, whose reads may block. */
function openPath(path: string): ByteReader {
  const full = absolute(path);
  const type = fileType(blaming(path, full, () => stat(full)));
  if (type === "directory") {
    throw cannot("read", path, "it is a directory, and not an archive");
  }
  filePath(path);
  if (type === "file") {
    const file = new DiskFile(full, "r", { name: path });
    return readFile(file, () => file.close());
  }
  const closed = new AbortController();
  let pipe: Pipe | undefined;
  async function* chunks(): AsyncGenerator<Borrowed> {
    const { Pipe } = await import("./pipe.ts");
    closed.signal.throwIfAborted();
    pipe = new Pipe(full, "read", closed.signal);
    const buffer = new Uint8Array(2 ** 16);
    for (let count; (count = await pipe.read(buffer)) > 0;) {
      yield buffer.subarray(0, count);
    }
  }
  const close = (): void => (closed.abort(), pipe?.close());
  return new ByteReader(chunks(), { close });
}
