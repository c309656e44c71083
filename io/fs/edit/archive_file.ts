import { cannot, quote } from "../../../codec/error.ts";
import { IS_WINDOWS } from "../../select/safe_path.ts";
import { abortable } from "../../stream/abort.ts";
import { errno } from "../../stream/runtime_error.ts";
import { nextSlice } from "../../stream/time_slice.ts";
import type { TarInput } from "../../write/input.ts";
import { DiskFile, syncDirectory } from "../file.ts";
import { FileContent } from "../pack/file_content.ts";
import {
  absolute,
  basename,
  blameOn,
  dirname,
  mayWriteBeside,
  temporaryName,
  toPath,
} from "../paths.ts";
import { isGranted, quietly, type Stat } from "../system.ts";
import { FileSink } from "./file_sink.ts";
import { lock, queueEdit } from "./lock.ts";
import * as system from "../system.ts";

/** Where a path leads, whether or not a file is there yet. */
function targetOf(path: string): string {
  let target = absolute(path);
  for (let links = 0; !isDescriptor(target); links++) {
    const stat = isGranted("read", target) && system.find(target);
    if (!stat || system.fileType(stat) !== "symlink") break;
    if (links > 40) throw cannot("find", path, "its symlinks make a loop");
    // Joined by hand, so that the system resolves a ".." after a symlink.
    target = absolute(system.readlink(target), dirname(target));
  }
  return target;
}

/** Whether a path names a descriptor, such as the one behind /dev/stdout. */
export function isDescriptor(path: string): boolean {
  return /^\/(dev|proc\/.+)\/fd\/\d+$/.test(path);
}

interface EditOptions {
  /** What to do where there is no file. */
  missing: "create" | "allow" | "fail";
  signal: AbortSignal | undefined;
}

/** An archive file, for the length of one edit's turn. */
export class ArchiveFile {
  /** As the caller gave it. */
  readonly path: string;
  readonly target: string;
  /**
   * The locked file and its stat. Both are undefined if there is no file and
   * `missing` is "allow".
   */
  file!: DiskFile;
  stat!: Stat;
  /** Whether this edit made the file. */
  isNew = false;
  #unlock: (() => void) | undefined;

  constructor(path: string | URL) {
    this.path = toPath(path);
    this.target = targetOf(this.path);
  }

  /** Waits for the file's turn, and runs an edit. One that fails leaves no new file. */
  edit<T>(options: EditOptions, edit: () => Promise<T>): Promise<T> {
    return queueEdit(this.target, options.signal, async () => {
      try {
        while (!await this.#open(options)) {
          this.#close();
          await abortable(nextSlice(), options.signal);
        }
        options.signal?.throwIfAborted();
        return await edit();
      } catch (error) {
        if (this.isNew && this.#isAtPath()) {
          quietly(() => system.unlink(this.target));
        }
        throw blameOn(this.path, this.target, error);
      } finally {
        this.#close();
      }
    });
  }

  /** Opens and locks the file. It gives `false` if that was replaced meanwhile. */
  async #open({ missing, signal }: EditOptions): Promise<boolean> {
    const { target } = this;
    let isMade = missing === "create";
    this.file = this.stat = undefined!;
    try {
      if (isMade) {
        this.file = new DiskFile(
          target,
          isGranted("read", target) ? "wx+" : "wx",
        );
      }
    } catch (error) {
      if (errno(error) !== "EEXIST") throw error;
      isMade = false;
    }
    try {
      // For writing, since a rename would get past the file's write protection.
      if (!isMade) this.file = new DiskFile(target, "r+");
    } catch (error) {
      if (errno(error) !== "ENOENT" || missing === "fail") throw error;
      return missing === "allow";
    }
    this.#unlock = await lock(this.file, signal);
    this.stat = this.file.stat();
    if (!this.#isAtPath()) return false;
    this.isNew = isMade && this.stat.size === 0;
    return true;
  }

  #isAtPath(): boolean {
    return !isGranted("read", this.target) ||
      system.isSameFile(this.stat, system.find(this.target, system.stat));
  }

  #close(): void {
    this.#unlock?.();
    this.#unlock = undefined;
    this.file?.close();
  }

  /** Throws unless the file is where it was, and a test of its content holds. */
  checkAlone(isIntact: boolean): void {
    if (isIntact && this.#isAtPath()) return;
    const why = "another program changed it meanwhile; try again";
    throw cannot("edit", this.target, why);
  }

  /** Whether an input is this very archive, which is then left out. */
  isItself({ body }: TarInput, willBeReplaced: boolean): boolean {
    return this.stat !== undefined && body instanceof FileContent &&
      body.isLeftOut((stat, path) =>
        system.isSameFile(this.stat, stat) &&
        // Under its other names, a file that is replaced lives on unchanged.
        (!willBeReplaced || stat.nlink === 1 ||
          basename(path) === basename(this.target))
      );
  }

  /** Makes a file beside this one, and only once it is whole puts it here. */
  async replace(
    fill: (sink: FileSink) => Promise<void>,
    { fsync, isCopy }: { fsync?: boolean; isCopy?: boolean },
  ): Promise<void> {
    const { target } = this;
    const old = this.file?.stat();
    if (isDescriptor(target)) {
      const why = "it is a descriptor; name the file itself";
      throw cannot("replace", this.path, why);
    }
    if (!mayWriteBeside(target) && isGranted("write", target)) {
      const why =
        `to do so in one step takes --allow-read and --allow-write for ${
          quote(dirname(target))
        }`;
      throw cannot("replace", target, why);
    }
    const temporary = `${dirname(target)}/${temporaryName()}`;
    let file: DiskFile | undefined;
    try {
      file = new DiskFile(temporary, "wx+", { mode: old && old.mode & 0o777 });
      if (old) inherit(file, old);
      await fill(new FileSink(file));
      if (fsync) await file.sync();
      file.close();
      if (isCopy) this.checkAlone(system.isUnchanged(old!, this.file.stat()));
      // Windows cannot rename over an open file.
      if (IS_WINDOWS) this.file?.close();
      system.moveTo(target, temporary);
    } catch (error) {
      quietly(() => file?.close());
      if (file) quietly(() => system.unlink(temporary));
      throw blameOn(target, temporary, error);
    }
    if (fsync) await syncDirectory(dirname(target));
  }
}

/** Gives a new file the owner and mode of the one that it will replace. */
function inherit(file: DiskFile, { uid, gid, mode }: Stat): void {
  const made = file.stat();
  // Only root may give a file away; anyone else keeps it.
  if (made.uid !== uid || made.gid !== gid) quietly(() => file.chown(uid, gid));
  if ((made.mode ^ mode) & 0o777) file.chmod(mode & 0o777);
}
