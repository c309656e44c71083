// We create a hard link only to a file that this job wrote. What happens
// depends on the state of the link's target:
//
// - It is on disk: we create the link, or a copy if the file system has no hard
//   links.
// - It is later in the archive: the link is deferred until then.
// - It was not selected, or has been overwritten: the link is written as a file
//   with the target's content. An open archive or a directory tree provides the
//   content immediately. Any other source is read a second time at the end.
// - It was skipped or has failed: the link is skipped or fails too.
//
// `layer` and `extractEntry` may also link to a file that existed before the
// job.

import { factsOf, quote, type TarError } from "../../../codec/error.ts";
import type { EntryType, TarMetadata } from "../../../codec/header.ts";
import { components, isSameName } from "../../../codec/path.ts";
import { abortable } from "../../runtime/abort.ts";
import { failedWith } from "../../runtime/errors.ts";
import { IS_WINDOWS, probe } from "../../runtime/host.ts";
import { cannotExtract } from "../../select/cannot_extract.ts";
import type { Choice } from "../../select/selection.ts";
import { withRoom } from "../../stream/bytes.ts";
import { Identities } from "../../write/identities.ts";
import { findFile, Rewrites } from "../../write/linked_file.ts";
import { fileType, find } from "../system/calls.ts";
import type { Directories } from "./directories.ts";
import type { FileWorker } from "./file_worker.ts";
import type { Files } from "./files.ts";
import { attempt, type Job, omit, targetFailed } from "./job.ts";
import { isAbsolute } from "./link_follower.ts";
import type { Target } from "./record.ts";
import { create, mayReplace } from "./replacing.ts";
import { readAgain } from "./second_reading.ts";
import { type Arrival, arrivalOfItem, type Supply } from "./supply.ts";
import type { Symlinks } from "./symlinks.ts";
import * as system from "../system/calls.ts";

/**
 * The error codes which mean that the file system does not support this hard
 * link, or that the file has too many links.
 */
const NO_LINKS = [
  "EPERM",
  "ENOTSUP",
  "EOPNOTSUPP",
  "ENOSYS",
  "EMLINK",
  "EXDEV",
];

/** A hard link entry to extract. */
export interface Link extends Target {
  readonly arrival: Arrival;
}

/** The parts of an extraction that links need. */
export interface LinkTools {
  directories: Directories;
  files: Files;
  symlinks: Symlinks;
  worker: FileWorker;
  /** Writes an entry that is not a hard link. */
  write(target: Target, arrival: Arrival): Promise<void> | void;
}

