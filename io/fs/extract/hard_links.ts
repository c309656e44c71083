import { quote } from "../../../codec/error.ts";
import type { TarMetadata } from "../../../codec/header.ts";
import { MAX_LINKS, parentOf } from "../../../codec/path.ts";
import { cannotExtract } from "../../select/safe_path.ts";
import { attempt, checkTarget, create, type Job, omit } from "./job.ts";
import type { Symlinks } from "./symlinks.ts";
import * as system from "../system.ts";

/** Makes the hard links of one extraction. One may come before its target. */
export class HardLinks {
  readonly #job: Job;
  readonly #symlinks: Symlinks;
  /** The links whose targets have not come yet. `map` may still redirect them. */
  readonly #early = new Map<string, TarMetadata>();
  /** The entries that went to directories where older files may be. */
  readonly #arrived = new Set<string>();

  constructor(job: Job, symlinks: Symlinks) {
    this.#job = job;
    this.#symlinks = symlinks;
  }

  /** Notes that an entry has come which takes the place of any before it. */
  supersede(path: string): void {
    if (this.#early.size > 0) this.#early.delete(path);
    const { destination } = this.#job;
    if (!destination.hasMade(destination.parentOf(path))) {
      this.#arrived.add(path);
    }
  }

  add(path: string, entry: TarMetadata): void {
    const { destination } = this.#job;
    const target = destination.linkTarget(path, entry.linkPath);
    // A file that was there before may be about to be replaced.
    const hasCome = !this.#early.has(target) &&
      (destination.hasMade(parentOf(target)) || this.#arrived.has(target));
    if (!hasCome || !this.#link(path, entry, target)) {
      this.#early.set(path, entry);
    }
  }

  /** Makes the links that had to wait. */
  async finish(): Promise<void> {
    for (const [path, entry] of this.#early) {
      await attempt(this.#job, path, () => this.#linkLate(path, entry));
    }
  }

  #linkLate(path: string, entry: TarMetadata): void {
    const { destination } = this.#job;
    let target = destination.linkTarget(path, entry.linkPath);
    for (let links = 0; links < MAX_LINKS && this.#early.has(target); links++) {
      target = destination.linkTarget(path, this.#early.get(target)!.linkPath);
    }
    destination.makeParents(path);
    if (!this.#link(path, entry, target)) {
      throw destination.missingTarget(path, entry.linkPath);
    }
    this.#early.delete(path);
  }

  /** Gives `false` if the target is not there. */
  #link(path: string, entry: TarMetadata, target: string): boolean {
    const job = this.#job;
    checkTarget(job, path, target);
    const omission = job.omitted.get(target);
    if (omission) return omit(job, path, omission), true;
    const full = job.destination.full(target);
    const stat = job.destination.look(target);
    if (typeof stat !== "object") return false;
    const type = system.fileType(stat);
    if (type === "directory") {
      const why = `its target ${quote(entry.linkPath)} is a directory`;
      throw cannotExtract(path, why, "io");
    }
    // From its new place, a symlink may lead elsewhere.
    if (type === "symlink") this.#symlinks.addTwin(path, entry, full);
    else if (create(job, path, entry, (at) => system.link(at, full))) {
      job.log.count("links");
      job.log.emit("link", entry);
    }
    return true;
  }
}
