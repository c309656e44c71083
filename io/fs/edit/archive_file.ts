import { padded } from "../../../codec/block.ts";
import {
  cannot,
  messageOf,
  quote,
  type TarError,
} from "../../../codec/error.ts";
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

/**
 * Returns the absolute path, after following any symlinks in its last
 * component. The final target need not exist.
 */
function targetOf(path: string): string {
  let target = absolute(path);
  for (let links = 0; !isDescriptor(target); links++) {
    const stat = isGranted("read", target) && system.find(target);
    if (!stat || system.fileType(stat) !== "symlink") break;
    if (links > 40) throw cannot("find", path, "its symlinks make a loop");
    const next = system.readlink(target);
    filePath(`${dirname(target)}/${next}`);
    // Use `absolute`, which resolves ".." on the disk. Simplifying the path as
    // text would be wrong where ".." follows a symlink.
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
  /**
   * What to do if the file does not exist: create it empty, continue without a
   * file, or throw.
   */
  missing: "create" | "allow" | "fail";
}

/** An archive file during one edit. A "successor" is the new archive that replaces it. */
export class ArchiveFile {
  /** The path as the caller gave it. */
  readonly path: string;
  readonly target: string;
  /**
   * The locked file, and its `stat` from when it was locked or from the last
   * {@link noteState} call. Both are undefined if there is no file and
   * `missing` is "allow".
   */
  file!: DiskFile;
  stat!: Stat;
  /** Whether this edit created the file. */
  isNew = false;
  /**
   * Whether the new archive is being written into the archive file itself,
   * after the old content, instead of into a temporary file.
   */
  #isStaging = false;
  readonly #releases: (() => void)[] = [];

  constructor(path: string | URL) {
    this.path = filePath(path);
    this.target = targetOf(this.path);
  }

  /**
   * Whether the path is a pipe or a device, which is never replaced or edited.
   */
  get isSpecial(): boolean {
    const { target } = this;
    const stat = isGranted("read", target) && system.find(target, system.stat);
    return stat ? system.fileType(stat) !== "file" : false;
  }

  /**
   * Waits for any other edit of the file to finish, locks the file, and calls
   * `edit`. If `edit` fails and this call created the file, the file is
   * removed.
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
      // Open the file for writing even if we will replace it by a rename. This
      // fails for a write-protected file, which a rename alone would replace.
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

  /**
   * Throws if the file has been modified or replaced since `stat` was recorded.
   */
  checkUnchanged(): void {
    const now = this.file.stat();
    // ctime shows a write even if the writer has restored mtime.
    this.checkAlone(
      isUnchanged(this.stat, now) && +this.stat.ctime === +now.ctime,
    );
  }

  /**
   * Throws if another program has interfered: the path now names another file,
   * or `isIntact`, the result of the caller's own check of the content, is
   * false.
   */
  checkAlone(isIntact: boolean): void {
    if (!isIntact || !this.#isAtPath()) throw changedMeanwhile(this.target);
  }

  /**
   * Whether an item is the archive file itself, which must not be added to the
   * archive. `hasSuccessor` is true if a new file will replace the archive.
   */
  isItself({ content }: Item, hasSuccessor: boolean): boolean {
    if (this.stat === undefined || !(content instanceof FileContent)) {
      return false;
    }
    return content.isLeftOut((stat, path) => {
      if (!mayBeSameFile(this.stat, stat)) return false;
      if (!isSameFile(this.stat, stat)) return leadToOneFile(path, this.target);
      // Another hard link to the archive keeps the old content when a new file
      // is renamed over this name. In that case the link is a separate file,
      // and is not omitted.
      return !hasSuccessor || this.#isStaging || stat.nlink === 1 ||
        basename(path) === basename(this.target);
    });
  }

  /**
   * Calls `fill` to write a new archive, and replaces the file once the new
   * archive is complete. Set `isCopy` if `fill` reads from the old file. The
   * call then fails if the old file changes in the meantime.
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
    // If the new archive is written into the old file, a marker block goes
    // before it. If we are killed, readers ignore everything after that block.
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

  /**
   * Renames the new temporary file over the archive. Returns `false` if it
   * cannot; the caller must then copy the bytes.
   */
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
   * Opens a temporary file for the new archive, in the archive's directory. If
   * Deno or the OS allows access only to the archive file, returns that file
   * instead. The new archive is then written after its old content.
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
      if (!isDamaged) throw blameOn(this.target, from.path, error);
      const why = from === file
        ? `it is damaged, since overwriting it failed: ${messageOf(error)}`
        : `it is damaged, and the new archive is in ${quote(from.path)}`;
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
