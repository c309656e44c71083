import { factsOf, quote } from "../../../codec/error.ts";
import type { TarMetadata } from "../../../codec/header.ts";
import { parentOf } from "../../../codec/path.ts";
import { errno } from "../../runtime/errors.ts";
import { cannotExtract } from "../../select/cannot_extract.ts";
import { fileType, quietly } from "../system/calls.ts";
import { copyFile } from "./files.ts";
import {
  attempt,
  checkTarget,
  create,
  type Job,
  keepsExisting,
  omit,
} from "./job.ts";
import type { Symlinks } from "./symlinks.ts";
import * as system from "../system/calls.ts";

/** What a disk says that has no hard links, or no more for one file. */
const NO_LINKS = /^E(PERM|NOTSUP|OPNOTSUPP|NOSYS|MLINK|XDEV)$/;

/** The links, by path, that name the first content which `target` gets. */
interface Wait {
  target: string;
  links: Map<string, TarMetadata>;
}

/** Makes the hard links of one extraction, by the rule in codec/hard_links.ts. */
export class HardLinks {
  readonly #job: Job;
  readonly #symlinks: Symlinks;
  /** Each wait by its target, and by the path of each of its links. */
  readonly #waits = new Map<string, Wait>();
  readonly #early = new Map<string, Wait>();
  /** The target that each link began to wait for, for when `map` redirects it. */
  readonly #began = new WeakMap<TarMetadata, string>();
  /** The entries that went to directories where older files may be. */
  readonly #arrived = new Set<string>();
  #hasWarned = false;

  constructor(job: Job, symlinks: Symlinks) {
    this.#job = job;
    this.#symlinks = symlinks;
  }

