// Takes entries through selection to the disk, and tidies up after them.

import { quote } from "../../../codec/error.ts";
import type { TarMetadata } from "../../../codec/header.ts";
import { overLimit } from "../../../codec/limits.ts";
import { normalName } from "../../../codec/path.ts";
import { WantedNames } from "../../select/members.ts";
import { cannotExtract } from "../../select/safe_path.ts";
import { Selection } from "../../select/selection.ts";
import type { TarContent } from "../../stream/content.ts";
import { type Feed, ignore } from "../../stream/feed.ts";
import { isSliceOver, nextSlice } from "../../stream/time_slice.ts";
import { Directories } from "./directories.ts";
import { extractFile } from "./files.ts";
import { HardLinks } from "./hard_links.ts";
import type { Extraction } from "./extraction.ts";
import { isAbsolute } from "./link_follower.ts";
import type { ExtractReport } from "./options.ts";
import { extractSpecial } from "./special_files.ts";
import { Symlinks } from "./symlinks.ts";

type Entry = TarMetadata & TarContent;

/** The parts of one extraction. */
interface Parts {
  job: Extraction;
  members: WantedNames | undefined;
  selection: Selection;
  symlinks: Symlinks;
  hardLinks: HardLinks;
  directories: Directories;
  /** Where the current entry goes, once that is known. */
  path?: string;
}

/** `archive` is where the entries come from, if other calls take some too. */
export async function extractEntries(
  job: Extraction,
  entries: Feed<Entry>,
  archive?: object,
): Promise<ExtractReport> {
  const { options } = job;
  const symlinks = new Symlinks(job, archive);
  const hardLinks = new HardLinks(job, symlinks);
  const directories = new Directories(job);
  let members: WantedNames | undefined;
  try {
    members = options.members && new WantedNames(options.members);
    const selection = new Selection(options);
    await job.loadAttributes(options);
    const parts = { job, members, selection, symlinks, hardLinks, directories };
    await addAll(parts, entries);
    await hardLinks.finish();
    await symlinks.finish();
    if (options.fsync) await directories.sync();
    await directories.finish();
    options.signal?.throwIfAborted();
    reportTolerated(job);
  } catch (error) {
    await entries.close(error);
    await symlinks.removeEscaped().catch(ignore);
    await directories.finish().catch(ignore);
    throw error;
  } finally {
    job.attributes?.close();
  }
  members?.checkFound();
  if (job.tolerated.length > 0) throw job.tolerated[0];
  return { ...job.report, bytes: job.progress.bytes };
}

async function addAll(parts: Parts, entries: Feed<Entry>): Promise<void> {
  const { job } = parts;
  for (let count = 0;; count++) {
    const step = entries.next();
    const { done, value: entry } = "then" in step ? await step : step;
    job.options.signal?.throwIfAborted();
    // It is made late, so that input which is no archive leaves nothing behind.
    if (count === 0) job.destination.makeRoot();
    if (done) return;
    if (count >= job.limits.entries) throw overLimit(job.limits, "entries");
    parts.path = undefined;
    try {
      const writing = add(parts, entry);
      if (writing) await writing;
    } catch (error) {
      if (parts.path) job.omitted.set(parts.path, "failed");
      job.fail(entry.path, error);
    }
    reportTolerated(job);
    if (isSliceOver()) await nextSlice();
  }
}

function reportTolerated(
  { options: { onError }, tolerated }: Extraction,
): void {
  while (onError && tolerated.length > 0) onError(tolerated.shift()!);
}

function add(parts: Parts, stored: Entry): Promise<void> | void {
  const { job, members, selection, symlinks, hardLinks, directories } = parts;
  if (members?.has(stored.path) === false) return;
  const entry = job.gnu.select?.(stored) ?? selection.apply(stored);
  if (entry === "filtered") return;
  if (entry === "stripped") return noteStripped(job, stored);
  const name = job.destination.locate(entry.path);
  if (name === "") {
    // The destination is the caller's, and keeps its own mode and time.
    if (entry.type === "directory") return;
    throw cannotExtract(entry.path, "it would replace the destination itself");
  }
  if (name !== entry.path) noteRename(job, entry.path, name);
  const path = job.destination.resolve(name);
  job.destination.makeParents(path);
  if (job.options.fsync) directories.touch(path);
  symlinks.supersede(path);
  hardLinks.supersede(path);
  if (job.omitted.size > 0) job.omitted.delete(path);
  parts.path = path;
  if (job.options.xattrs) checkXattrs(job, entry);
  switch (entry.type) {
    case "file":
      return extractFile(job, path, entry, stored);
    case "directory":
      return directories.add(path, entry);
    case "symlink":
      return symlinks.add(path, entry);
    case "hardlink":
      return hardLinks.add(path, entry);
    default:
      return extractSpecial(job, path, entry);
  }
}

/** An entry that a user gives was read under other limits, or none. */
function checkXattrs({ limits }: Extraction, entry: TarMetadata): void {
  let size = 0;
  for (const value of entry.xattrs?.values() ?? []) size += value.length;
  if (size > limits.metadataSize) {
    throw overLimit(limits, "metadataSize", entry);
  }
}

/** The directories that `strip` is meant to remove go without a warning. */
function noteStripped(job: Extraction, { path, type }: TarMetadata): void {
  job.skip(path, "stripped");
  if (type === "directory") return;
  const message = `Skipping ${quote(path)}: strip leaves nothing of its name`;
  job.options.onWarning?.({ code: "skipped", message, path });
}

function noteRename(job: Extraction, path: string, to: string): void {
  const hasRoot = isAbsolute(path);
  if (!hasRoot && normalName(path) === to) return;
  job.report.renamed.push({ path, to });
  const why = hasRoot ? "it is absolute" : "the disk cannot take its name";
  const message = `Extracting ${quote(path)} as ${quote(to)}: ${why}`;
  job.options.onWarning?.({ code: "renamed", message, path });
}
