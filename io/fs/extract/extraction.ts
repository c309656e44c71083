// The main loop of extraction: reads entries one at a time from a `Supply` (an
// archive or a user's iterable), and writes them to disk.
//
// How an extraction ends:
// - After the last entry, it creates the deferred links, checks the symlinks
//   again, and sets the directories' modes and times.
// - If an entry fails and `onError` is set, it continues with the next entry.
// - On any other error, and on an abort, the current file is discarded and the
//   supply is cancelled. Finished files stay. Symlinks that point outside the
//   destination are still removed, and the directories' modes are still set.

import type { TarError } from "../../../codec/error.ts";
import type { TarMetadata } from "../../../codec/header.ts";
import { normalName } from "../../../codec/path.ts";
import { abortable, ignore, onAbort } from "../../runtime/abort.ts";
import {
  isSliceOver,
  nextSlice,
  startSlice,
} from "../../runtime/time_slice.ts";
import { cannotExtract } from "../../select/cannot_extract.ts";
import type { Choice } from "../../select/selection.ts";
import { attributesFor } from "../system/metadata.ts";
import { absolute, blameOn } from "../system/paths.ts";
import { Aliases } from "./aliases.ts";
import { atomically } from "./atomic.ts";
import { Destination } from "./destination.ts";
import { Directories } from "./directories.ts";
import { FileWorker } from "./file_worker.ts";
import { Files } from "./files.ts";
import { HardLinks } from "./hard_links.ts";
import { type Job, reportOrThrow } from "./job.ts";
import { Layer } from "./layer.ts";
import { Log } from "./log.ts";
import type { ExtractReport } from "./options.ts";
import type { Policy } from "./policy.ts";
import { Quota } from "./quota.ts";
import { JobRecord, type Target } from "./record.ts";
import { checkSameName } from "./replacing.ts";
import { extractSpecial } from "./special_files.ts";
import { Spool } from "./spool.ts";
import type { Arrival, Demand, Supply } from "./supply.ts";
import { Symlinks } from "./symlinks.ts";

/** Opens the source of the entries. Called once the destination is known. */
export type OpenSupply = (demand: Demand) => Promise<Supply> | Supply;

/**
 * Extracts into a directory. With `atomic`, the entries are written to a
 * temporary staging directory first.
 */
export function extractTo(
  directory: string,
  policy: Policy,
  open: OpenSupply,
): Promise<ExtractReport> {
  const root = absolute(directory);
  if (!policy.atomic) return fill(new Destination(root, policy), policy, open);
  return atomically(root, policy, (staging, newRoot) => {
    const destination = new Destination(staging, policy);
    destination.adoptRoot(newRoot);
    const onError = policy.onError &&
      ((error: TarError) =>
        policy.onError!(blameOn(root, staging, error) as TarError));
    return fill(destination, { ...policy, onError }, open);
  });
}

async function fill(
  destination: Destination,
  policy: Policy,
  open: OpenSupply,
): Promise<ExtractReport> {
  startSlice();
  const attributes = await attributesFor(policy);
  const record = new JobRecord();
  const aliases = new Aliases(destination, record);
  const quota = new Quota(policy.limits);
  const job: Job = {
    policy,
    destination,
    record,
    aliases,
    quota,
    log: new Log(policy),
    attributes,
  };
  const spool = new Spool(destination);
  try {
    policy.signal?.throwIfAborted();
    // A layer is read twice so that its whiteouts (deletion markers) are
    // applied first. Skip that if the destination is empty, since there is
    // nothing to delete.
    const isReadTwice = Boolean(policy.layer) && destination.hasContents();
    const supply = await open({ policy, spool, isReadTwice });
    return await new Extraction(job, supply).run(isReadTwice);
  } catch (error) {
    spool.close();
    if (spool.isUsed) destination.unmakeRoot();
    throw error;
  } finally {
    spool.close();
    job.attributes?.close();
  }
}

class Extraction {
  readonly #job: Job;
  #supply: Supply;
  readonly #worker: FileWorker;
  readonly #directories: Directories;
  readonly #files: Files;
  readonly #symlinks: Symlinks;
  readonly #hardLinks: HardLinks;
  readonly #layer: Layer | undefined;

