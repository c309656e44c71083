// Applies a container image layer, following "Applying Changesets" in the OCI
// image specification. A whiteout is an entry that marks a file as deleted. It
// deletes only files of the lower (earlier) layers, regardless of its position
// in the archive. So the layer is read twice: the first pass applies all
// whiteouts, and the second extracts the other entries. A whiteout's path gets
// the same safety checks as a path that is written.

import { cannot, quote } from "../../../codec/error.ts";
import { isDevice, type TarMetadata } from "../../../codec/header.ts";
import {
  ancestors,
  byCodePoint,
  components,
  joinPath,
  normalName,
  parentOf,
} from "../../../codec/path.ts";
import { NameIndex, NameList } from "../../links/names.ts";
import { IS_WINDOWS, probe } from "../../runtime/host.ts";
import { isSliceOver, nextSlice } from "../../runtime/time_slice.ts";
import { cannotExtract } from "../../select/cannot_extract.ts";
import { diskName } from "../../select/disk_name.ts";
import type { Chooser } from "../../select/selection.ts";
import { fileType, quietly } from "../system/calls.ts";
import { GARBLED, temporaryName } from "../system/paths.ts";
import { removeTree } from "../system/remove_tree.ts";
import type { Directories } from "./directories.ts";
import type { Job } from "./job.ts";
import type { Target } from "./record.ts";
import { mayReplace } from "./replacing.ts";
import type { Supply } from "./supply.ts";
import * as system from "../system/calls.ts";

const WHITEOUT = ".wh.";
const OPAQUE = ".wh..wh..opq";

/** A `.wh.` entry, which deletes files of the lower layers. */
interface Whiteout {
  /** The marker's own name on disk. */
  name: string;
  /**
   * The name to delete in the marker's directory. `undefined` for an opaque
   * marker, which deletes everything in that directory.
   */
  hidden: string | undefined;
}

/** Applies one layer's whiteouts and replacements to the lower layers. */
export class Layer {
  /**
   * The lower-layer files that this layer has hard links to. Maps each file's
   * path to a temporary hard link, which survives if a whiteout removes the
   * path.
   */
  readonly lowerFiles = new Map<string, string>();
  readonly #job: Job;
  readonly #directories: Directories;
  /** The names of the layer's entries. */
  readonly #names = new NameList();
  readonly #index = new NameIndex(this.#names, normalName);
  /**
   * The results of `filter` and `map` from the first pass, cached so that these
   * callbacks run only once for each entry.
   */
  readonly #choices: ReturnType<Chooser["choose"]>[] = [];

  constructor(job: Job, directories: Directories) {
    this.#job = job;
    this.#directories = directories;
  }

  /** Reads the layer for the first time, and applies its whiteouts. */
  async applyWhiteouts(supply: Supply): Promise<void> {
    const { policy, log } = this.#job;
    const whiteouts: Whiteout[] = [];
    const linkTargets = new Set<string>();
    while (true) {
      const arrival = supply.poll() ?? await supply.next();
      if (!arrival) break;
      const choice = policy.chooser.choose(arrival.header);
      if (policy.filter || policy.map) this.#choices.push(choice);
      // Ignore an invalid name here. The second pass reports the error.
      if (typeof choice === "object") {
        quietly(() => this.#note(choice.header, whiteouts, linkTargets));
      }
      if (isSliceOver()) await nextSlice();
    }
    if (whiteouts.length === 0) return;
    for (const name of linkTargets) quietly(() => this.#holdLowerFile(name));
    // Sort, so that the result does not depend on the order in the archive.
    // Whiteouts whose path goes through a symlink are applied last, since
    // another whiteout may remove that symlink.
    const rank = ({ name }: Whiteout): number =>
      components(name).length +
      (this.#unlock(name) === name ? 0 : policy.limits.nameSize);
    const ranked = whiteouts.map((whiteout) => ({
      whiteout,
      rank: probe(() => rank(whiteout)) ?? 0,
    }));
    ranked.sort((a, b) =>
      a.rank - b.rank || byCodePoint(a.whiteout.name, b.whiteout.name)
    );
    for (const { whiteout } of ranked) {
      await this.#whiteOut(whiteout).catch((error) =>
        log.fail(whiteout.name, error)
      );
      if (isSliceOver()) await nextSlice();
    }
  }

  /**
   * Applies the selection options to the entry at index `number`. Uses the
   * result of the first pass, if that was cached.
   */
  choose(header: TarMetadata, number: number): ReturnType<Chooser["choose"]> {
    return number < this.#choices.length
      ? this.#choices[number]
      : this.#job.policy.chooser.choose(header);
  }

  #note(
    header: TarMetadata,
    whiteouts: Whiteout[],
    linkTargets: Set<string>,
  ): void {
    const { destination } = this.#job;
    const name = destination.locate(header.path);
    const marker = markerOf(name, header.path);
    if (typeof marker === "object") whiteouts.push(marker);
    if (marker) return;
    const target = header.type === "hardlink" ? header.linkPath : undefined;
    const isLower = target !== undefined &&
      this.#index.latest(target) === undefined;
    this.#names.add(name);
    if (isLower) linkTargets.add(destination.locate(target));
  }

  /**
   * Creates a temporary hard link to a lower-layer file that this layer links
   * to, so that the file survives if a whiteout removes its name.
   */
  #holdLowerFile(name: string): void {
    const { destination } = this.#job;
    const path = this.#unlock(name);
    if (fileType(destination.look(path)) !== "file") return;
    const temporary = temporaryName();
    system.link(destination.full(temporary), destination.full(path));
    this.lowerFiles.set(path, temporary);
  }

