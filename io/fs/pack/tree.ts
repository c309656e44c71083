import { quote, TarError } from "../../../codec/error.ts";
import { isLink, type TarMetadata } from "../../../codec/header.ts";
import { parentOf } from "../../../codec/path.ts";
import { IS_WINDOWS } from "../../select/safe_path.ts";
import { excluded, mapped, passes } from "../../select/selection.ts";
import { MAX_PIECE } from "../../write/chunker.ts";
import { IDENTITY, StoredFiles } from "../../write/repeats.ts";
import type { Attributes } from "../attributes.ts";
import { DiskFile } from "../file.ts";
import { describe, identity, standIn } from "../metadata.ts";
import { isTemporaryName } from "../paths.ts";
import { Progress } from "../progress.ts";
import * as system from "../system.ts";
import { errno, fileType, ioError, type Stat } from "../system.ts";
import { FileContent, type Packing } from "./file_content.ts";
import { findExtents } from "./holes.ts";
import {
  GNU_TREE_RULES,
  type GnuTreeRules,
  type TreeEntry,
  type TreeOptions,
  type TreePath,
} from "./options.ts";
import {
  isListedAsDirectory,
  pushChildren,
  rootVisit,
  type Visit,
} from "./visit.ts";

const LOOP_REASON = "its symlinks make a loop";
const GARBLED =
  "its name is not UTF-8, so the runtime cannot open it; rename it";

/** Walks the disk. */
export class Tree implements Packing {
  readonly options: TreeOptions;
  readonly progress: Progress;
  readonly scratch = new Uint8Array(MAX_PIECE);
  attributes: Attributes | undefined;
  /** Whether the walk is over, and another would give more than nothing. */
  isUsedUp = false;
  readonly #paths: readonly TreePath[];
  readonly #gnu: GnuTreeRules;
  readonly #stored = new StoredFiles();
  #isExcluded!: (path: string) => boolean;
  #scope: string | undefined;
  /** The latest entry's file, if it was opened ahead and nobody has taken it. */
  #opened: DiskFile | undefined;

  constructor(
    paths: readonly TreePath[],
    options: TreeOptions & { [GNU_TREE_RULES]?: GnuTreeRules },
  ) {
    this.#paths = paths;
    this.options = options;
    this.#gnu = options[GNU_TREE_RULES] ?? {};
    this.progress = new Progress(options);
  }

