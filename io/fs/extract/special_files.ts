import type { TarMetadata } from "../../../codec/header.ts";
import type { Extraction } from "./extraction.ts";
import { atPath, stamp } from "./stamp.ts";

/** Makes a FIFO or a device, if that is asked for, and else reports it. */
export async function extractSpecial(
  job: Extraction,
  path: string,
  entry: TarMetadata,
): Promise<void> {
  const { specialFiles, preserveModes } = job.options;
  if (job.gnu.specialFilesIfPossible) {
    await job.loadAttributes({ specialFiles: true }).catch(() => {});
  }
  const { attributes } = job;
  if (!attributes || !(specialFiles || job.gnu.specialFilesIfPossible)) {
    return job.omit(path, "special-file");
  }
  if (!job.create(path, entry, (at) => attributes.makeSpecial(at, entry))) {
    return;
  }
  // Set the time with `lutimes`, as for a symlink: the other call may open the
  // file, which blocks on a FIFO.
  const target = atPath(job.destination.full(path), true);
  stamp(job, target, entry, preserveModes ? entry.mode & 0o7777 : undefined);
  job.report.files++;
  job.progress.emit("file-start", entry);
  job.progress.emit("file-end", entry);
}
