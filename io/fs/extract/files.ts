import { quote, type TarError } from "../../../codec/error.ts";
import type { TarMetadata } from "../../../codec/header.ts";
import { parentOf } from "../../../codec/path.ts";
import { cannotExtract } from "../../select/safe_path.ts";
import { ByteReader } from "../../stream/byte_reader.ts";
import type { Borrowed } from "../../stream/bytes.ts";
import {
  Content,
  lengthOf,
  READ_NOW,
  type Run,
  RUNS,
  type TarContent,
} from "../../stream/content.ts";
import { Feed, onAbort } from "../../stream/feed.ts";
import { isSliceOver, nextSlice } from "../../stream/time_slice.ts";
import { DiskFile, syncDirectory } from "../file.ts";
import { blameOn } from "../paths.ts";
import { errno, find, quietly, unlink } from "../system.ts";
import type { Extraction } from "./extraction.ts";
import { stamp } from "./stamp.ts";

/** A body up to this size is gathered first, and written in one go. */
const SMALL = 2 ** 16;

/** Writes a file. Where its body is small and buffered, that is synchronous. */
export function extractFile(
  job: Extraction,
  path: string,
  entry: TarMetadata,
  content: TarMetadata & TarContent,
): Promise<void> | void {
  const { size, sparse } = content;
  job.checkSize(path, size, size);
  if (!(content instanceof Content)) {
    return writeRuns(job, path, entry, runsOfStream(job, content));
  }
  const isSmall = size <= Math.min(SMALL, job.limits.bufferSize);
  if (!isSmall || sparse || job.options.fsync) {
    return writeRuns(job, path, entry, content[RUNS]());
  }
  const bytes = content[READ_NOW]();
  if (bytes) return writeSmallFile(job, path, entry, bytes);
  // Only runs can be stopped midway.
  if (job.options.signal) return writeRuns(job, path, entry, content[RUNS]());
  return content.bytes().then((bytes) =>
    writeSmallFile(job, path, entry, bytes)
  );
}

/** The content of an entry that a user made. */
async function* runsOfStream(
  job: Extraction,
  { readable, path, size }: TarMetadata & TarContent,
): AsyncGenerator<Run> {
  if (!readable) {
    const why = "it has no readable; give an entry of readTar or openTar";
    throw new TypeError(`Cannot extract ${quote(path)}: ${why}`);
  }
  const input = new ByteReader(readable);
  const stopListening = onAbort(job.options.signal, (why) => input.close(why));
  try {
    yield* input;
  } finally {
    stopListening();
    await input.close();
  }
  if (input.position >= size) return;
  const why = `its size is ${size}, but its body has ${input.position} bytes`;
  throw cannotExtract(path, why, "size-mismatch");
}

function create(
  job: Extraction,
  full: string,
  { mode }: TarMetadata,
): DiskFile {
  const setsOwner = job.options.preserveOwners || job.options.preserveModes;
  return new DiskFile(full, "wx", { mode: mode & 0o777, setsOwner });
}

function createBeside(
  job: Extraction,
  path: string,
  entry: TarMetadata,
): DiskFile {
  const temporary = job.destination.beside(path);
  try {
    return create(job, temporary, entry);
  } catch (error) {
    throw blameOn(job.destination.full(path), temporary, error);
  }
}

// Most files are small and new. Those take their own name at once, which saves
// a look and a rename; nothing waits between their creation and their end.
function writeSmallFile(
  job: Extraction,
  path: string,
  entry: TarMetadata,
  bytes: Borrowed,
): void {
  const full = job.destination.full(path);
  let file: DiskFile;
  try {
    file = create(job, full, entry);
  } catch (error) {
    if (errno(error) !== "EEXIST" && !find(full)) throw error;
    if (job.decideOnExisting(path, entry) === "keep") return;
    file = createBeside(job, path, entry);
  }
  try {
    job.progress.emit("file-start", entry);
    file.write(bytes, 0);
    if (bytes.length > 0) {
      job.progress.emit("file-progress", entry, bytes.length);
    }
    stampFile(job, file, full, entry);
    place(job, file, path, full);
  } catch (error) {
    throw discard(file, full, error);
  }
  job.progress.emit("file-end", entry);
}

/** Writes under a temporary name, so that nobody sees the file half done. */
export async function writeRuns(
  job: Extraction,
  path: string,
  entry: TarMetadata,
  runs: AsyncIterable<Run>,
): Promise<void> {
  const { destination, progress, options: { fsync, signal } } = job;
  const full = destination.full(path);
  if (find(full) && job.decideOnExisting(path, entry) === "keep") return;
  const file = createBeside(job, path, entry);
  const feed = new Feed(runs);
  const stopListening = onAbort(signal, (why) => feed.close(why));
  try {
    progress.emit("file-start", entry);
    for (let size = 0, step; !(step = await feed.next()).done;) {
      const run = step.value;
      const length = lengthOf(run);
      job.checkSize(path, size + length, length);
      if (typeof run === "number") file.truncate(size + run);
      else file.write(run, size);
      size += length;
      progress.emit("file-progress", entry, length);
      if (isSliceOver()) await nextSlice();
      signal?.throwIfAborted();
    }
    stampFile(job, file, full, entry);
    if (fsync) await file.sync().then(() => progress.emit("file-sync", entry));
    place(job, file, path, full);
  } catch (error) {
    await feed.close(error);
    throw discard(file, full, error);
  } finally {
    stopListening();
  }
  if (fsync) {
    await syncDirectory(destination.full(parentOf(path)));
    progress.emit("directory-sync", entry);
  }
  progress.emit("file-end", entry);
}

function stampFile(
  job: Extraction,
  file: DiskFile,
  full: string,
  entry: TarMetadata,
): void {
  const { tolerated, options: { preserveModes } } = job;
  stamp(job, file, entry, preserveModes ? entry.mode & 0o7777 : undefined);
  for (let i = 0; i < tolerated.length; i++) {
    tolerated[i] = blameOn(full, file.path, tolerated[i]) as TarError;
  }
}

/** Closes a whole file, and gives it its name. */
function place(
  job: Extraction,
  file: DiskFile,
  path: string,
  full: string,
): void {
  file.close();
  job.options.signal?.throwIfAborted();
  if (file.path !== full) job.destination.replace(path, file.path);
  job.report.files++;
}

/** Removes an unfinished file, and gives the error to throw. */
function discard(file: DiskFile, full: string, error: unknown): unknown {
  quietly(() => file.close());
  quietly(() => unlink(file.path));
  return blameOn(full, file.path, error);
}
