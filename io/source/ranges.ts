import { messageOf, TarError } from "../../codec/error.ts";
import {
  type Borrowed,
  isBlob,
  isBytes,
  RefillDetector,
  toBytes,
} from "../stream/bytes.ts";
import { Content, type TarContent } from "../stream/content.ts";
import { ignore } from "../stream/feed.ts";

/** Bytes that can be read at any offset. */
export interface RangeSource {
  /** How many bytes there are. */
  readonly size: number;
  /** Reads within `size`. It may give fewer bytes than asked for, but some. */
  read(offset: number, length: number): Promise<Uint8Array>;
}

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

/** Whether a source is a `Deno.FsFile`. */
export function isOpenFile(source: object): source is OpenFile {
  return "seekSync" in source;
}

/** Whether a source is a `FileHandle`. */
export function isNodeFile(source: object): source is NodeFile {
  return "fd" in source && "stat" in source && "read" in source;
}

/** Throws the error for a file or a Blob that the runtime failed to read. */
export function unreadable(cause: unknown): never {
  const message = `Cannot read the archive: ${messageOf(cause)}`;
  throw new TarError("io", message, { cause });
}

/** Views a source as ranges, if it can seek. Reads may overlap in time. */
export function toRanges(source: object): RangeSource | undefined {
  if (isBytes(source)) {
    const read = (at: number, length: number): Promise<Borrowed> =>
      Promise.resolve(toBytes(source).subarray(at, at + length));
    return { size: toBytes(source).length, read };
  }
  if (isBlob(source)) {
    const read = (at: number, length: number): Promise<Borrowed> =>
      source.slice(at, at + length).arrayBuffer().then(toBytes, unreadable);
    return { size: source.size, read };
  }
  if (source instanceof Content && "slice" in source) {
    const entry = source as { slice(start: number, end: number): TarContent };
    const read = (at: number, length: number): Promise<Borrowed> =>
      entry.slice(at, at + length).bytes();
    return { size: source.size, read };
  }
  if (isOpenFile(source)) return openFileRanges(source);
  if ("read" in source && "size" in source) {
    return usersRanges(source as RangeSource);
  }
}

/** Views a `FileHandle` as ranges, if it is a regular file. */
export async function nodeFileRanges(
  file: NodeFile,
): Promise<RangeSource | undefined> {
  const stat = await file.stat().catch(unreadable);
  const read = async (at: number, length: number): Promise<Borrowed> => {
    const bytes = new Uint8Array(length);
    const done = await file.read(bytes, 0, length, at).catch(unreadable);
    return bytes.subarray(0, done.bytesRead);
  };
  return stat.isFile() ? { size: stat.size, read } : undefined;
}

/** Makes the calls of `read` take turns. */
function inTurns(read: RangeSource["read"]): RangeSource["read"] {
  let last: Promise<unknown> = Promise.resolve();
  return (offset, length) => {
    const result = last.then(() => read(offset, length));
    last = result.catch(ignore);
    return result;
  };
}

function openFileRanges(file: OpenFile): RangeSource | undefined {
  const { isFile, size } = file.statSync();
  // The file has one cursor.
  const read = inTurns(async (offset, length) => {
    const bytes = new Uint8Array(length);
    file.seekSync(offset, 0);
    return bytes.subarray(0, await file.read(bytes).catch(unreadable) ?? 0);
  });
  return isFile ? { size, read } : undefined;
}

/** While the source may be refilling a buffer, reads take turns and are copied. */
function usersRanges(source: RangeSource): RangeSource {
  const detector = new RefillDetector();
  const readWithCare = inTurns(async (offset, length) => {
    const bytes = toBytes(await source.read(offset, length));
    detector.add(bytes);
    return bytes.slice(0, length);
  });
  return {
    size: source.size,
    read: (offset, length) =>
      detector.mayRefill
        ? readWithCare(offset, length)
        : source.read(offset, length),
  };
}

/** Reads one byte or more of a range that lies within the source. */
export async function readSome(
  source: RangeSource,
  offset: number,
  length: number,
): Promise<Borrowed> {
  const bytes = toBytes(await source.read(offset, length)).subarray(0, length);
  if (bytes.length > 0) return bytes;
  const why = `the source stated a size of ${source.size}, but ends sooner`;
  const message = `Cannot read byte ${offset}: ${why}`;
  throw new TarError("truncated", message, { offset });
}
