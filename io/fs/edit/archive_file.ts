import { padded } from "../../../codec/block.ts";
import { cannot, quote, type TarError } from "../../../codec/error.ts";
import { encodeMark } from "../../../codec/unfinished.ts";
import { BLOCK_SIZE } from "../../../schema/layout.ts";
import { abortable } from "../../runtime/abort.ts";
import { errno, failedWith } from "../../runtime/errors.ts";
import { IS_WINDOWS, isGranted, probe } from "../../runtime/host.ts";
import { nextSlice } from "../../runtime/time_slice.ts";
import type { Item } from "../../write/item.ts";
import { FileContent } from "../pack/file_content.ts";
import {
  isSameFile,
  isUnchanged,
  leadToOneFile,
  mayBeSameFile,
  quietly,
} from "../system/calls.ts";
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
    const resolved = absolute(next, dirname(target));
    // Deno may grant access to the symlink but not to its target's path. We then write
    // through the symlink.
    if (!isGranted("write", resolved) && probe(() => system.stat(target))) {
      break;
    }
    target = resolved;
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

/** An archive file during one edit. A "successor" is the new archive that replaces it. */
export class ArchiveFile {
  /** The path as the caller gave it. */
  readonly path: string;
  readonly target: string;
  /**
   * The locked file, and its state when it was last noted. Both are undefined if
   * there is no file and `missing` is "allow".
   */
  file!: DiskFile;
  stat!: Stat;
  /** Whether this edit made the file. */
  isNew = false;
  /** Whether the successor is being written into the archive file itself. */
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

  /**
   * Waits until no other edit has the file, and runs an edit. A failed edit leaves no
   * new file behind.
   */
  edit<T>(options: EditOptions, edit: () => Promise<T>): Promise<T> {
    return queueEdit(this.target, options, async () => {
      try {
        options.signal?.throwIfAborted();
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

  /**
   * Opens and locks the file. Returns `false` if the file was replaced while we waited
   * for the lock.
   */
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
      // Open for writing even if we will rename, since a rename would bypass the file's
      // write protection.
      if (!isMade) this.file = new DiskFile(target, "r+");
    } catch (error) {
      if (errno(error) !== "ENOENT" || missing === "fail") throw error;
      return missing === "allow";
    }
    if (system.fileType(this.file.stat()) !== "file") {
      const why = "it is not a regular file; copy the archive into one";
      throw cannot("edit", target, why, { code: "not-seekable" });
    }
    await lock(this.file, { ...waiting, isNew: isMade }, this.#releases);
    this.stat = this.file.stat();
    if (!this.#isAtPath()) return false;
    this.isNew = isMade && this.stat.size === 0;
    return true;
  }

  #isAtPath(): boolean {
    return !isGranted("read", this.target) ||
      mayBeSameFile(this.stat, system.find(this.target, system.stat));
  }

  #close(): void {
    for (const release of this.#releases.splice(0)) release();
    this.file?.close();
  }

  /** Records the state that {@link checkUnchanged} compares with. Call it before reading. */
  noteState(): void {
    this.stat = this.file.stat();
  }

  /** Throws if the file has been written, or replaced, since its state was noted. */
  checkUnchanged(): void {
    const now = this.file.stat();
    // ctime shows a write even if the writer has restored mtime.
    this.checkAlone(
      isUnchanged(this.stat, now) && +this.stat.ctime === +now.ctime,
    );
  }

  /**
   * Throws if the path now names another file, or if the given test of the content
   * fails.
   */
  checkAlone(isIntact: boolean): void {
    if (!isIntact || !this.#isAtPath()) throw changedMeanwhile(this.target);
  }

  /** Whether an item is the archive file itself, which is then left out. */
  isItself({ content }: Item, hasSuccessor: boolean): boolean {
    if (this.stat === undefined || !(content instanceof FileContent)) {
      return false;
    }
    return content.isLeftOut((stat, path) => {
      if (!mayBeSameFile(this.stat, stat)) return false;
      if (!isSameFile(this.stat, stat)) return leadToOneFile(path, this.target);
      // Another hard link to the archive keeps the old content when a successor
      // replaces this name.
      return !hasSuccessor || this.#isStaging || stat.nlink === 1 ||
        basename(path) === basename(this.target);
    });
  }

  /**
   * Writes a successor, and replaces the file with it once it is complete. `isCopy`
   * says that the successor is made from this file, so the file must not change
   * meanwhile.
   */
  async replace(
    fill: (sink: FileSink) => Promise<void>,
    { fsync, isCopy }: {
      fsync?: boolean | undefined;
      isCopy?: boolean | undefined;
    },
  ): Promise<void> {
    const { target } = this;
    if (isDescriptor(target)) {
      throw cannot(
        "replace",
        this.path,
        "it is a descriptor; name the file itself",
      );
    }
    if (isCopy) this.checkUnchanged();
    const oldSize = this.file?.stat().size ?? 0;
    const file = this.#openSuccessor();
    this.#isStaging = file === this.file;
    // Readers ignore everything after this mark, as the remains of a killed edit.
    const markOffset = this.#isStaging && oldSize > 0
      ? padded(oldSize)
      : undefined;
    const start = markOffset === undefined ? 0 : markOffset + BLOCK_SIZE;
    const sink = new FileSink(file, start);
    let isRenamed = false;
    try {
      if (markOffset !== undefined) {
        file.write(encodeMark(markOffset, markOffset), markOffset);
      }
      await fill(sink);
      if (fsync) await file.sync();
      if (!this.#isStaging) {
        file.close();
        if (isCopy) this.checkUnchanged();
        isRenamed = await this.#rename(file.path);
      }
    } catch (error) {
      if (this.#isStaging) quietly(() => file.truncate(oldSize));
      else file.discard();
      throw blameOn(target, file.path, error);
    }
    if (!isRenamed) await this.#takeContent(file, start, sink.size, fsync);
    if (fsync && (isRenamed || this.isNew) && mayWriteBeside(target)) {
      await syncDirectory(dirname(target));
    }
  }

  /** Renames a successor into place. Returns `false` if its content must be copied in. */
  async #rename(successor: string): Promise<boolean> {
    const { target } = this;
    // Windows cannot rename over an open file.
    if (IS_WINDOWS) this.file?.close();
    if (this.file && this.#isAtPath()) {
      return !system.lstat(target).isSymlink &&
        await renameOver(target, successor);
    }
    system.moveTo(target, successor);
    return true;
  }

  /**
   * Opens a temporary file beside the archive. If Deno or the system allows access only
   * to the archive file, the successor is written into that file, after its old
   * content.
   */
  #openSuccessor(): DiskFile {
    const { target, file } = this;
    if (file && !mayWriteBeside(target)) return file;
    const path = `${dirname(target)}/${temporaryName()}`;
    try {
      const mode = file && PRIVATE.file;
      return new DiskFile(path, "wx+", { mode, name: target });
    } catch (error) {
      if (file && failedWith(error, "EACCES", "EPERM", "EROFS")) return file;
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
      await moveInto(file, from, [start, start + size], () => {
        isDamaged = true;
      });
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
      if (from !== file && isDamaged) from.close();
      else if (from !== file) from.discard();
    }
  }
}

/** The error for an archive that another program has written to during an edit. */
export function changedMeanwhile(path: string): TarError {
  return cannot(
    "edit",
    path,
    "another program changed it meanwhile; try again",
  );
}
