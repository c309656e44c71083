import { quote, TarError } from "../../../codec/error.ts";
import type { TarMetadata } from "../../../codec/header.ts";
import { isSliceOver, nextSlice } from "../../stream/time_slice.ts";
import { safePath, unsafePath } from "../../select/safe_path.ts";
import { writeRuns } from "./files.ts";
import type { Extraction } from "./job.ts";
import { readRuns } from "../pack/file_content.ts";
import { describe } from "../metadata.ts";
import * as system from "../system.ts";
import { errno, isGranted, quietly, typeOf } from "../system.ts";
import { watch, watched } from "../watched_links.ts";

type Omission = "special-file" | "symlink" | "outside-link";

/** Makes the links of one extraction. */
export class Links {
  /** The symlinks made. A later link can change where one of them leads. */
  readonly #made = new Set<string>();
  readonly #job: Extraction;
  /** The symlinks to be copied once their targets have arrived. */
  readonly #planned = new Map<string, string>();
  /** Why things that a hard link might name were not made. */
  readonly #absent = new Map<
    string,
    Omission
  >();
  #mayLink: boolean | undefined;

  constructor(job: Extraction) {
    this.#job = job;
  }

  /** Notes that an entry has come which takes the place of any before it. */
  supersede(path: string): void {
    if (this.#planned.size > 0) this.#planned.delete(path);
    if (this.#absent.size > 0) this.#absent.delete(path);
  }

  hardlink(path: string, entry: TarMetadata): void {
    const { destination } = this.#job;
    const reason = this.#absent.size > 0 &&
      this.#absent.get(safePath(entry.linkPath));
    if (reason) return this.omit(path, reason);
    const { full, stat } = destination.linkTarget(path, entry.linkPath);
    if (typeOf(stat) === "symlink") {
      // Some systems would follow it; and from here it may lead elsewhere.
      return this.#symlink(path, entry, system.readlink(full));
    }
    if (this.#make(path, (at) => system.link(at, full))) this.#count(entry);
  }

  symlink(path: string, entry: TarMetadata): void {
    const target = this.#job.destination.symlinkTarget(path, entry.linkPath);
    this.#symlink(path, entry, target);
  }

  #symlink(path: string, entry: TarMetadata, target: string): void {
    const { destination, options } = this.#job;
    if (options.symlinks === "skip") return this.omit(path, "symlink");
    if (options.outsideLinks !== "keep") {
      const isOutside = destination.follow(path, target) === undefined;
      if (isOutside) return this.#refuse(path);
    }
    if (options.symlinks === "copy") {
      this.#absent.set(path, "symlink");
      return void this.#planned.set(path, target);
    }
    // Asking first keeps Deno from prompting.
    this.#mayLink ??= isGranted("read") && isGranted("write");
    if (!this.#mayLink) throw notPermitted(path);
    const isMade = this.#make(path, (at) => {
      system.symlink(at, target);
      try {
        this.#job.stamp(at, entry);
      } catch (error) {
        quietly(() => system.unlink(at));
        throw error;
      }
    });
    if (!isMade) return;
    if (options.outsideLinks !== "keep") {
      this.#made.add(path);
      watch(destination.root, path, target);
    }
    this.#count(entry);
  }

  /** Makes a link, in place of whatever is there, unless that is to be kept. */
  #make(path: string, create: (full: string) => void): boolean {
    const job = this.#job;
    try {
      create(job.destination.full(path));
    } catch (error) {
      if (errno(error) !== "EEXIST") throw error;
      if (!job.mayReplace(path)) return false;
      const successor = job.beside(path);
      try {
        create(successor);
        job.destination.replace(path, successor);
      } finally {
        // Renaming one link of a file onto another leaves both.
        quietly(() => system.unlink(successor));
      }
    }
    return true;
  }

  #count(entry: TarMetadata): void {
    this.#job.report.links++;
    this.#job.progress.emit("link", entry);
  }

  /** Skips an entry, and any hard link to it that follows. */
  omit(
    path: string,
    reason: Omission,
  ): void {
    this.#absent.set(path, reason);
    this.#job.skip(path, reason);
  }

  #refuse(path: string): void {
    if (this.#job.options.outsideLinks === "skip") {
      return this.omit(path, "outside-link");
    }
    throw unsafePath(
      path,
      'it is a symlink that leads outside the destination; set outsideLinks to "keep" or "skip"',
    );
  }

  /** Removes the symlinks that have come to lead outside, and returns them. */
  async removeEscaped(): Promise<string[]> {
    const { destination } = this.#job;
    const escaped: string[] = [];
    const isGuarded = this.#job.options.outsideLinks !== "keep";
    const earlier = isGuarded ? watched(destination) : [];
    for (const path of new Set([...this.#made, ...earlier])) {
      if (destination.hasEscaped(path)) escaped.push(path);
      if (isSliceOver()) await nextSlice();
    }
    const failures: unknown[] = [];
    for (const path of escaped) {
      if (this.#made.delete(path)) this.#job.report.links--;
      try {
        destination.evict(path);
      } catch (error) {
        failures.push(error);
      }
    }
    if (failures.length > 0) throw failures[0];
    return escaped;
  }

  /** Does what had to wait for the end of the archive. */
  async finish(): Promise<void> {
    const job = this.#job;
    for (const path of await this.removeEscaped()) {
      await job.attempt(path, () => this.#refuse(path));
    }
    for (const [path, target] of this.#planned) {
      await job.attempt(path, () => this.#copy(path, target));
    }
  }

  async #copy(path: string, target: string): Promise<void> {
    const job = this.#job;
    const source = job.destination.follow(path, target, this.#planned);
    if (source === undefined && job.options.outsideLinks !== "keep") {
      return this.#refuse(path);
    }
    const stat = source !== undefined && job.destination.look(source);
    if (typeof stat !== "object" || typeOf(stat) !== "file") {
      return job.skip(path, "symlink");
    }
    job.destination.makeParents(path);
    const entry = describe(path, stat);
    await writeRuns(
      job,
      path,
      entry,
      readRuns(job.destination.full(source!), entry),
    );
  }
}

function notPermitted(path: string): TarError {
  return new TarError(
    "io",
    `Cannot make the symlink ${
      quote(path)
    }: Deno needs unscoped --allow-read and --allow-write for that; grant them, or set symlinks to "copy" or "skip"`,
    { path },
  );
}
