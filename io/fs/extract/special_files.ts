import type { TarMetadata } from "../../../codec/header.ts";
import { attributesFor } from "../system/metadata.ts";
import { create, type Job, omit } from "./job.ts";
import { atPath, stamp } from "./stamp.ts";

/** Makes a FIFO or a device, if that is asked for, and else reports it. */
export async function extractSpecial(
  job: Job,
  path: string,
  entry: TarMetadata,
): Promise<void> {
  const { specialFiles, triesSpecialFiles, preserveModes } = job.policy;
  if (triesSpecialFiles) {
    job.attributes ??= await attributesFor({ specialFiles: true }).catch(
      () => undefined,
    );
  }
  const { attributes } = job;
  if (!attributes || !(specialFiles || triesSpecialFiles)) {
    return omit(job, path, "special-file");
  }
  if (!create(job, path, entry, (at) => attributes.makeSpecial(at, entry))) {
    return;
  }
  // Set the time with `lutimes`, as for a symlink: the other call may open the
  // file, which blocks on a FIFO.
  const target = atPath(job.destination.full(path), true);
  stamp(job, target, entry, preserveModes ? entry.mode & 0o7777 : undefined);
  job.log.count("files");
  job.log.emit("file-start", entry);
  job.log.emit("file-end", entry);
}
