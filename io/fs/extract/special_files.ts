import { attributesFor } from "../system/metadata.ts";
import { type Job, omit } from "./job.ts";
import type { Target } from "./record.ts";
import { create } from "./replacing.ts";
import { atPath, fileMode, stamp } from "./stamp.ts";

/**
 * Creates a FIFO or a device, if the options allow that. Otherwise reports the
 * entry as skipped.
 */
export async function extractSpecial(job: Job, target: Target): Promise<void> {
  const { specialFiles, triesSpecialFiles } = job.policy;
  const { path, header } = target;
  if (triesSpecialFiles) {
    job.attributes ??= await attributesFor({ specialFiles: true }).catch(() =>
      undefined
    );
  }
  const { attributes } = job;
  if (!attributes || !(specialFiles || triesSpecialFiles)) {
    return omit(job, target, "special-file");
  }
  if (!create(job, target, (full) => attributes.makeSpecial(full, header))) {
    return;
  }
  job.record.place(target, "other");
  // Pass `true` so that the time is set with `lutimes`, as for a symlink.
  // `utime` may open the file, and opening a FIFO blocks.
  stamp(
    job,
    atPath(job.destination.full(path), true),
    header,
    fileMode(job, header),
  );
  job.log.count("files");
  job.log.emit("file-start", header);
  job.log.emit("file-end", header);
}
