import { cannot, type TarError } from "../../../codec/error.ts";
import { components } from "../../../codec/path.ts";
import { IS_WINDOWS, isGranted, OS } from "../../runtime/host.ts";
import { isSliceOver, nextSlice } from "../../runtime/time_slice.ts";
import { cannotExtract } from "../../select/cannot_extract.ts";
import { linkPathOnDisk } from "../../select/safe_path.ts";
import { fileType } from "../system/calls.ts";
import type { Directories } from "./directories.ts";
import type { Files } from "./files.ts";
import { attempt, type Job, omit, targetFailed } from "./job.ts";
import type { Target } from "./record.ts";
import { create } from "./replacing.ts";
import { atPath, stamp } from "./stamp.ts";
import * as system from "../system/calls.ts";

/**
 * A symlink is "fragile" if its target has ".." after a name, as in `a/../b`. A
 * later entry can turn `a` into a symlink, so that the fragile link points
 * outside the destination. For `extractEntry`, we remember such symlinks for
 * each archive and destination, and check them again in later calls. Ordinary
 * archives have almost none.
 */
const FRAGILE = new WeakMap<object, Map<string, Set<string>>>();
const MAX_FRAGILE = 1024;

function fragileLinks(archive: object, root: string): Set<string> {
  const roots = FRAGILE.get(archive) ?? new Map<string, Set<string>>();
  const links = roots.get(root) ?? new Set();
  FRAGILE.set(archive, roots.set(root, links));
  return links;
}

function isFragile(linkPath: string): boolean {
  return components(linkPath, IS_WINDOWS).some((name, i, names) =>
    name === ".." && i > 0 && names[i - 1] !== ".."
  );
}

/** A symlink that needs more work at the end. `linkPath` is its target as it is on disk. */
interface Unfinished {
  target: Target;
  linkPath: string;
}

/** Creates the symlinks of one extraction. */
export class Symlinks {
  readonly #job: Job;
  readonly #directories: Directories;
  readonly #files: Files;
  /**
   * The symlinks that we created. They are checked again at the end, since a
   * later symlink can change where they point.
   */
  readonly #made = new Set<string>();
  /**
   * For `symlinks: "copy"`: the symlinks to extract as copies at the end, when
   * their targets have been written.
   */
  readonly #toCopy: Unfinished[] = [];
  /**
   * On Windows, the symlinks created with the type "file". If the target turns
   * out to be a directory, the symlink is recreated at the end.
   */
  readonly #untyped: Unfinished[] = [];
  readonly #fragile: Set<string> | undefined;
  #mayLink: boolean | undefined;

  constructor(job: Job, directories: Directories, files: Files) {
    const { archive, outsideLinks } = job.policy;
    this.#job = job;
    this.#directories = directories;
    this.#files = files;
    if (archive && outsideLinks !== "keep") {
      this.#fragile = fragileLinks(archive, job.destination.root);
    }
  }

  add(target: Target): void {
    this.#add(target, linkPathOnDisk(target.header));
  }

