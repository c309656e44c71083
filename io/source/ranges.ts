import { cannotRead, messageOf, TarError } from "../../codec/error.ts";
import { type Borrowed, toBytes } from "../stream/bytes.ts";
import type { RangeSource } from "../stream/range_source.ts";

/** The part of `Deno.FsFile` that Tartan uses. */
export interface OpenFile {
  /** The file's bytes, from where it stands. */
  readonly readable: ReadableStream<Uint8Array>;
  /** Says whether it is a regular file, and how large. */
  statSync(): { isFile: boolean; size: number };
  /** Moves to an offset. */
  seekSync(offset: number, whence: number): number;
  /** Reads from where it stands. */
  read(buffer: Uint8Array): Promise<number | null>;
  /** Closes it. */
  close(): void;
}

/** The part of Node's `FileHandle` that Tartan uses. */
export interface NodeFile {
  /** Its descriptor. */
  readonly fd: number;
  /** Says whether it is a regular file, and how large. */
  stat(): Promise<{ isFile(): boolean; size: number }>;
  /** Reads at a position or, with `null`, from where it stands. */
  read(
    buffer: Uint8Array,
    offset: number,
    length: number,
    position: number | null,
  ): Promise<{ bytesRead: number }>;
  /** Closes it. */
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

/** The ranges of a regular file, to read one at a time: it has one cursor. */
export function denoFileRanges(file: OpenFile): RangeSource | undefined {
  const { isFile, size } = statOf(file);
  const read = async (at: number, length: number): Promise<Borrowed> => {
    const bytes = new Uint8Array(length);
    file.seekSync(at, 0);
    return bytes.subarray(0, await file.read(bytes).catch(unreadable) ?? 0);
  };
  return isFile ? { size, read } : undefined;
}

/** Reads one byte or more of a range that lies within the source. */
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