  /** Whether a link names what its own path stands for, as when a file is given twice. */
  isRepeat(path: string, entry: TarMetadata): boolean {
    const { destination, omitted, log } = this.#job;
    let target: string | undefined;
    // A target that is refused fails in `add`, once the link has taken its name.
    quietly(() => target = destination.linkTarget(path, entry.linkPath));
    if (target !== path) return false;
    if (this.#early.has(path) || omitted.has(path)) return true;
    const stat = this.#hasCome(path) && destination.look(path);
    if (typeof stat !== "object" || fileType(stat) === "directory") {
      return false;
    }
    log.count("links");
    log.emit("link", entry);
    return true;
  }

  /** Notes that an entry has come which takes the place of any before it. */
  supersede(path: string): void {
    if (this.#waits.size > 0) {
      this.#early.get(path)?.links.delete(path);
      this.#early.delete(path);
    }
    const { destination, policy } = this.#job;
    for (let link; (link = policy.redirected.pop());) {
      const wait = this.#waits.get(this.#began.get(link)!);
      if (wait) this.#move(wait, destination.linkTarget(path, link.linkPath));
      this.#began.delete(link);
    }
    if (!destination.hasMade(destination.parentOf(path))) {
      this.#arrived.add(path);
    }
  }

  add(path: string, entry: TarMetadata): Promise<void> | void {
    const { destination, omitted } = this.#job;
    const named = destination.linkTarget(path, entry.linkPath);
    const target = this.#early.get(named)?.target ?? named;
    const isThere = target === named && target !== path &&
      (omitted.has(target) ||
        this.#hasCome(target) && destination.look(target));
    if (isThere) return this.#link(path, entry, target);
    if (target === named) this.#began.set(entry, target);
    this.#move({ target, links: new Map([[path, entry]]) }, target);
    // Those that waited for this name now wait with it.
    if (this.#waits.has(path)) this.#move(this.#waits.get(path)!, target);
  }

  /** Whether links wait for the entry that has just been dealt with. */
  awaits(path: string): boolean {
    return this.#waits.size > 0 && this.#waits.has(path) &&
      !this.#early.has(path);
  }

  /** Makes those links. */
  arrive(path: string): Promise<void> {
    return this.#end(this.#waits.get(path)!);
  }

  /** Makes the links whose targets never came, to the files that were there before. */
  async finish(): Promise<void> {
    for (const wait of this.#waits.values()) await this.#end(wait);
  }

  /** A file that was there before may be about to be replaced, unless it is a lower layer's. */
  #hasCome(path: string): boolean {
    const { destination, policy } = this.#job;
    return policy.layer || destination.hasMade(parentOf(path)) ||
      this.#arrived.has(path);
  }

  /** Makes links wait for a target, beside any that do already. */
  #move(wait: Wait, target: string): void {
    if (this.#waits.get(wait.target) === wait) this.#waits.delete(wait.target);
    const other = this.#waits.get(target) ?? { target, links: new Map() };
    // The smaller set moves, or a chain of links would take quadratic time.
    const [from, to] = wait.links.size > Math.max(1, other.links.size)
      ? [other, wait]
      : [wait, other];
    for (const [path, entry] of from.links) {
      to.links.set(path, entry);
      this.#early.set(path, to);
    }
    this.#waits.set(to.target = target, to);
  }

  async #end({ target, links }: Wait): Promise<void> {
    const job = this.#job;
    this.#waits.delete(target);
    for (const path of links.keys()) this.#early.delete(path);
    for (const [path, entry] of links) {
      await attempt(job, path, async () => {
        try {
          job.destination.makeParents(path);
          await this.#link(path, entry, job.destination.resolve(target));
        } catch (error) {
          job.omitted.set(path, "failed");
          throw error;
        }
      });
    }
  }

  #link(
    path: string,
    entry: TarMetadata,
    target: string,
  ): Promise<void> | void {
    const job = this.#job;
    checkTarget(job, path, target);
    const omission = job.omitted.get(target);
    if (omission) return omit(job, path, omission);
    const full = job.destination.full(target);
    const stat = job.destination.look(target);
    if (typeof stat !== "object") {
      job.destination.linkTarget(path, target);
      throw job.destination.missingTarget(path, entry.linkPath);
    }
    const type = fileType(stat);
    if (type === "directory") {
      const why = `its target ${quote(entry.linkPath)} is a directory`;
      throw cannotExtract(path, why, "io");
    }
    // The owner belongs to the file, and not to a name of it.
    const twin = { ...entry, uid: stat.uid, gid: stat.gid };
    const mayCopy = type === "file" && path !== target;
    if (mayCopy && job.policy.hardLinks === "copy") {
      return this.#copy(path, entry, target);
    }
    try {
      // From its new place, a symlink may lead elsewhere.
      if (type === "symlink") return this.#symlinks.addTwin(path, twin, full);
      if (!create(job, path, entry, (at) => system.link(at, full))) return;
    } catch (error) {
      const isRefused = factsOf(error).action === "link" &&
        NO_LINKS.test(errno(error)!);
      if (!isRefused || !(mayCopy || type === "symlink")) throw error;
      const statement = `Copying ${quote(target)} to ${
        quote(path)
      }, and so for any other link that the disk refuses`;
      if (!this.#hasWarned) job.log.warn("replaced", path, statement);
      this.#hasWarned = true;
      if (mayCopy) return this.#copy(path, entry, target);
      const linkPath = system.readlink(full);
      // A target that had to be escaped would be escaped again.
      if (job.destination.symlinkTarget(path, linkPath) !== linkPath) {
        throw error;
      }
      return this.#symlinks.add(path, { ...twin, linkPath });
    }
    job.log.count("links");
    job.log.emit("link", entry);
  }

  /** What is there is weighed against the archive's time, which the disk may not have. */
  #copy(
    path: string,
    entry: TarMetadata,
    target: string,
  ): Promise<void> | void {
    const job = this.#job;
    if (job.policy.existing !== "keep-newer") {
      return copyFile(job, path, target);
    }
    if (job.destination.look(path) && keepsExisting(job, path, entry)) return;
    const policy = { ...job.policy, existing: undefined };
    return copyFile({ ...job, policy }, path, target);
  }
}