  /**
   * Extracts a hard link to the symlink at the full path `twin`. The symlink's
   * target is checked again, since a relative target may resolve differently
   * from the new location.
   */
  addTwin(target: Target, twin: string, how: "link" | "copy"): void {
    // On systems other than Linux, `link` would follow the symlink, so there we
    // create a second symlink instead.
    const isLinked = how === "link" && OS === "linux";
    // All hard links to a file share its owner, so use the existing symlink's
    // owner and not the one in the link's header.
    const { uid, gid } = system.lstat(twin);
    const header = { ...target.header, uid, gid };
    this.#add(
      { ...target, header },
      system.readlink(twin),
      isLinked ? twin : undefined,
    );
  }

  #add(target: Target, linkPath: string, twin?: string): void {
    const job = this.#job;
    const { destination, policy, record } = job;
    const { path, header } = target;
    if (policy.symlinks === "skip") return omit(job, target, "symlink");
    if (
      policy.outsideLinks !== "keep" &&
      destination.follow(path, linkPath) === undefined
    ) {
      record.omit(target, "outside-link");
      return this.#refuse(path);
    }
    if (policy.symlinks === "copy") {
      record.omit(target, "symlink");
      record.reserve(target);
      this.#toCopy.push({ target, linkPath });
      return;
    }
    // Checking the permission first keeps Deno from prompting.
    this.#mayLink ??= isGranted("read") && isGranted("write");
    if (!this.#mayLink) throw notPermitted(path);
    const fragile = isFragile(linkPath) ? this.#fragile : undefined;
    if (fragile?.size === MAX_FRAGILE) {
      throw cannotExtract(
        path,
        `extractEntry can check only ${MAX_FRAGILE} symlinks that have ".." after a name; use extract`,
      );
    }
    const make = (full: string): void =>
      twin ? system.link(full, twin) : this.#make(full, { target, linkPath });
    if (!create(job, target, make)) return;
    record.place(target, "other");
    if (policy.outsideLinks !== "keep") this.#made.add(path);
    fragile?.add(path);
    if (!twin) stamp(job, atPath(destination.full(path), true), header);
    job.log.link(header);
  }

  /**
   * Creates a symlink. Windows needs backslashes in the target, and must be told if the
   * target is a directory.
   */
  #make(full: string, link: Unfinished): void {
    if (!IS_WINDOWS) return system.symlink(full, link.linkPath);
    const type = this.#leadsToDirectory(link) ? "dir" : "file";
    system.symlink(full, link.linkPath.replaceAll("/", "\\"), type);
    if (type === "file") this.#untyped.push(link);
  }

  #leadsToDirectory({ target, linkPath }: Unfinished): boolean {
    const { destination } = this.#job;
    const real = destination.follow(target.path, linkPath);
    return real !== undefined && destination.isDirectory(real);
  }

  #retype(link: Unfinished): void {
    const { destination, record } = this.#job;
    const { path, header, entry } = link.target;
    const isThere = record.written.entryAt(path) === entry &&
      fileType(destination.look(path)) === "symlink";
    if (!isThere || !this.#leadsToDirectory(link)) return;
    const full = destination.full(path);
    system.unlink(full);
    this.#make(full, link);
    stamp(this.#job, atPath(full, true), header);
  }

  #refuse(path: string): void {
    if (this.#job.policy.outsideLinks === "skip") {
      return this.#job.log.skip(path, "outside-link");
    }
    throw cannotExtract(
      path,
      'it is a symlink that leads outside the destination; set outsideLinks to "keep" or "skip"',
    );
  }

  /**
   * Removes the symlinks that now point outside the destination because of
   * later entries. Returns their paths.
   */
  async removeEscaped(): Promise<string[]> {
    const { destination } = this.#job;
    // Clear the directory cache, since another `extractEntry` call may have
    // changed the disk.
    if (this.#fragile) destination.forget("");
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

  /**
   * Runs after the last entry. Removes symlinks that now point outside,
   * corrects symlink types on Windows, and writes the copies for `symlinks:
   * "copy"`.
   */
  async finish(): Promise<void> {
    const job = this.#job;
    for (const path of await this.removeEscaped()) {
      try {
        this.#refuse(path);
      } catch (error) {
        job.log.fail(path, error);
      }
    }
    for (const link of this.#untyped.splice(0)) {
      await attempt(job, link.target, () => this.#retype(link));
    }
    const current = this.#toCopy.filter(({ target }) =>
      job.record.release(target)
    );
    const planned = new Map(
      current.map(({ target, linkPath }) => [target.path, linkPath]),
    );
    for (const link of current) {
      await attempt(job, link.target, () => this.#copy(link, planned));
    }
  }

  /**
   * Extracts a symlink as a copy of the file that it points to. `planned` maps
   * the path of every symlink that is extracted this way to its target, since
   * those symlinks are not on disk.
   */
  async #copy(
    { target, linkPath }: Unfinished,
    planned: ReadonlyMap<string, string>,
  ): Promise<void> {
    const { destination, policy, record, log } = this.#job;
    const { path } = target;
    const source = policy.throughLinks
      ? destination.pass(path, planned)
      : destination.follow(path, linkPath, planned);
    if (source === undefined && policy.outsideLinks !== "keep") {
      return this.#refuse(path);
    }
    if (source !== undefined && record.hasFailedAt(source)) {
      throw targetFailed(target);
    }
    if (source === undefined || fileType(destination.look(source)) !== "file") {
      return log.skip(path, "symlink");
    }
    this.#directories.makeParents(path);
    await this.#files.copy(target, source);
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
