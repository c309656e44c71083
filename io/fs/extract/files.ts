import { quote } from "../../../codec/error.ts";
import type { TarMetadata } from "../../../codec/header.ts";
import { overLimit } from "../../../codec/limits.ts";
import { parentOf } from "../../../codec/path.ts";
import { onAbort } from "../../runtime/abort.ts";
import { errno } from "../../runtime/errors.ts";
import { isSliceOver, nextSlice } from "../../runtime/time_slice.ts";
import { cannotExtract } from "../../select/cannot_extract.ts";
import { ByteReader } from "../../stream/byte_reader.ts";
import type { Borrowed } from "../../stream/bytes.ts";
import { Content, type TarContent } from "../../stream/content.ts";
import { Feed } from "../../stream/feed.ts";
import { lengthOf, READ_NOW, type Run, RUNS } from "../../stream/runs.ts";
import { readRuns } from "../pack/file_content.ts";
import { find, quietly } from "../system/calls.ts";
import { DiskFile, syncDirectory } from "../system/file.ts";
import { describe } from "../system/metadata.ts";
import { SMALL } from "./batch.ts";
import { type Job, keepsExisting } from "./job.ts";
import { stamp } from "./stamp.ts";
import * as system from "../system/calls.ts";

/** Writes a file. Where its body is small and buffered, that is synchronous. */
export function extractFile(
  job: Job,
  path: string,
  entry: TarMetadata,
  content: TarMetadata & TarContent,
  core?: { write(path: string, entry: TarMetadata, bytes: Borrowed): void },
): Promise<void> | void {
  const { size, sparse } = content;
  checkSize(job, path, size, size);
  if (!(content instanceof Content)) {
    return writeRuns(job, path, entry, runsOfStream(job, content));
  }
  const isSmall = size <= Math.min(SMALL, job.policy.limits.bufferSize);
  if (!isSmall || sparse || job.policy.fsync) {
    return writeRuns(job, path, entry, content[RUNS]());
  }
  const bytes = content[READ_NOW]();
  if (bytes && core) return core.write(path, entry, bytes);
  if (bytes) return writeSmallFile(job, path, entry, bytes);
  // Only runs can be stopped midway.
  if (job.policy.signal) return writeRuns(job, path, entry, content[RUNS]());
  return content.bytes().then((bytes) =>
    writeSmallFile(job, path, entry, bytes)
  );
}

/** Checks that a file may come to `size` bytes, `more` of them still to write. */
function checkSize(
  { policy: { limits }, log }: Job,
  path: string,
  size: number,
  more: number,
): void {
  if (size > limits.entrySize) throw overLimit(limits, "entrySize", { path });
  if (log.bytes + more > limits.totalSize) {
    throw overLimit(limits, "totalSize", { path });
  }
}

/** The content of an entry that a user made. */
async function* runsOfStream(
  job: Job,
  { readable, path, size }: TarMetadata & TarContent,
): AsyncGenerator<Run> {
  if (!readable) {
    const why = "it has no readable; give an entry of readTar or openTar";
    throw new TypeError(`Cannot extract ${quote(path)}: ${why}`);
  }
  const input = new ByteReader(readable);
  const stopListening = onAbort(job.policy.signal, (why) => input.close(why));
  try {
    for await (const chunk of input) {
      yield chunk;
      if (input.position > size) break;
    }
  } finally {
    stopListening();
    await input.close();
  }
  if (input.position === size) return;
  const count = `${input.position > size ? "at least " : ""}${input.position}`;
  const why = `its size is ${size}, but its body has ${count} bytes`;
  throw cannotExtract(path, why, "size-mismatch");
}

/** Creates the file for `full`: under that name, or `at` a temporary one. */
function open(job: Job, full: string, entry: TarMetadata, at = full): DiskFile {
  const setsOwner = job.policy.preserveOwners || job.policy.preserveModes;
  const mode = entry.mode & 0o777;
  return new DiskFile(at, "wx", { mode, setsOwner, name: full });
}

// Most files are small and new. Those take their own name at once, which saves
// a look and a rename; nothing waits between their creation and their end.
export function writeSmallFile(
  job: Job,
  path: string,
  entry: TarMetadata,
  bytes: Borrowed,
): void {
  const full = job.destination.full(path);
  let file: DiskFile;
  try {
    file = open(job, full, entry);
  } catch (error) {
    if (errno(error) !== "EEXIST" && !find(full)) throw error;
    if (keepsExisting(job, path, entry)) return;
    file = open(job, full, entry, job.destination.beside(path));
  }
  try {
    job.log.emit("file-start", entry);
    file.write(bytes, 0);
    if (bytes.length > 0) {
      job.log.emit("file-progress", entry, bytes.length);
    }
    stampFile(job, file, entry);
    place(job, file, path);
  } catch (error) {
    file.discard();
    throw error;
  }
  job.log.emit("file-end", entry);
}

/** Writes under a temporary name, so that nobody sees the file half done. */
async function writeRuns(
  job: Job,
  path: string,
  entry: TarMetadata,
  runs: AsyncIterable<Run>,
): Promise<void> {
  const { destination, log, policy: { fsync, signal } } = job;
  const full = destination.full(path);
  if (find(full) && keepsExisting(job, path, entry)) return;
  const file = open(job, full, entry, destination.beside(path));
  const feed = new Feed(runs);
  const stopListening = onAbort(signal, (why) => feed.close(why));
  try {
    log.emit("file-start", entry);
    for (let size = 0, step; !(step = await feed.next()).done;) {
      const run = step.value;
      const length = lengthOf(run);
      checkSize(job, path, size + length, length);
      if (typeof run === "number") file.truncate(size + run);
      else file.write(run, size);
      size += length;
      log.emit("file-progress", entry, length);
      if (isSliceOver()) await nextSlice();
      signal?.throwIfAborted();
    }
    stampFile(job, file, entry);
    if (fsync) await file.sync().then(() => log.emit("file-sync", entry));
    place(job, file, path);
  } catch (error) {
    await feed.close(error);
    file.discard();
    throw error;
  } finally {
    stopListening();
  }
  if (fsync) {
    await syncDirectory(destination.full(parentOf(path)));
    log.emit("directory-sync", entry);
  }
  log.emit("file-end", entry);
}

function stampFile(job: Job, file: DiskFile, entry: TarMetadata): void {
  const { preserveModes } = job.policy;
  stamp(job, file, entry, preserveModes ? entry.mode & 0o7777 : undefined);
}

/** Closes a whole file, and gives it its name. */
function place(job: Job, file: DiskFile, path: string): void {
  file.close();
  job.policy.signal?.throwIfAborted();
  if (file.path !== file.name) job.destination.replace(path, file.path);
  job.log.count("files");
}

/** Writes a copy of a file that is in the destination, for a link that is not made. */
export async function copyFile(
  job: Job,
  path: string,
  source: string,
): Promise<void> {
  const full = job.destination.full(source);
  const stat = system.lstat(full);
  const entry = describe(path, stat);
  checkSize(job, path, entry.size, entry.size);
  job.attributes?.read(full, entry);
  // A file that this job made may be closed to its own owner.
  const isClosed = !(stat.mode & 0o400);
  if (isClosed) quietly(() => system.chmod(full, entry.mode | 0o400));
  let file: DiskFile | undefined;
  try {
    file = new DiskFile(full, "r");
    await writeRuns(job, path, entry, readRuns(file, entry));
  } finally {
    file?.close();
    if (isClosed) quietly(() => system.chmod(full, entry.mode));
  }
}
