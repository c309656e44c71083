import { cannot, quote } from "../../../codec/error.ts";
import { abortable } from "../../runtime/abort.ts";
import { errno } from "../../runtime/errors.ts";
import { IS_WINDOWS, isGranted } from "../../runtime/host.ts";
import { nextSlice } from "../../runtime/time_slice.ts";
import type { TarInput } from "../../write/input.ts";
import { FileContent } from "../pack/file_content.ts";
import { quietly } from "../system/calls.ts";
import { DiskFile, syncDirectory } from "../system/file.ts";
import { FileSink } from "../system/file_sink.ts";
import type { Stat } from "../system/native.ts";
import {
  absolute,
  basename,
  blameOn,
  dirname,
  filePath,
  mayWriteBeside,
  temporaryName,
} from "../system/paths.ts";
import { moveInto, PRIVATE, renameOver } from "../system/replace.ts";
import { lock, queueEdit, type Waiting } from "./lock.ts";
import * as system from "../system/calls.ts";

/** Where a path leads, whether or not a file is there yet. */
function targetOf(path: string): string {
  let target = absolute(path);
  for (let links = 0; !isDescriptor(target); links++) {
    const stat = isGranted("read", target) && system.find(target);
    if (!stat || system.fileType(stat) !== "symlink") break;
    if (links > 40) throw cannot("find", path, "its symlinks make a loop");
    const next = system.readlink(target);
    filePath(`${dirname(target)}/${next}`);
    // Joined by hand, so that the system resolves a ".." after a symlink.
    target = absolute(next, dirname(target));
  }
  return target;
}

/** Whether a path names a descriptor, such as the one behind /dev/stdout. */
export function isDescriptor(path: string): boolean {
  return /^\/(dev|proc\/.+)\/fd\/\d+$/.test(path);
}

interface EditOptions extends Waiting {
  /** What to do where there is no file. */
  missing: "create" | "allow" | "fail";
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
  /** Whether a successor is being written into this very file. */
  #isStaging = false;
  readonly #releases: (() => void)[] = [];

  constructor(path: string | URL) {
    this.path = filePath(path);
    this.target = targetOf(this.path);
  }

  /** Whether it is a pipe or a device, which is never replaced or edited. */
  get isSpecial(): boolean {
    const { target } = this;
    const stat = isGranted("read", target) && system.find(target, system.stat);
    return stat ? system.fileType(stat) !== "file" : false;
  }

  /** Waits for the file's turn, and runs an edit. One that fails leaves no new file. */
  edit<T>(options: EditOptions, edit: () => Promise<T>): Promise<T> {
    return queueEdit(this.target, options, async () => {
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
  async #open({ missing, ...waiting }: EditOptions): Promise<boolean> {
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
    if (system.fileType(this.file.stat()) !== "file") {
      const why = "it is not a regular file; copy the archive into one";
      throw cannot("edit", target, why, { code: "not-seekable" });
    }
    await lock(this.file, waiting, this.#releases);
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
    for (const release of this.#releases.splice(0)) release();
    this.file?.close();
  }

  /** Throws unless the file is where it was, and a test of its content holds. */
  checkAlone(isIntact: boolean): void {
    if (isIntact && this.#isAtPath()) return;
    const why = "another program changed it meanwhile; try again";
    throw cannot("edit", this.target, why);
  }

  /** Whether an input is this very archive, which is then left out. */
  isItself({ body }: TarInput, hasSuccessor: boolean): boolean {
    return this.stat !== undefined && body instanceof FileContent &&
      body.isLeftOut((stat, path) =>
        system.isSameFile(this.stat, stat) &&
        // Under its other names, it is unchanged until its successor is whole.
        (!hasSuccessor || this.#isStaging || stat.nlink === 1 ||
          basename(path) === basename(this.target))
      );
  }

  /**
   * Makes a successor, and only once it is whole puts it here. `isCopy` says that
   * it is made from this file, which must then not change meanwhile.
   */
  async replace(
    fill: (sink: FileSink) => Promise<void>,
    { fsync, isCopy }: { fsync?: boolean; isCopy?: boolean },
  ): Promise<void> {
    const { target } = this;
    if (isDescriptor(target)) {
      const why = "it is a descriptor; name the file itself";
      throw cannot("replace", this.path, why);
    }
    const old = this.file?.stat();
    const file = this.#openSuccessor();
    this.#isStaging = file === this.file;
    const start = this.#isStaging ? old!.size : 0;
    const sink = new FileSink(file, start);
    let isRenamed = false;
    try {
      await fill(sink);
      if (fsync) await file.sync();
      if (!this.#isStaging) {
        file.close();
        if (isCopy) this.checkAlone(system.isUnchanged(old!, this.file.stat()));
        // Windows cannot rename over an open file.
        if (IS_WINDOWS) this.file?.close();
        isRenamed = old && this.#isAtPath()
          ? await renameOver(target, file.path)
          : (system.moveTo(target, file.path), true);
      }
    } catch (error) {
      if (this.#isStaging) quietly(() => file.truncate(start));
      else file.discard();
      throw blameOn(target, file.path, error);
    }
    if (!isRenamed) await this.#takeContent(file, start, sink.size, fsync);
    if (fsync && (isRenamed || this.isNew) && mayWriteBeside(target)) {
      await syncDirectory(dirname(target));
    }
  }

  /**
   * Deno or the system may grant the file alone, with no room for one beside it.
   * Then the successor is written into the file, behind its old content.
   */
  #openSuccessor(): DiskFile {
    const { target, file } = this;
    if (file && !mayWriteBeside(target)) return file;
    const path = `${dirname(target)}/${temporaryName()}`;
    try {
      const mode = file && PRIVATE.file;
      return new DiskFile(path, "wx+", { mode, name: target });
    } catch (error) {
      if (file && /^E(ACCES|PERM|ROFS)$/.test(errno(error)!)) return file;
      throw error;
    }
  }

  async #takeContent(
    successor: DiskFile,
    start: number,
    size: number,
    fsync?: boolean,
  ): Promise<void> {
    if (IS_WINDOWS && !this.#isStaging) {
      this.file = new DiskFile(this.target, "r+");
    }
    const { file } = this;
    let from = successor;
    let isDamaged = false;
    try {
      if (from !== file) from = new DiskFile(from.path, "r");
      await moveInto(file, from, [start, start + size], () => isDamaged = true);
      if (fsync) await file.sync();
      isDamaged = false;
    } catch (error) {
      if (!isDamaged || from === file) {
        throw blameOn(this.target, from.path, error);
      }
      const why = `it is damaged, and the new archive is in ${
        quote(from.path)
      }`;
      throw cannot("replace", this.target, why, { cause: error });
    } finally {
      if (from !== file) isDamaged ? from.close() : from.discard();
    }
  }
}
