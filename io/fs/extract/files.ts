import type { TarMetadata } from "../../../codec/header.ts";
import type { Bytes } from "../../stream/bytes.ts";
import {
  AT_HAND,
  Content,
  lengthOf,
  type Run,
  RUNS,
  type TarContent,
} from "../../stream/content.ts";
import { isSliceOver, nextSlice } from "../../stream/time_slice.ts";
import { parentOf } from "./destination.ts";
import type { Extraction } from "./job.ts";
import {
  blameOn,
  errno,
  File,
  find,
  quietly,
  syncDirectory,
  unlink,
} from "../system.ts";
import type { WriteBehind } from "../write_behind.ts";

/** A body up to this size is gathered first, and written in one go. */
const SMALL = 2 ** 16;
const MAX_WRITE = 2 ** 20;

/** Writes a file. Where its body is small and at hand, that is synchronous. */
export function extractFile(
  job: Extraction,
  path: string,
  entry: TarMetadata,
  content: TarContent,
  behind: WriteBehind,
): Promise<void> | undefined {
  if (!(content instanceof Content)) {
    // Only a pipe can be told to stop waiting for someone else's stream.
    const { signal } = job.options;
    return writeRuns(
      job,
      path,
      entry,
      content.readable.pipeThrough(new TransformStream(), { signal }),
    );
  }
  const room = Math.min(SMALL, job.options.limits?.bufferSize ?? SMALL);
  if (content.size > room || content.sparse || job.options.fsync) {
    return writeRuns(job, path, entry, content[RUNS]());
  }
  const write = (bytes: Bytes): undefined => {
    if (!behind.take(path, entry, bytes)) writeSmall(job, path, entry, bytes);
  };
  const bytes = content[AT_HAND]();
  return bytes ? write(bytes) : content.bytes().then(write);
}

// Most files are small and new. Those take their own name at once, which saves
// a look and a rename; nothing waits between their creation and their end.
export function writeSmall(
  job: Extraction,
  path: string,
  entry: TarMetadata,
  bytes: Bytes,
): void {
  const full = job.destination.full(path);
  let file: File;
  try {
    file = new File(full, "wx", entry.mode & 0o777);
  } catch (error) {
    if (errno(error) !== "EEXIST" && !find(full)) throw error;
    if (!job.mayReplace(path)) return;
    file = new File(job.beside(path), "wx", entry.mode & 0o777);
  }
  try {
    job.progress.emit("file-start", entry);
    file.write(bytes, null);
    if (bytes.length > 0) {
      job.progress.emit("file-progress", entry, bytes.length);
    }
    stamp(job, file, entry);
    file.close();
    job.options.signal?.throwIfAborted();
    if (file.path !== full) job.destination.replace(path, file.path);
  } catch (error) {
    throw discard(file, full, error);
  }
  end(job, entry);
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
  if (find(full) && !job.mayReplace(path)) return;
  const file = new File(job.beside(path), "wx", entry.mode & 0o777);
  try {
    progress.emit("file-start", entry);
    let size = 0;
    for await (const run of runs) {
      const length = lengthOf(run);
      if (typeof run === "number") {
        file.truncate(size + run);
        progress.emit("file-progress", entry, run);
      }
      for (
        let at = 0;
        typeof run !== "number" && at < length;
        at += MAX_WRITE
      ) {
        const piece = run.subarray(at, at + MAX_WRITE);
        file.write(piece, size + at);
        progress.emit("file-progress", entry, piece.length);
        if (isSliceOver()) await nextSlice();
        signal?.throwIfAborted();
      }
      size += length;
    }
    stamp(job, file, entry);
    if (fsync) await file.sync().then(() => progress.emit("file-sync", entry));
    file.close();
    signal?.throwIfAborted();
    destination.replace(path, file.path);
  } catch (error) {
    throw discard(file, full, error);
  }
  if (fsync) {
    await syncDirectory(destination.full(parentOf(path)));
    progress.emit("directory-sync", entry);
  }
  end(job, entry);
}

function stamp(job: Extraction, file: File, entry: TarMetadata): void {
  // The owner comes first, since changing it clears setuid.
  const isOwned = job.setOwner(() => file.chown(entry.uid, entry.gid));
  if (job.options.preserveModes) {
    file.chmod(entry.mode & (isOwned ? 0o7777 : 0o777));
  }
  job.setTime(entry, (seconds) => file.setTime(seconds));
}

function end(job: Extraction, entry: TarMetadata): void {
  job.report.files++;
  job.progress.emit("file-end", entry);
}

/** Removes an unfinished file, and gives the error to throw. */
function discard(file: File, full: string, error: unknown): unknown {
  quietly(() => file.close());
  quietly(() => unlink(file.path));
  return blameOn(full, file.path, error);
}