  /** Yields for skipped paths too, so that the caller can give the event loop a turn. */
  *walk(): Generator<TreeEntry | undefined, void> {
    const { options } = this;
    let [isEmpty, isWhole] = [true, false];
    try {
      this.#isExcluded = excluded(options);
      const stack = this.#paths.map((path) => rootVisit(path, options))
        .reverse();
      for (let visit; (visit = stack.pop());) {
        try {
          const found = this.#look(visit);
          if (found?.type === "file" && this.#mayHaveHoles(visit.stat!)) {
            found.sparse = yield* findExtents(visit.full, found.size);
          }
          if (found) this.#gnu.onEntry?.(found, visit);
          isEmpty &&= !found;
          yield found && this.#present(visit, found);
          if (found && this.#enters(visit)) pushChildren(visit, stack);
        } catch (error) {
          if (!options.onError || !(error instanceof TarError)) throw error;
          options.onError(error);
          yield;
        } finally {
          this.#opened?.close();
          this.#opened = undefined;
        }
      }
      isWhole = true;
    } finally {
      this.isUsedUp = !isEmpty || !isWhole;
      this.attributes?.close();
    }
  }

  open(full: string): DiskFile {
    const file = this.#opened;
    if (file?.path !== full) return new DiskFile(full, "r");
    this.#opened = undefined;
    return file;
  }

  leaveOut({ path }: TarMetadata, why: string): void {
    this.#stored.forget(path);
    this.#skip(path, why);
  }

  #enters({ recursive, stat, parent }: Visit): boolean {
    return recursive && fileType(stat) === "directory" &&
      !(this.#gnu.oneFileSystem && parent && parent.stat!.dev !== stat!.dev);
  }

  /** Gives an entry its body, or reports its step. */
  #present({ full, stat }: Visit, entry: TreeEntry): TreeEntry {
    const { followSymlinks } = this.options;
    // The writer stores these once, unless the archive is to be reproducible.
    const mayRepeat = !this.#gnu.hardDereference &&
      (entry.type === "file"
        ? stat!.nlink > 1 || (this.#paths.length > 1 && !followSymlinks)
        : entry.type === "symlink" && stat!.nlink > 1);
    if (entry.type === "file") {
      const body = entry.body = new FileContent(full, stat!, entry, this);
      if (mayRepeat) body[IDENTITY] = this.#keyOf(stat!);
    } else if (isLink(entry.type)) {
      if (mayRepeat) Object.assign(entry, { [IDENTITY]: this.#keyOf(stat!) });
      this.progress.emit("link", entry);
    } else if (entry.type === "directory") {
      this.progress.emit("directory", entry);
    }
    return entry;
  }

  /**
   * What only repeats of one file have in common. An inode is not enough: the
   * file may be rewritten, or go and leave its number to another, and times are
   * too coarse to show that between two walks.
   */
  #keyOf(stat: Stat): string | undefined {
    const id = identity(stat);
    const changed = stat.nlink > 1 ? stat.mtime : stat.ctime;
    this.#scope ??= crypto.randomUUID().slice(-12);
    return id && `${this.#scope}:${id}:${stat.size}:${+changed}:`;
  }

  /** The entry of a path, after `filter` and `map`, unless it is left out. */
  #look(visit: Visit): TreeEntry | undefined {
    const { name, origin, full, base } = visit;
    if (this.#isExcluded(origin)) {
      return base ? undefined : this.#skip(origin, "exclude matches it");
    }
    if (base && isTemporaryName(base)) {
      return this.#skip(parentOf(name) || ".", undefined);
    }
    const isFollowed = this.options.followSymlinks || visit.isDot;
    let found: TarMetadata;
    try {
      if (visit.isGarbled) throw ioError("pack", full, GARBLED);
      visit.stat = isFollowed ? system.stat(full) : system.lstat(full);
      found = describe(name || ".", visit.stat);
      if (found.type === "symlink") found.linkPath = portableTarget(full);
      if (visit.isDot && found.type !== "directory") {
        throw ioError("pack", origin, "it is not a directory");
      }
    } catch (error) {
      return this.#missed(visit, error);
    }
    if (!found.type) return this.#skip(name, "it is a socket");
    if (!passes(this.options.filter, found, origin)) return;
    if (this.options.followSymlinks && isLoop(visit)) {
      return this.#skip(name, LOOP_REASON);
    }
    if (this.#gnu.choose?.(visit) === false) return;
    this.attributes?.read(isFollowed ? system.realpath(full) : full, found);
    return this.#link(visit, mapped(this.options, found, origin));
  }

  /** Deals with a path that cannot be looked at. The filter may not want it anyway. */
  #missed(visit: Visit, error: unknown): undefined {
    const { name, origin, full } = visit;
    let link: Stat | undefined;
    if (!visit.isGarbled) system.quietly(() => link = system.lstat(full));
    const found = link
      ? describe(name, link)
      : standIn(name, isListedAsDirectory(visit) ? "directory" : "file");
    if (link) system.quietly(() => found.linkPath = portableTarget(full));
    if (!passes(this.options.filter, found, origin)) return;
    if (this.#gnu.choose?.(visit) === false) return;
    if (errno(error) === "ELOOP" && visit.parent) {
      return this.#skip(name, LOOP_REASON);
    }
    if (errno(error) !== "ENOENT") throw error;
    if (link) {
      const why = `it is a symlink to ${
        quote(found.linkPath)
      }, which is missing`;
      throw ioError("follow", full, why);
    }
    throw name.includes("\ufffd") ? ioError("pack", full, GARBLED) : error;
  }

  #skip(path: string, why: string | undefined): undefined {
    const message = why
      ? `Skipping ${quote(path)}: ${why}`
      : `Skipping an archive or a file that is being written in ${quote(path)}`;
    this.options.onWarning?.({ code: "skipped", message, path });
    return undefined;
  }

  /** Makes a hard link of a file that has been stored, under whatever name. */
  #link({ full, stat }: Visit, entry: TreeEntry): TreeEntry {
    const isFile = entry.type === "file";
    // `onError` can skip a file only before its header is written.
    if (isFile && this.options.onError) this.#opened = new DiskFile(full, "r");
    const isShared = isFile && stat!.nlink > 1 && !this.#gnu.hardDereference;
    const id = isShared ? identity(stat!) : undefined;
    const linkPath = this.#stored.add(entry.path, id);
    if (linkPath === undefined || linkPath === entry.path) return entry;
    return { ...entry, type: "hardlink", size: 0, linkPath };
  }

  #mayHaveHoles({ size, blocks }: Stat): boolean {
    return this.options.sparse === true && size > 0 &&
      (this.options.reproducible || blocks * 512 < size);
  }
}

/** Whether a directory is one of those above it. */
function isLoop({ stat, parent, full }: Visit): boolean {
  if (fileType(stat) !== "directory") return false;
  for (let above = parent; above; above = above.parent) {
    if (!system.isSameFile(stat!, above.stat)) continue;
    // An inode number that is rounded or missing proves nothing.
    if (identity(stat!)) return true;
    if (system.realpath(full) === system.realpath(above.full)) return true;
  }
  return false;
}

function portableTarget(full: string): string {
  const target = system.readlink(full);
  return IS_WINDOWS ? target.replaceAll("\\", "/") : target;
}
