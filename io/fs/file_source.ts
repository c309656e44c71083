import { cannot } from "../../codec/error.ts";
import type { RangeSource } from "../source/ranges.ts";
import { readInOrder } from "../source/read_ahead.ts";
import type { HttpOptions } from "../source/remote.ts";
import { ByteReader } from "../stream/byte_reader.ts";
import type { Borrowed } from "../stream/bytes.ts";
import { DiskFile } from "./file.ts";
import { absolute, toPath } from "./paths.ts";
import { nodeFs } from "./runtime.ts";
import { fileType, ioError, isUnchanged, stat } from "./system.ts";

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
  const first = stat(path);
  if (fileType(first) !== "file") {
    const why = "it is not a regular file";
    throw cannot("seek in", path, why, { code: "not-seekable" });
  }
  const full = absolute(path);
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
  let buffer = new Uint8Array();
  const read = (offset: number, length: number): Promise<Borrowed> => {
    if (length > buffer.length) buffer = new Uint8Array(length);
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
  return (await import("../source/http.ts")).download(name, options);
}

/** Reads a file, or a pipe or device, whose reads may block. */
function openPath(path: string): ByteReader {
  const type = fileType(stat(path));
  if (type === "directory") {
    throw cannot("read", path, "it is a directory, and not an archive");
  }
  if (type === "file") {
    const file = new DiskFile(path, "r");
    return readFile(file, () => file.close());
  }
  let stream: AsyncIterable<Borrowed> & { destroy(): void } | undefined;
  async function* chunks(): AsyncGenerator<Borrowed> {
    try {
      yield* stream = nodeFs().createReadStream(path);
    } catch (cause) {
      throw ioError("read", path, cause);
    }
  }
  return new ByteReader(chunks(), { close: () => stream?.destroy() });
}
