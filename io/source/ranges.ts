import { cannotRead, messageOf, TarError } from "../../codec/error.ts";
import { type Borrowed, toBytes } from "../stream/bytes.ts";
import type { RangeSource } from "../stream/range_source.ts";

/** The part of `Deno.FsFile` that Tartan uses. */
export interface OpenFile {
  /** The file's bytes, from its current position. */
  readonly readable: ReadableStream<Uint8Array>;
  /** Tells whether the file is a regular file, and its size. */
  statSync(): { isFile: boolean; size: number };
  /** Moves to an offset. */
  seekSync(offset: number, whence: number): number;
  /** Reads from the current position. */
  read(buffer: Uint8Array): Promise<number | null>;
  /** Closes the file. */
  close(): void;
}

/** The part of Node's `FileHandle` that Tartan uses. */
export interface NodeFile {
  /** The file's descriptor. */
  readonly fd: number;
  /** Tells whether the file is a regular file, and its size. */
  stat(): Promise<{ isFile(): boolean; size: number }>;
  /** Reads at a position or, with `null`, from the current position. */
  read(
    buffer: Uint8Array,
    offset: number,
    length: number,
    position: number | null,
  ): Promise<{ bytesRead: number }>;
  /** Closes the file. */
  close(): Promise<void>;
}

/** Throws the error for a file or a Blob that the runtime failed to read. */
export function unreadable(cause: unknown): never {
  throw cannotRead("io", messageOf(cause), { cause });
}

function statOf(file: OpenFile): { isFile: boolean; size: number } {
  try {
    return file.statSync();
  } catch (cause) {
    unreadable(cause);
  }
}

export function blobRanges(blob: Blob): RangeSource {
  const read = (at: number, length: number): Promise<Borrowed> =>
    blob.slice(at, at + length).arrayBuffer().then(toBytes, unreadable);
  return { size: blob.size, read };
}

/**
 * Wraps a regular file as a `RangeSource`, or returns `undefined` for any other
 * kind of file. Reads must not overlap, since the file has a single position.
 */
export function denoFileRanges(file: OpenFile): RangeSource | undefined {
  const { isFile, size } = statOf(file);
  const read = async (at: number, length: number): Promise<Borrowed> => {
    const bytes = new Uint8Array(length);
    file.seekSync(at, 0);
    return bytes.subarray(0, await file.read(bytes).catch(unreadable) ?? 0);
  };
  return isFile ? { size, read } : undefined;
}

/**
 * Reads between 1 and `length` bytes at `offset`. The range must be within the
 * source's size. Throws `truncated` if the source returns no bytes.
 */
export async function readSome(
  source: RangeSource,
  offset: number,
  length: number,
): Promise<Borrowed> {
  const read = await source.read(offset, length);
  const bytes = toBytes(read).subarray(0, length);
  if (bytes.length > 0) return bytes;
  const why = `the source stated a size of ${source.size}, but ends sooner`;
  const message = `Cannot read byte ${offset}: ${why}`;
  throw new TarError("truncated", message, { offset });
}
