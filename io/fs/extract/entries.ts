// Takes entries through selection to the disk, and tidies up after them.

import { quote } from "../../../codec/error.ts";
import type { TarMetadata } from "../../../codec/header.ts";
import { overLimit } from "../../../codec/limits.ts";
import { normalName } from "../../../codec/path.ts";
import { ignore } from "../../runtime/abort.ts";
import { IS_WINDOWS } from "../../runtime/host.ts";
import { isSliceOver, nextSlice } from "../../runtime/time_slice.ts";
import { cannotExtract } from "../../select/cannot_extract.ts";
import { WantedNames } from "../../select/members.ts";
import { withoutRoot } from "../../select/safe_path.ts";
import type { ByteReader } from "../../stream/byte_reader.ts";
import { Content, type TarContent } from "../../stream/content.ts";
import { Feed, type Sequence } from "../../stream/feed.ts";
import { CONFIRM } from "../../stream/runs.ts";
import { attributesFor } from "../system/metadata.ts";
import { Destination } from "./destination.ts";
import { Directories } from "./directories.ts";
import { extractFile } from "./files.ts";
import { HardLinks } from "./hard_links.ts";
import type { Job } from "./job.ts";
import type { Layer } from "./layer.ts";
import { Log } from "./log.ts";
import type { ExtractReport } from "./options.ts";
import type { Policy } from "./policy.ts";
import { SecondCore } from "./second_core.ts";
import { extractSpecial } from "./special_files.ts";
import { Symlinks } from "./symlinks.ts";

type Entry = TarMetadata & TarContent;

/** The parts of one extraction. */
interface Parts {
  job: Job;
  members: WantedNames | undefined;
  core: SecondCore | undefined;
  layer: Layer | undefined;
  symlinks: Symlinks;
  hardLinks: HardLinks;
  directories: Directories;
  /** Where the current entry goes, once that is known. */
  path?: string;
}

/** Where entries come from. */
interface Origin {
  /** The bytes, for progress. */
  source?: ByteReader;
  /** The archive, if other calls take some of its entries too. */
  archive?: object;
}

/** Extracts entries into a directory, and closes their sequence if that fails. */
export async function extractEntries(
  sequence: Sequence<Entry>,
  directory: string,
  policy: Policy,
  { source, archive }: Origin = {},
): Promise<ExtractReport> {
  const entries = new Feed(sequence);
  const { limits, passage, fence } = policy;
  const destination = new Destination(directory, limits, passage, fence);
  const log = new Log(policy, source);
  const job: Job = { policy, destination, log, omitted: new Map() };
  const symlinks = new Symlinks(job, archive);
  const hardLinks = new HardLinks(job, symlinks);
  const directories = new Directories(job);
  const core = Array.isArray(sequence)
    ? undefined
    : SecondCore.for(job, source);
  let members: WantedNames | undefined;
  try {
    members = policy.members && new WantedNames(policy.members);
    job.attributes = await attributesFor(policy);
    const layer = policy.layer
      ? new (await import("./layer.ts")).Layer(job, directories)
      : undefined;
    const parts = {
      job,
      members,
      core,
      layer,
      symlinks,
      hardLinks,
      directories,
    };
    // The worker's files came first, and so does any failure among them.
    await addAll(parts, entries).finally(() => core?.drain());
    await hardLinks.finish();
    await symlinks.finish();
    if (policy.fsync) await directories.sync();
    await directories.finish();
    policy.signal?.throwIfAborted();
    log.flush();
  } catch (error) {
    await entries.close(error);
    await symlinks.removeEscaped().catch(ignore);
    await directories.finish().catch(ignore);
    throw error;
  } finally {
    core?.close();
    job.attributes?.close();
  }
  members?.checkFound();
  return log.finish();
}

