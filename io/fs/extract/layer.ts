// Applies an image layer, by "Applying Changesets" in the OCI image specification.
// A whiteout hides only what was there before this layer, wherever it stands, and
// its path goes through the same guard as a write.

import { cannot } from "../../../codec/error.ts";
import { isDevice, type TarMetadata } from "../../../codec/header.ts";
import { ancestors, components, parentOf } from "../../../codec/path.ts";
import { IS_WINDOWS } from "../../runtime/host.ts";
import { cannotExtract } from "../../select/cannot_extract.ts";
import { diskName } from "../../select/disk_name.ts";
import { basename, GARBLED } from "../system/paths.ts";
import { removeTree } from "../system/remove_tree.ts";
import type { Directories } from "./directories.ts";
import type { Job } from "./job.ts";
import * as system from "../system/calls.ts";

const WHITEOUT = ".wh.";
const OPAQUE = ".wh..wh..opq";

/** What one layer removes from those below it. */
export class Layer {
  readonly #job: Job;
  readonly #directories: Directories;
  /** What this layer has put in directories that it did not make, and all above that. */
  readonly #own = new Set<string>();

  constructor(job: Job, directories: Directories) {
    this.#job = job;
    this.#directories = directories;
  }

  /** Opens the way to a name, and to a hard link's target, before either is resolved. */
  open(name: string, { type, linkPath }: TarMetadata): void {
    const { destination } = this.#job;
    const names = [name];
    if (type === "hardlink") {
      system.quietly(() => names.push(destination.locate(linkPath)));
    }
    for (const each of names) {
      this.#directories.unlockAbove(each);
      this.#directories.unlockAbove(destination.resolve(each));
    }
  }

  /** Whether a path stands for a removal, or is a note that AUFS left. */
  isWhiteout(path: string): boolean {
    return path.includes(WHITEOUT) && /(^|\/)\.wh\.([^/]*$|\.wh\.)/.test(path);
  }

  /** Obeys a marker, given as it was stored, as it is named on disk, and resolved. */
  async whiteOut(stored: string, named: string, path: string): Promise<void> {
    const { destination } = this.#job;
    const parent = parentOf(path);
    const name = basename(path);
    if (!name.startsWith(WHITEOUT)) return;
    // A name that is escaped or shortened on disk was so without the prefix.
    const hidden = components(stored, IS_WINDOWS).at(-1)!.slice(
      WHITEOUT.length,
    );
    if (/^\.{0,2}$/.test(hidden)) {
      throw cannotExtract(path, "it is a whiteout of no name in its directory");
    }
    // umoci puts a symlink over a directory, and then hides what that held.
    for (const above of ancestors(named)) {
      const real = destination.resolve(above);
      if (this.#isOwn(real) && !destination.isDirectory(real)) return;
    }
    if (name !== OPAQUE) {
      return await this.#hide(join(parent, diskName(hidden, IS_WINDOWS)));
    }
    // The marker says that this is a directory, so a symlink there hides nothing.
    const directory = destination.resolve(parentOf(named));
    if (destination.isDirectory(directory)) await this.#hideIn(directory);
  }

  /** Notes an entry, and gives what must be removed to make way for it. */
  obstacle(
    named: string,
    path: string,
    { type }: TarMetadata,
  ): string | undefined {
    const { destination, policy: { existing = "overwrite" } } = this.#job;
    const isInOwn = destination.hasMade(destination.parentOf(path));
    // A layer need not name the directory that it puts over a lower file.
    // What a symlink leads to is another file, and stays.
    const file = Array.from(ancestors(named), (it) => destination.resolve(it))
      .find((it) => this.#isLowerFile(it));
    if (!isInOwn) this.#own.add(path);
    for (const above of ancestors(path)) this.#own.add(above);
    if (existing !== "overwrite") return undefined;
    if (file || type === "directory") return file;
    // A special file may be skipped, and hides a lower one all the same.
    const isBlocked = (type === "fifo" || isDevice(type)) && !isInOwn
      ? typeof destination.look(path) === "object"
      : (!isInOwn || destination.hasMade(path)) &&
        destination.isDirectory(path);
    return isBlocked ? path : undefined;
  }

  #isLowerFile(path: string): boolean {
    const stat = !this.#isOwn(path) && this.#job.destination.look(path);
    return typeof stat === "object" && system.fileType(stat) === "file";
  }

  /** Removes a path and all below it. */
  async remove(path: string): Promise<void> {
    const { destination, log, policy } = this.#job;
    if (policy.fsync) this.#directories.touch(path);
    await removeTree(destination.full(path), (action, removes) => {
      policy.signal?.throwIfAborted();
      action();
      if (removes) log.count("removed");
    }).finally(() => destination.forgetDirectories());
  }

  #isOwn(path: string): boolean {
    const { destination, omitted } = this.#job;
    return !omitted.has(path) &&
      (this.#own.has(path) || destination.hasMade(parentOf(path)));
  }

  async #hide(path: string): Promise<void> {
    const stat = this.#job.destination.look(path);
    if (typeof stat !== "object") return;
    if (!this.#isOwn(path)) await this.remove(path);
    else if (system.fileType(stat) === "directory") await this.#hideIn(path);
  }

  async #hideIn(directory: string): Promise<void> {
    const { destination } = this.#job;
    if (destination.hasMade(directory)) return;
    this.#directories.unlockAbove(join(directory, OPAQUE));
    for (const name of system.readdir(destination.full(directory))) {
      const path = join(directory, name);
      if (name.includes("\ufffd") && !destination.look(path)) {
        throw cannot("remove", path, GARBLED);
      }
      await this.#hide(path);
    }
  }
}

function join(directory: string, name: string): string {
  return directory ? `${directory}/${name}` : name;
}
