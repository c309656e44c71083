import { cannot, type TarError } from "../../../codec/error.ts";
import type { TarMetadata } from "../../../codec/header.ts";
import { components } from "../../../codec/path.ts";
import { IS_WINDOWS, isGranted, OS } from "../../runtime/host.ts";
import { isSliceOver, nextSlice } from "../../runtime/time_slice.ts";
import { cannotExtract } from "../../select/cannot_extract.ts";
import { fileType } from "../system/calls.ts";
import { copyFile } from "./files.ts";
import { attempt, checkTarget, create, type Job, omit } from "./job.ts";
import { atPath, stamp } from "./stamp.ts";
import * as system from "../system/calls.ts";

/**
 * A symlink with ".." after a name leads wherever that name does, so a later
 * entry can turn it outward. For `extractEntry`, each archive has a list of
 * those that it has made, by destination. Honest archives have almost none.
 */
const FRAGILE = new WeakMap<object, Map<string, Set<string>>>();
const MAX_FRAGILE = 1024;

function fragileLinks(archive: object, root: string): Set<string> {
  const roots = FRAGILE.get(archive) ?? new Map<string, Set<string>>();
  const links = roots.get(root) ?? new Set();
  FRAGILE.set(archive, roots.set(root, links));
  return links;
}

function isFragile(target: string): boolean {
  return components(target, IS_WINDOWS).some((name, i, names) =>
    name === ".." && i > 0 && names[i - 1] !== ".."
  );
}

/** Makes the symlinks of one extraction. */
export class Symlinks {
  /** The symlinks made. A later link can change where one of them leads. */
  readonly #made = new Set<string>();
  readonly #job: Job;
  /** The symlinks to be copied once their targets have arrived. */
  readonly #planned = new Map<string, string>();
  /** On Windows, those made for a file, whose target may yet become a directory. */
  readonly #untyped = new Map<string, { entry: TarMetadata; target: string }>();
  readonly #fragile: Set<string> | undefined;
  #mayLink: boolean | undefined;

  /** `archive` is where the entries come from, if other calls take some too. */
  constructor(job: Job, archive?: object) {
    this.#job = job;
    if (archive && job.policy.outsideLinks !== "keep") {
      this.#fragile = fragileLinks(archive, job.destination.root);
    }
  }

  /** Notes that an entry has come which takes the place of any before it. */
  supersede(path: string): void {
    if (this.#planned.size > 0) this.#planned.delete(path);
    if (this.#untyped.size > 0) this.#untyped.delete(path);
  }

  add(path: string, entry: TarMetadata): void {
    const target = this.#job.destination.symlinkTarget(path, entry.linkPath);
    this.#add(path, entry, target);
  }

  /** Makes a hard link to a symlink, under the rules for a symlink. */
  addTwin(path: string, entry: TarMetadata, twin: string): void {
    // Other systems would link to what the symlink leads to.
    this.#add(
      path,
      entry,
      system.readlink(twin),
      OS === "linux" && this.#job.policy.hardLinks !== "copy"
        ? twin
        : undefined,
    );
  }

  #add(path: string, entry: TarMetadata, target: string, twin?: string): void {
    const job = this.#job;
    const { destination, policy } = job;
    if (policy.symlinks === "skip") return omit(job, path, "symlink");
    if (policy.outsideLinks !== "keep") {
      const isOutside = destination.follow(path, target) === undefined;
      if (isOutside) return this.#refuse(path);
    }
    if (policy.symlinks === "copy") {
      job.omitted.set(path, "symlink");
      return void this.#planned.set(path, target);
    }
    // Asking first keeps Deno from prompting.
    this.#mayLink ??= isGranted("read") && isGranted("write");
    if (!this.#mayLink) throw notPermitted(path);
    const fragile = isFragile(target) ? this.#fragile : undefined;
    if (fragile?.size === MAX_FRAGILE) {
      throw cannotExtract(
        path,
        "it has too many such links to check; use extract",
      );
    }
    const make = (at: string): void =>
      twin ? system.link(at, twin) : this.#make(at, path, entry, target);
    if (!create(job, path, entry, make)) return;
    if (policy.outsideLinks !== "keep") this.#made.add(path);
    fragile?.add(path);
    if (!twin) stamp(job, atPath(destination.full(path), true), entry);
    job.log.count("links");
    job.log.emit("link", entry);
  }

  /** Windows follows only backslashes, and must be told of a directory. */
  #make(at: string, path: string, entry: TarMetadata, target: string): void {
    if (!IS_WINDOWS) return system.symlink(at, target);
    const type = this.#leadsToDirectory(path, target) ? "dir" : "file";
    system.symlink(at, target.replaceAll("/", "\\"), type);
    if (type === "file") {
      this.#untyped.set(path, { entry: { ...entry }, target });
    }
  }

  #leadsToDirectory(path: string, target: string): boolean {
    const { destination } = this.#job;
    const real = destination.follow(path, target);
    return real !== undefined && destination.isDirectory(real);
  }

  #retype(path: string, entry: TarMetadata, target: string): void {
    const { destination } = this.#job;
    const stat = destination.look(path);
    if (typeof stat !== "object" || fileType(stat) !== "symlink") return;
    if (!this.#leadsToDirectory(path, target)) return;
    destination.remove(path);
    this.#make(destination.full(path), path, entry, target);
    stamp(this.#job, atPath(destination.full(path), true), entry);
  }

  #refuse(path: string): void {
    if (this.#job.policy.outsideLinks === "skip") {
      return omit(this.#job, path, "outside-link");
    }
    throw cannotExtract(
      path,
      'it is a symlink that leads outside the destination; set outsideLinks to "keep" or "skip"',
    );
  }

  /** Removes the symlinks that have come to lead outside, and returns them. */
  async removeEscaped(): Promise<string[]> {
    const { destination } = this.#job;
    const escaped: string[] = [];
    for (const path of new Set([...this.#made, ...this.#fragile ?? []])) {
      if (destination.hasEscaped(path)) escaped.push(path);
      if (isSliceOver()) await nextSlice();
    }
    const failures: unknown[] = [];
    for (const path of escaped) {
      if (this.#made.delete(path)) this.#job.log.count("links", -1);
      this.#fragile?.delete(path);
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
      await attempt(job, path, () => this.#refuse(path));
    }
    for (const [path, { entry, target }] of this.#untyped) {
      await attempt(job, path, () => this.#retype(path, entry, target));
    }
    for (const [path, target] of this.#planned) {
      await attempt(job, path, () => this.#copy(path, target));
    }
  }

  async #copy(path: string, target: string): Promise<void> {
    const job = this.#job;
    const source = job.policy.throughLinks
      ? job.destination.pass(path, this.#planned)
      : job.destination.follow(path, target, this.#planned);
    if (source === undefined && job.policy.outsideLinks !== "keep") {
      return this.#refuse(path);
    }
    if (source !== undefined) checkTarget(job, path, source);
    const stat = source !== undefined && job.destination.look(source);
    if (typeof stat !== "object" || fileType(stat) !== "file") {
      return job.log.skip(path, "symlink");
    }
    job.destination.makeParents(path);
    await copyFile(job, path, source!);
  }
}

function notPermitted(path: string): TarError {
  const why = "Deno needs unscoped --allow-read and --allow-write for that";
  const advice = 'grant them, or set symlinks to "copy" or "skip"';
  return cannot("make the symlink", path, why, {
    remedy: "link-permission",
    advice,
  });
}