  constructor(job: Job, supply: Supply) {
    this.#job = job;
    this.#supply = supply;
    this.#worker = new FileWorker(job);
    this.#directories = new Directories(job);
    this.#files = new Files(job, this.#worker);
    this.#symlinks = new Symlinks(job, this.#directories, this.#files);
    this.#hardLinks = new HardLinks(job, {
      directories: this.#directories,
      files: this.#files,
      symlinks: this.#symlinks,
      worker: this.#worker,
      write: (target, arrival) => this.#write(target, arrival),
    });
    if (job.policy.layer) this.#layer = new Layer(job, this.#directories);
  }

  async run(isReadTwice: boolean): Promise<ExtractReport> {
    const { policy, log } = this.#job;
    const stopListening = onAbort(policy.signal, (reason) => {
      this.#worker.interrupt();
      return this.#supply.close(reason);
    });
    try {
      if (isReadTwice) {
        await this.#layer!.applyWhiteouts(this.#supply);
        this.#supply = await this.#supply.again!();
      }
      log.source = this.#supply.bytes;
      // Wait for the worker even if `#addAll` fails. The files that it is
      // writing are earlier in the archive, so their errors take precedence.
      await this.#addAll().finally(() => this.#worker.drain());
      await this.#finish();
    } catch (error) {
      await this.#supply.close(error);
      await this.#cleanUp();
      throw error;
    } finally {
      stopListening();
      this.#worker.close();
    }
    if (!policy.isOneOfMany) policy.chooser.finish();
    return log.finish();
  }

  async #addAll(): Promise<void> {
    const { destination, policy, log } = this.#job;
    const supply = this.#supply;
    while (true) {
      const arrival = supply.poll() ??
        await this.#worker.whileWaiting(supply.next());
      try {
        policy.signal?.throwIfAborted();
        // Create the destination only after the first read has succeeded, so
        // that input which is not an archive leaves no empty directory behind.
        destination.makeRoot();
        if (!arrival) return;
        await this.#add(arrival);
      } finally {
        // Cancel the body: if it was skipped or failed halfway, its stream may
        // still be open.
        arrival?.body.cancel(policy.signal?.reason);
      }
      if (this.#hardLinks.hasResolved) {
        await this.#hardLinks.makeResolved(supply);
      }
      log.flush();
      if (isSliceOver()) await nextSlice();
    }
  }

  async #add(arrival: Arrival): Promise<void> {
    const { destination, policy } = this.#job;
    const choice = this.#choose(arrival.header);
    const entry = this.#hardLinks.note(arrival, choice);
    if (!choice) return;
    const { header } = choice;
    let target: Target = { path: header.path, header, entry };
    try {
      // A header from a saved index must be checked against the archive. For a
      // file, that happens when its content is read. For other types, we do it
      // here.
      if (arrival.body.confirm && header.type !== "file") {
        await abortable(arrival.body.confirm(), policy.signal);
      }
      const name = this.#nameOf(header);
      if (name === undefined) return;
      target = { path: destination.resolve(name), header, entry };
      const draining = this.#worker.admit(target);
      if (draining) await draining;
      if (this.#layer) await this.#makeWay(this.#layer, name, target);
      this.#prepare(target);
      const writing = this.#write(target, arrival);
      if (writing) await writing;
    } catch (error) {
      // `Files` has discarded any partial file. With `onError`, the loop goes on.
      reportOrThrow(this.#job, target, error);
    }
  }

  /**
   * Applies the selection options to an entry. Returns `undefined` if the entry
   * is not selected. Even a directory entry that is not selected can restrict
   * the mode of the directory created at its path. In particular, the archive's
   * top directory restricts the destination's mode.
   */
  #choose(stored: TarMetadata): Choice | undefined {
    const { policy: { chooser }, record, log } = this.#job;
    const answer = this.#layer
      ? this.#layer.choose(stored, record.model.length)
      : chooser.choose(stored);
    if (answer === "stripped") log.skipStripped(stored);
    const choice = answer === "stripped" ? undefined : answer;
    if (stored.type === "directory") {
      const path = choice
        ? normalName(choice.header.path)
        : chooser.impliedPath(stored);
      if (path === "") this.#directories.restrictRoot(choice?.header ?? stored);
      else if (path && !choice) this.#directories.restrictImplied(path, stored);
    }
    return choice;
  }

  /**
   * Returns an entry's path relative to the destination. Returns `undefined` if
   * there is nothing to write: the entry is the destination directory itself,
   * or a layer's whiteout marker.
   */
  #nameOf(header: TarMetadata): string | undefined {
    const name = this.#job.destination.locate(header.path);
    if (name === "" && header.type === "directory") return undefined;
    if (name === "") {
      throw cannotExtract(
        header.path,
        "it would replace the destination itself",
      );
    }
    if (name !== header.path) this.#job.log.rename(header.path, name);
    return this.#layer?.open(name, header) === false ? undefined : name;
  }

  async #makeWay(layer: Layer, name: string, target: Target): Promise<void> {
    const obstacle = layer.obstacle(name, target);
    if (obstacle === undefined) return;
    await this.#worker.drain();
    await layer.remove(obstacle);
  }

  /**
   * Checks the limits, cancels any deferred entry for the same path, and
   * creates the entry's parent directories.
   */
  #prepare(target: Target): void {
    const { policy, quota, record } = this.#job;
    quota.addEntry(target.path);
    if (policy.xattrs) quota.checkXattrs(target.header);
    const waiting = record.reservedFor(target.path);
    if (waiting !== undefined) {
      checkSameName(this.#job, target, waiting);
      record.release({ ...target, entry: waiting });
    }
    this.#directories.makeParents(target.path);
  }

  #write(target: Target, arrival: Arrival): Promise<void> | void {
    switch (target.header.type) {
      case "file":
        return this.#files.add(target, arrival.body, arrival.size);
      case "directory":
        return this.#directories.add(target);
      case "symlink":
        return this.#symlinks.add(target);
      case "hardlink":
        return this.#hardLinks.add({ ...target, arrival }, this.#supply);
      default:
        return extractSpecial(this.#job, target);
    }
  }

  async #finish(): Promise<void> {
    const { policy, log } = this.#job;
    await this.#hardLinks.finish(this.#supply, this.#layer?.lowerFiles);
    this.#layer?.close();
    await this.#symlinks.finish();
    if (policy.fsync) await this.#directories.sync();
    await this.#directories.finish();
    policy.signal?.throwIfAborted();
    log.flush();
  }

  /**
   * Cleans up after a failure. Errors here are ignored, so that the original
   * error is the one thrown.
   */
  async #cleanUp(): Promise<void> {
    this.#layer?.close();
    await this.#symlinks.removeEscaped().catch(ignore);
    await this.#directories.finish().catch(ignore);
  }
}
