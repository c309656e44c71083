import { cannot } from "../../../codec/error.ts";
import type { HttpOptions } from "../../http/remote.ts";
import { webUrl } from "../../http/web_url.ts";
import { closingOnError } from "../../runtime/abort.ts";
import { readInOrder } from "../../source/in_order.ts";
import type { Input } from "../../source/input.ts";
import { ByteReader } from "../../stream/byte_reader.ts";
import { type Borrowed, isA } from "../../stream/bytes.ts";
import type { RangeSource } from "../../stream/range_source.ts";
import { fileType, isUnchanged, stat } from "./calls.ts";
import { DiskFile } from "./file.ts";
import { absolute, blaming, filePath, toPath } from "./paths.ts";
import type { Pipe } from "./pipe.ts";

/**
 * Creates a source from a file's path. Pass it to any reader, or use it as a
 * `body` for a writer. The source keeps no file open, so there is nothing to
 * close. A read fails if the file has changed since this call.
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
    get size(): number {
      // A file in /proc reports size 0, and yet has content. We check for that
      // here, since `read` is never called on a source of size 0.
      if (first.size > 0 || read(0, 1).length === 0) return first.size;
      throw cannot("read", path, "its size is unknown; open it as a stream", {
        code: "not-seekable",
      });
    },
    read: (offset, length) =>
      Promise.resolve().then(() => read(offset, length)),
  };
}

/** Reads a regular file from its start, through one buffer. `check` runs after each read. */
export function fileBytes(file: DiskFile, check?: () => void): ByteReader {
  const { size } = file.stat();
  // Reuse one buffer, since allocating memory costs more than the read does.
  const buffer = new Uint8Array(Math.min(size, 2 ** 20));
  const read = (offset: number, length: number): Promise<Borrowed> => {
    const count = file.read(buffer.subarray(0, length), offset, 1);
    check?.();
    return Promise.resolve(buffer.subarray(0, count));
  };
  return readInOrder({ size, read });
}

/**
 * Wraps an open file as an `Input`. Releasing the input closes the file. A
 * second pass over the input fails if the file has changed.
 */
export function fileInput(file: DiskFile): Input {
  const release = (): void => file.close();
  return closingOnError(file, () => {
    const first = file.stat();
    const check = (): void => {
      if (isUnchanged(first, file.stat())) return;
      throw cannot("read", file.name, "it has changed; try again");
    };
    const reopen = (): ByteReader => fileBytes(file, check);
    return { bytes: fileBytes(file), reopen, isStable: true, release };
  });
}

/** Whether a source is a path or a URL, which {@link openNamed} opens. */
export function isNamed(source: unknown): source is string | URL {
  return typeof source === "string" || isA(source, "URL");
}

/** Opens a path, a `file:` URL or a web address. A path is relative to `base`. */
export async function openNamed(
  name: string | URL,
  options: HttpOptions,
  base?: string,
): Promise<Input> {
  const url = webUrl(name);
  if (!url) return openPath(toPath(name), base);
  const { download } = await import("../../http/download.ts");
  return await download(url, options);
}

function openPath(path: string, base?: string): Input {
  const full = absolute(path, base);
  const type = fileType(blaming(path, full, () => stat(full)));
  if (type === "directory") {
    throw cannot("read", path, "it is a directory, and not an archive");
  }
  filePath(path);
  if (type === "file") {
    return fileInput(new DiskFile(full, "r", { name: path }));
  }
  return { bytes: readPipe(full) };
}

/** Reads a pipe or a device, whose reads may block. */
function readPipe(full: string): ByteReader {
  const closed = new AbortController();
  let pipe: Pipe | undefined;
  async function* chunks(): AsyncGenerator<Borrowed> {
    const { Pipe } = await import("./pipe.ts");
    closed.signal.throwIfAborted();
    pipe = new Pipe(full, "read", closed.signal);
    const buffer = new Uint8Array(2 ** 16);
    while (true) {
      const count = await pipe.read(buffer);
      if (count === 0) return;
      yield buffer.subarray(0, count);
    }
  }
  const close = (): void => {
    closed.abort();
    pipe?.close();
  };
  return new ByteReader(chunks(), { close });
}