async function addAll(parts: Parts, entries: Feed<Entry>): Promise<void> {
  const { job } = parts;
  for (let count = 0;; count++) {
    const step = entries.next();
    if ("then" in step) parts.core?.pause();
    const { done, value: entry } = "then" in step ? await step : step;
    job.policy.signal?.throwIfAborted();
    // It is made late, so that input which is no archive leaves nothing behind.
    if (count === 0) job.destination.makeRoot();
    if (done) return;
    if (count >= job.policy.limits.entries) {
      throw overLimit(job.policy.limits, "entries");
    }
    parts.path = undefined;
    try {
      const writing = add(parts, entry);
      if (writing) await writing;
    } catch (error) {
      if (parts.path) job.omitted.set(parts.path, "failed");
      job.log.fail(entry.path, error);
    }
    if (parts.path && parts.hardLinks.awaits(parts.path)) {
      await parts.core?.drain();
      await parts.hardLinks.arrive(parts.path);
    }
    job.log.flush();
    if (isSliceOver()) await nextSlice();
  }
}

function add(parts: Parts, stored: Entry): Promise<void> | void {
  const { job, members } = parts;
  if (members?.has(stored.path) === false) return;
  const entry = job.policy.select(stored);
  if (entry === "filtered") return;
  if (entry === "stripped") return noteStripped(job, stored);
  // A file's header is compared with the archive as its content is read.
  const confirming = stored.type !== "file" && stored instanceof Content &&
    stored[CONFIRM]?.(job.policy.signal);
  if (!confirming) return locate(parts, entry, stored);
  return confirming.then(() => locate(parts, entry, stored));
}

function locate(
  parts: Parts,
  entry: TarMetadata,
  stored: Entry,
): Promise<void> | void {
  const { job, core, layer } = parts;
  const name = job.destination.locate(entry.path);
  if (name === "") {
    // The destination is the caller's, and keeps its own mode and time.
    if (entry.type === "directory") return;
    throw cannotExtract(entry.path, "it would replace the destination itself");
  }
  if (name !== entry.path) noteRename(job, entry.path, name);
  layer?.open(name, entry);
  const path = job.destination.resolve(name);
  const drained = (): Promise<void> => Promise.resolve(core?.drain());
  if (layer?.isWhiteout(name)) {
    return drained().then(() => layer.whiteOut(entry.path, name, path));
  }
  let draining = core?.admit(path, entry);
  const obstacle = layer?.obstacle(name, path, entry);
  if (obstacle) {
    draining = (draining ?? drained()).then(() => layer!.remove(obstacle));
  }
  if (!draining) return place(parts, path, entry, stored);
  return draining.then(() => place(parts, path, entry, stored));
}

function place(
  parts: Parts,
  path: string,
  entry: TarMetadata,
  stored: Entry,
): Promise<void> | void {
  const { job, core, symlinks, hardLinks, directories } = parts;
  if (entry.type === "hardlink" && hardLinks.isRepeat(path, entry)) return;
  symlinks.supersede(path);
  hardLinks.supersede(path);
  if (job.omitted.size > 0) job.omitted.delete(path);
  parts.path = path;
  job.destination.makeParents(path);
  if (job.policy.fsync) directories.touch(path);
  if (job.policy.xattrs) checkXattrs(job, entry);
  switch (entry.type) {
    case "file":
      return extractFile(job, path, entry, stored, core);
    case "directory":
      return directories.add(path, entry);
    case "symlink":
      return symlinks.add(path, entry);
    case "hardlink":
      if (entry.linkPath !== "") return hardLinks.add(path, entry);
      throw cannotExtract(
        path,
        `nothing is left of its target's name, ${quote(stored.linkPath)}`,
        "io",
      );
    default:
      return extractSpecial(job, path, entry);
  }
}

/** An entry that a user gives was read under other limits, or none. */
function checkXattrs({ policy: { limits } }: Job, entry: TarMetadata): void {
  let size = 0;
  for (const value of entry.xattrs?.values() ?? []) size += value.length;
  if (size > limits.metadataSize) {
    throw overLimit(limits, "metadataSize", entry);
  }
}

/** The directories that `strip` is meant to remove go without a warning. */
function noteStripped(job: Job, { path, type }: TarMetadata): void {
  job.log.skip(path, "stripped");
  if (type === "directory") return;
  const statement = `Skipping ${quote(path)}: strip leaves nothing of its name`;
  job.log.warn("skipped", path, statement);
}

function noteRename(job: Job, path: string, to: string): void {
  const root = path.slice(
    0,
    path.length - withoutRoot(path, IS_WINDOWS).length,
  );
  if (root || normalName(path) !== to) job.log.rename(path, to, root);
}