/** Creates the hard links of one extraction. */
export class HardLinks {
  readonly #job: Job;
  readonly #tools: LinkTools;
  readonly #identities: Identities;
  readonly #rewrites = new Rewrites((path, why) =>
    cannotExtract(path, why, "io", { isArchiveFault: false })
  );
  /** The links whose targets have not appeared yet, keyed by entry number. */
  readonly #waiting = new Map<number, Link>();
  /**
   * The entry numbers of links whose target the user has changed, with `map` or
   * `with`, to a path that had not been written yet.
   */
  readonly #redirected = new Set<number>();
  /**
   * The links whose content must come from a second pass over the source, keyed
   * by the entry number of their target file.
   */
  readonly #withoutFile = new Map<number, Link[]>();
  /**
   * Indexed by entry number: 1 if the user provided the file's content, so that
   * it is not in any archive or directory tree.
   */
  #isRewritten = new Uint8Array();
  /**
   * The links that were written as files, with content fetched from an open
   * archive or a directory tree. Maps the content's id to the file's entry
   * number, so that later links can link to that file.
   */
  readonly #byId = new Map<string, number>();

  constructor(job: Job, tools: LinkTools) {
    this.#job = job;
    this.#tools = tools;
    this.#identities = new Identities(job.record.model);
  }

  /**
   * Adds an entry of any type to the link model, whether or not it was
   * selected. Returns the entry's number.
   */
  note(arrival: Arrival, choice: Choice | undefined): number {
    const { model, written } = this.#job.record;
    const { sourcePath, original } = arrival;
    const header = choice?.header ?? arrival.header;
    if (header.type !== "hardlink") {
      if (arrival.isRewritten) {
        this.#rewrites.noteFile(arrival);
        this.#isRewritten = withRoom(this.#isRewritten, model.length + 1);
        this.#isRewritten[model.length] = 1;
      }
      this.#identities.note(model.length, arrival);
      return model.addFile(sourcePath);
    }
    const stored = original.type === "hardlink"
      ? original.linkPath
      : header.linkPath;
    const isRedirected = choice?.isRedirected ||
      arrival.header.linkPath !== original.linkPath;
    if (!isRedirected) {
      return model.addLink(
        sourcePath,
        stored,
        this.#identities.testFor(arrival, stored),
      );
    }
    const named = probe(() => written.entryAt(this.#targetPath(header)));
    if (named === undefined) this.#redirected.add(model.length);
    const isOther = named !== undefined &&
      !isSameName(model.nameOf(named), stored);
    return model.addLink(sourcePath, isOther ? named : stored);
  }

  async add(link: Link, supply: Supply): Promise<void> {
    const { record, policy } = this.#job;
    const file = record.model.fileOf(link.entry);
    const isRedirected = this.#redirected.has(link.entry);
    if (file !== undefined && !isRedirected) {
      return await this.#make(link, file, supply);
    }
    const path = this.#targetPath(link.header);
    if (policy.linksToDisk && await this.#linkToOldFile(link, path)) return;
    // The target has not been seen. Either it appears later, or the user's code
    // has dropped it. If it was dropped, try to fetch its content now.
    const mayCome = isRedirected || link.arrival.body.findTarget?.()?.isEarly;
    if (!mayCome && await this.#fetchContent(link)) return;
    record.reserve(link);
    this.#waiting.set(link.entry, link);
  }

  /** Whether the most recent entry is the target of any deferred link. */
  get hasResolved(): boolean {
    return this.#waiting.size > 0 &&
      this.#job.record.model.justResolved.length > 0;
  }

  /**
   * Creates the deferred links whose target is the most recent entry. This must
   * happen now, before a later entry can overwrite that target.
   */
  async makeResolved(supply: Supply): Promise<void> {
    const { record } = this.#job;
    await this.#tools.worker.drain();
    for (const entry of record.model.justResolved) {
      const link = this.#waiting.get(entry);
      const file = record.model.fileOf(entry)!;
      if (
        !link ||
        this.#redirected.has(entry) &&
          !record.written.holds(link.header.linkPath, file)
      ) continue;
      this.#waiting.delete(entry);
      await this.#resume(link, () => this.#make(link, file, supply));
    }
  }

  /**
   * Creates the remaining deferred links. For a layer, `lowerFiles` maps the
   * paths of lower-layer files, which a whiteout may have removed, to temporary
   * hard links to those files.
   */
  async finish(
    supply: Supply,
    lowerFiles?: ReadonlyMap<string, string>,
  ): Promise<void> {
    for (const link of this.#waiting.values()) {
      await this.#resume(link, () => this.#makeLast(link, supply, lowerFiles));
    }
    if (this.#withoutFile.size === 0) return;
    const { record, policy } = this.#job;
    const files = [...this.#withoutFile.keys()];
    await readAgain(
      supply,
      files,
      record.model,
      policy.signal,
      async (file, arrival) => {
        for (const link of this.#withoutFile.get(file)!) {
          await this.#resume(link, () => this.#makeFrom(link, file, arrival));
        }
      },
    );
  }

  /**
   * Runs `step` for a deferred link. Does nothing if a later entry with the
   * same path has superseded the link.
   */
  async #resume(link: Link, step: () => Promise<void>): Promise<void> {
    if (!this.#job.record.release(link)) return;
    await attempt(this.#job, link, () => {
      this.#tools.directories.makeParents(link.path);
      return step();
    });
  }

  async #make(link: Link, file: number, supply: Supply): Promise<void> {
    const { record, destination } = this.#job;
    if (this.#giveToWorker(link, file)) return;
    if (this.#tools.worker.has(file)) await this.#tools.worker.drain();
    if (await this.#linkToWritten(link, file)) return;
    const old = find(destination.full(link.path));
    if (old && !mayReplace(this.#job, link, old)) return;
    if (!this.#isRewritten[file] && await this.#fetchContent(link)) return;
    if (!supply.again) throw readOnlyOnce(link);
    record.reserve(link);
    const others = this.#withoutFile.get(file);
    if (others) others.push(link);
    else this.#withoutFile.set(file, [link]);
  }

  #giveToWorker(link: Link, file: number): boolean {
    const { record, policy } = this.#job;
    // The worker only creates real links to regular files. Layers are excluded,
    // since a layer may have removed the target.
    const isPlain = record.isRegular(file) && !record.omissionOf(file) &&
      policy.hardLinks !== "copy" && !policy.layer;
    const source = isPlain && this.#tools.worker.isRunning
      ? record.written.pathOf(file)
      : undefined;
    return source !== undefined &&
      this.#tools.worker.takeLink(link, file, source, async () => {
        if (record.omissionOf(file)) throw targetFailed(link);
        await this.#linkTo(link, source, "file");
      });
  }

  /**
   * Handles a link whose target this job has already written, skipped or failed
   * to write. Returns `false`, and does nothing, if the target is in none of
   * these states or is no longer on disk.
   */
  async #linkToWritten(link: Link, file: number): Promise<boolean> {
    const { record, destination, policy } = this.#job;
    const omission = record.omissionOf(file);
    if (omission === "failed") throw targetFailed(link);
    if (omission) {
      omit(this.#job, link, omission);
      return true;
    }
    const source = record.written.holds(link.path, file)
      ? link.path
      : record.written.pathOf(file);
    if (source === undefined) return false;
    const type = record.isRegular(file) && !policy.layer
      ? "file"
      : fileType(destination.look(source));
    if (type) await this.#linkTo(link, source, type);
    return type !== undefined;
  }

  /**
   * Creates a link to the existing file at `path`, even if this job did not
   * write it. Returns `false` if nothing exists there.
   */
  async #linkToOldFile(link: Link, path: string): Promise<boolean> {
    const { record, destination } = this.#job;
    await this.#tools.worker.drain();
    if (record.hasFailedAt(path)) throw targetFailed(link);
    const type = fileType(destination.look(path));
    if (!type) return false;
    record.model.makeFile(link.entry);
    await this.#linkTo(link, path, type);
    return true;
  }

  /**
   * Extracts a link by fetching its target's content from the open archive or
   * directory tree that the link is from. Returns `false` if the link has no
   * such source.
   */
  async #fetchContent(link: Link): Promise<boolean> {
    const { model } = this.#job.record;
    const found = findFile(link.arrival);
    if (!found) return false;
    this.#rewrites.noteFetch(link.arrival, found);
    if (link.arrival.body.confirm) {
      await abortable(link.arrival.body.confirm(), this.#job.policy.signal);
    }
    if (model.fileOf(link.entry) === undefined) model.makeFile(link.entry);
    const earlier = this.#byId.get(found.id);
    if (earlier !== undefined && await this.#linkToWritten(link, earlier)) {
      return true;
    }
    this.#byId.set(found.id, model.fileOf(link.entry)!);
    await this.#writeAs(link, arrivalOfItem(found.item), link.arrival.header);
    return true;
  }

  /**
   * Creates a link that is still deferred at the end of the archive. Throws if
   * its target cannot be found.
   */
  async #makeLast(
    link: Link,
    supply: Supply,
    lowerFiles?: ReadonlyMap<string, string>,
  ): Promise<void> {
    const { record, policy } = this.#job;
    const path = this.#targetPath(link.header);
    const file = record.model.fileOf(link.entry);
    // If symlinks are followed, the target may have been written under another
    // name than its stored one. So we also look it up by its path on disk.
    const goesByPath = this.#redirected.has(link.entry) ||
      policy.passage !== "never";
    const named = goesByPath ? record.written.entryAt(path) : undefined;
    const isOwnFile = named === undefined
      ? file !== undefined && record.written.pathOf(file) === undefined
      : record.model.fileOf(named) === file;
    if (isOwnFile) return await this.#make(link, file!, supply);
    const source = named === undefined ? lowerFiles?.get(path) : path;
    if (source !== undefined && await this.#linkToOldFile(link, source)) return;
    if (file === undefined && await this.#fetchContent(link)) return;
    throw this.#missingTarget(link, path);
  }

  /**
   * Extracts a link during the second pass over the source. `arrival` is its
   * target. The first link to a target is written as a file with the target's
   * content, and later links point to that file.
   */
  async #makeFrom(link: Link, file: number, arrival: Arrival): Promise<void> {
    if (await this.#linkToWritten(link, file)) return;
    if (arrival.body.lifetime === "stream") throw readOnlyOnce(link);
    try {
      await this.#writeAs(link, arrival, link.arrival.original);
    } catch (error) {
      // The content has been consumed, so mark the target as failed. Its other
      // links then fail too.
      this.#job.record.omit({ ...link, entry: file }, "failed");
      throw error;
    }
  }

  /**
   * Writes `file` at the link's path. The user's changes to the link, which are
   * the differences between `before` and `link.header`, are applied to the file
   * too.
   */
  async #writeAs(
    link: Link,
    file: Arrival,
    before: TarMetadata,
  ): Promise<void> {
    if (file.header.type === "directory") throw targetIsDirectory(link);
    const header = this.#job.policy.chooser.asFile(
      file.header,
      before,
      link.header,
    );
    const target = { path: link.path, header, entry: link.entry };
    // Decide before the content is read, since another link may need it if this
    // one is skipped.
    const old = find(this.#job.destination.full(link.path));
    if (old && !mayReplace(this.#job, target, old)) return;
    await this.#tools.write(target, file);
  }

  /**
   * Creates a hard link to the file at `source`. Copies the file instead if
   * `hardLinks` is "copy" or the file system refuses the link.
   */
  async #linkTo(link: Link, source: string, type: EntryType): Promise<void> {
    const { destination, policy, log } = this.#job;
    // A file that was passed to tar twice is stored the second time as a link
    // to its own name. There is nothing to create for that link.
    if (source === link.path) return log.link(link.header);
    if (type === "directory") throw targetIsDirectory(link);
    const mayCopy = type === "file" || type === "symlink";
    if (mayCopy && policy.hardLinks === "copy") {
      return await this.#copy(link, source, type);
    }
    try {
      this.#link(link, destination.full(source), type);
    } catch (error) {
      if (!mayCopy || !isLinkRefused(error)) throw error;
      const statement = `Copying ${quote(source)} to ${
        quote(link.path)
      }, and so for any other link that the disk refuses`;
      log.warnOnce("copied", "replaced", link.path, statement);
      await this.#copy(link, source, type);
    }
  }

  #link(link: Link, twin: string, type: EntryType): void {
    if (type === "symlink") {
      return this.#tools.symlinks.addTwin(link, twin, "link");
    }
    if (!create(this.#job, link, (full) => system.link(full, twin))) return;
    this.#job.record.place(link, type === "file" ? "regular" : "other");
    this.#job.log.link(link.header);
  }

  #copy(link: Link, source: string, type: EntryType): Promise<void> | void {
    if (type === "file") return this.#tools.files.copy(link, source);
    this.#tools.symlinks.addTwin(
      link,
      this.#job.destination.full(source),
      "copy",
    );
  }

  /** The path on disk that a link's target would have. */
  #targetPath({ path, linkPath }: TarMetadata): string {
    const { destination } = this.#job;
    if (
      linkPath.includes("\0") || components(linkPath, IS_WINDOWS).includes("..")
    ) {
      throw cannotExtract(
        path,
        `its target ${quote(linkPath)} may be outside the destination`,
      );
    }
    return destination.resolve(destination.locate(linkPath));
  }

  #missingTarget(
    { path, header, arrival }: Link,
    targetPath: string,
  ): TarError {
    const { destination, policy } = this.#job;
    const target = `its target ${
      quote(header.linkPath || arrival.header.linkPath)
    }`;
    if (isAbsolute(header.linkPath)) {
      return cannotExtract(path, `${target} is outside the destination`);
    }
    if (fileType(destination.blockerAbove(targetPath)?.stat) === "symlink") {
      return cannotExtract(path, `${target} is behind a symlink`);
    }
    const why = policy.linksToDisk
      ? "has not been extracted; extract that too"
      : "is not among the entries";
    return cannotExtract(path, `${target} ${why}`, "io");
  }
}

function isLinkRefused(error: unknown): boolean {
  // On Windows, libuv reports a disk without hard links, such as exFAT, as EISDIR.
  return factsOf(error).action === "link" &&
    (failedWith(error, ...NO_LINKS) ||
      IS_WINDOWS && failedWith(error, "EISDIR"));
}

function targetIsDirectory({ path, header }: Link): TarError {
  return cannotExtract(
    path,
    `its target ${quote(header.linkPath)} is a directory`,
    "io",
  );
}

function readOnlyOnce({ path, arrival }: Link): TarError {
  const why = `its target ${
    quote(arrival.original.linkPath)
  } was not extracted, and the source cannot be read again`;
  const advice = "extract the target too, or read the archive from a file";
  return cannotExtract(path, why, "io", { advice, isArchiveFault: false });
}
