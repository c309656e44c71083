// A hard link is made only to a file that this job wrote. A link's file is one of:
//
// - on the disk: the link is made, or a copy where the disk has no hard links;
// - still to come: the link waits for it;
// - not extracted, or replaced since: the link gets the content, from an open
//   archive or a tree at once, or else from a second reading at the end;
// - skipped or failed: so is the link.
//
// A layer and `extractEntry` may also link to a file that was there before.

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

/** The error codes of a disk that has no hard links, or whose file has too many. */
const NO_LINKS = [
  "EPERM",
  "ENOTSUP",
  "EOPNOTSUPP",
  "ENOSYS",
  "EMLINK",
  "EXDEV",
];

/** A hard link to make. */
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

/** Makes the hard links of one extraction. */
export class HardLinks {
  readonly #job: Job;
  readonly #tools: LinkTools;
  readonly #identities: Identities;
  readonly #rewrites = new Rewrites((path, why) =>
    cannotExtract(path, why, "io", { isArchiveFault: false })
  );
  /** The links that wait for their targets, by entry. */
  readonly #waiting = new Map<number, Link>();
  /** The links whose targets `map` or `with` has changed to a path that was not written yet. */
  readonly #redirected = new Set<number>();
  /** The links that need a second reading, by their files. */
  readonly #withoutFile = new Map<number, Link[]>();
  /** For each file, 1 if its content is the user's, and is not in any archive or tree. */
  #isRewritten = new Uint8Array();
  /**
   * The links that were written with content from an archive or a tree, by the id of
   * that content.
   */
  readonly #byId = new Map<string, number>();

  constructor(job: Job, tools: LinkTools) {
    this.#job = job;
    this.#tools = tools;
    this.#identities = new Identities(job.record.model);
  }

  /** Adds any entry to the link model, whether or not it was chosen. Returns its number. */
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
    // The target is unknown. Unless it comes later, the user's code has dropped it.
    const mayCome = isRedirected || link.arrival.body.findTarget?.()?.isEarly;
    if (!mayCome && await this.#fetchContent(link)) return;
    record.reserve(link);
    this.#waiting.set(link.entry, link);
  }

  /** Whether the latest entry is the target of some waiting links. */
  get hasResolved(): boolean {
    return this.#waiting.size > 0 &&
      this.#job.record.model.justResolved.length > 0;
  }

  /**
   * Makes the links that waited for the latest entry, before a later entry can replace
   * their file.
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

  /** Makes the links that are left. `lowerFiles` maps the paths that a whiteout removed to their files. */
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

  /** Runs a step for a link that has waited, unless a later entry has taken its path. */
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
    // A layer may have removed the file.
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
   * Handles a link whose file the job has written, skipped or failed to write. Returns
   * `false` for any other link.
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

  /** Links to whatever is at a path. Returns `false` if nothing is. */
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
   * Gets the link's file from its open archive or tree. Returns `false` if the link has
   * neither.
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

  /** Makes a link that has waited until the end of the archive. */
  async #makeLast(
    link: Link,
    supply: Supply,
    lowerFiles?: ReadonlyMap<string, string>,
  ): Promise<void> {
    const { record, policy } = this.#job;
    const path = this.#targetPath(link.header);
    const file = record.model.fileOf(link.entry);
    // A path through a symlink gives a file a second name, so the disk is asked too.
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

  /** Makes a link whose file has been read again. The first such link gets the content. */
  async #makeFrom(link: Link, file: number, arrival: Arrival): Promise<void> {
    if (await this.#linkToWritten(link, file)) return;
    if (arrival.body.lifetime === "stream") throw readOnlyOnce(link);
    try {
      await this.#writeAs(link, arrival, link.arrival.original);
    } catch (error) {
      // The content is used up.
      this.#job.record.omit({ ...link, entry: file }, "failed");
      throw error;
    }
  }

  /** Writes a file under a link's name. The file gets the changes from `before` to the link's final header. */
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
    await this.#tools.write(
      { path: link.path, header, entry: link.entry },
      file,
    );
  }

  /** Makes a link to what is at `source`, or a copy of it. */
  async #linkTo(link: Link, source: string, type: EntryType): Promise<void> {
    const { destination, policy, log } = this.#job;
    // A file that was given twice is stored as a link to its own name.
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