  /** Removes the temporary names of {@link lowerFiles}. */
  close(): void {
    for (const temporary of this.lowerFiles.values()) {
      quietly(() => system.unlink(this.#job.destination.full(temporary)));
    }
    this.lowerFiles.clear();
  }

  async #whiteOut({ name, hidden }: Whiteout): Promise<void> {
    const { destination } = this.#job;
    const path = this.#unlock(name);
    if (this.#passesReplacedSymlink(name)) return;
    if (hidden !== undefined) {
      const doomed = joinPath(parentOf(path), hidden);
      if (destination.look(doomed)) await this.remove(doomed);
      return;
    }
    // An opaque marker means that this layer has a real directory at this path.
    // If a lower layer has a symlink there, we do not empty the symlink's
    // target.
    const directory = destination.resolve(parentOf(name));
    if (!destination.isDirectory(directory)) return;
    const held = new Set(this.lowerFiles.values());
    for (const child of system.readdir(destination.full(directory))) {
      const doomed = joinPath(directory, child);
      if (child.includes("\ufffd") && !destination.look(doomed)) {
        throw cannot("remove", doomed, GARBLED);
      }
      if (!held.has(doomed)) await this.remove(doomed);
    }
  }

  /**
   * Whether a parent of `name` is a lower-layer symlink that this layer
   * replaces. If so, a whiteout must not delete anything in the symlink's
   * target.
   */
  #passesReplacedSymlink(name: string): boolean {
    const { destination } = this.#job;
    if (!destination.blockerAbove(name)) return false;
    for (const above of ancestors(name)) {
      const real = destination.resolve(above);
      const type = fileType(destination.look(real));
      if (type === undefined) return false;
      const isNamed =
        (this.#index.latest(above) ?? this.#index.latest(real)) !== undefined;
      if (type === "symlink" && isNamed) return true;
    }
    return false;
  }

  /**
   * Makes the parent directories of `name` writable. Returns `name` with the
   * symlinks among its parents resolved.
   */
  #unlock(name: string): string {
    this.#directories.unlockAbove(name);
    const path = this.#job.destination.resolve(name);
    this.#directories.unlockAbove(path);
    return path;
  }

  /**
   * Prepares to write an entry: makes its parent directories writable, and
   * those of a hard link's target. Returns `false` for a whiteout marker, which
   * must not be written.
   */
  open(name: string, { path, type, linkPath }: TarMetadata): boolean {
    if (markerOf(name, path)) return false;
    this.#unlock(name);
    if (type === "hardlink") {
      quietly(() => this.#unlock(this.#job.destination.locate(linkPath)));
    }
    return true;
  }

  /**
   * Returns the path that must be removed before an entry can be written, if
   * there is one. `name` is the entry's path before symlinks are resolved.
   */
  obstacle(name: string, target: Target): string | undefined {
    const { destination, policy: { existing = "overwrite" } } = this.#job;
    const { path, header: { type } } = target;
    if (existing !== "overwrite") return undefined;
    if (destination.blockerAbove(path)) return this.#lowerFileAbove(name);
    const isNew = destination.hasMade(destination.parentOf(path)) &&
      !destination.hasMade(path);
    const old = type === "directory" || isNew
      ? undefined
      : destination.look(path);
    // A FIFO or device entry removes the lower layer's file, even if we then
    // skip the entry itself.
    const isInWay = old &&
      (fileType(old) === "directory" || type === "fifo" || isDevice(type));
    return isInWay && mayReplace(this.#job, target, old) ? path : undefined;
  }

  /**
   * Finds a lower-layer regular file at a path where this entry needs a parent
   * directory. That can happen since a layer may omit the entry for that
   * directory. A parent that is a symlink to a file does not count.
   */
  #lowerFileAbove(name: string): string | undefined {
    const { destination, record } = this.#job;
    for (const above of ancestors(name)) {
      const real = destination.resolve(above);
      if (destination.knows(real)) continue;
      const type = fileType(destination.look(real));
      if (type === undefined) return undefined;
      if (type === "file") {
        return record.written.entryAt(real) === undefined ? real : undefined;
      }
    }
  }

  /** Removes a path and all below it. */
  async remove(path: string): Promise<void> {
    const { destination, log, policy } = this.#job;
    if (policy.fsync) this.#directories.touch(path);
    const isDirectory = destination.isDirectory(path);
    const onRemoved = (): void => {
      log.count("removed");
      policy.signal?.throwIfAborted();
    };
    try {
      await removeTree(destination.full(path), { onRemoved });
    } finally {
      if (isDirectory) destination.forget(path);
    }
  }
}

/**
 * Parses a name as a whiteout marker. Returns `undefined` for an ordinary name,
 * and "note" for an AUFS metadata file (`.wh..wh.*`), which is not extracted.
 */
function markerOf(name: string, stored: string): Whiteout | "note" | undefined {
  if (!name.includes(WHITEOUT)) return undefined;
  const names = name.split("/");
  const first = names.findIndex((each) => each.startsWith(WHITEOUT));
  if (first < 0) return undefined;
  const isLast = first === names.length - 1;
  if (isLast && names[first] === OPAQUE) return { name, hidden: undefined };
  if (names[first].startsWith(WHITEOUT + WHITEOUT)) return "note";
  if (!isLast) {
    throw cannotExtract(
      name,
      `it is below the whiteout ${quote(names[first])}`,
    );
  }
  // Derive the name to delete from the stored name. `name` may have been
  // escaped or shortened with the `.wh.` prefix included, which can give a
  // different result than for the file itself.
  const hidden = components(stored, IS_WINDOWS).at(-1)!.slice(WHITEOUT.length);
  if (/^\.{0,2}$/.test(hidden)) {
    throw cannotExtract(name, "it is a whiteout, but names no file to remove");
  }
  return { name, hidden: diskName(hidden, IS_WINDOWS) };
}
