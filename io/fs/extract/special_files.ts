import { attributesFor } from "../system/metadata.ts";
import { type Job, omit } from "./job.ts";
import type { Target } from "./record.ts";
import { create } from "./replacing.ts";
import { atPath, fileMode, stamp } from "./stamp.ts";

/** Makes a FIFO or a device, if that is asked for. Otherwise reports it as skipped. */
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
  // Set the time with `lutimes`, as for a symlink: the other call may open the
  // file, which blocks on a FIFO.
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
