import {
  cannot,
  quote,
  type Reason,
  TarError,
  warning,
} from "../../../codec/error.ts";
import { isLink, type TarMetadata } from "../../../codec/header.ts";
import { parentOf } from "../../../codec/path.ts";
import { errno } from "../../runtime/errors.ts";
import { IS_WINDOWS } from "../../runtime/host.ts";
import { excluded, mapped, passes } from "../../select/selection.ts";
import { MAX_PIECE } from "../../write/chunker.ts";
import {
  IDENTITY,
  MEND,
  type Mendable,
  StoredFiles,
} from "../../write/repeats.ts";
import { Progress } from "../job/progress.ts";
import type { Attributes } from "../system/attributes.ts";
import { fileType } from "../system/calls.ts";
import { DiskFile } from "../system/file.ts";
import { describe, identity, standIn } from "../system/metadata.ts";
import type { Stat } from "../system/native.ts";
import { GARBLED, isTemporaryName, workingDirectory } from "../system/paths.ts";
import { FileContent, type Packing } from "./file_content.ts";
import { findExtents } from "./holes.ts";
import type { IgnoreFiles } from "./ignore_files.ts";
import { mendLink, noteTarget } from "./mend_link.ts";
import type { TreeEntry, TreeOptions, TreePath } from "./options.ts";
import {
  isListedAsDirectory,
  pushChildren,
  rootVisit,
  type Visit,
  type Visitor,
} from "./visit.ts";
import * as system from "../system/calls.ts";

const LOOP_REASON = "its symlinks make a loop";

/** Walks the disk. */
export class Tree implements Packing {
  readonly options: TreeOptions;
  readonly progress: Progress;
  readonly scratch = new Uint8Array(MAX_PIECE);
  attributes: Attributes | undefined;
  ignoreFiles: IgnoreFiles | undefined;
  isConsumed = false;
  readonly #paths: readonly TreePath[];
  readonly #visitor: Visitor | undefined;
  readonly #stored = new StoredFiles();
  #isExcluded!: (path: string) => boolean;
  /** The working directory when the job began. */
  #base = ".";
  #scope: string | undefined;
  /** The visit whose entry was the last to be yielded, until the walk goes on. */
  #latest: Visit | undefined;
  /** The latest entry's file, if it was opened ahead and nobody has taken it. */
  #opened: DiskFile | undefined;

  constructor(
    paths: readonly TreePath[],
    options: TreeOptions,
    visitor?: Visitor,
  ) {
    this.#paths = paths;
    this.options = options;
    this.#visitor = visitor;
    this.progress = new Progress(options);
    system.quietly(() => this.#base = workingDirectory());
  }

  /** Yields for skipped paths too, so that the caller can give the event loop a turn. */
  *walk(): Generator<TreeEntry | undefined, void> {
    const { options } = this;
    let [isEmpty, isWhole] = [true, false];
    try {
      this.#isExcluded = excluded(options);
      const stack = this.#paths.map((path) =>
        rootVisit(path, options, this.#base)
      )
        .reverse();
      for (let visit; (visit = stack.pop());) {
        try {
          const found = this.#look(this.#latest = visit);
          if (found?.type === "file" && this.#mayHaveHoles(visit.stat!)) {
            found.sparse = yield* findExtents(visit.full, found.size);
          }
          if (visit.isHidden) visit.held = found;
          else if (found && visit.parent?.held) {
            yield* this.#reveal(visit.parent);
          }
          isEmpty &&= !found;
          yield found && !visit.isHidden ? this.#take(visit, found) : undefined;
          const isDirectory = fileType(visit.stat) === "directory";
          if (found && isDirectory && visit.recursive) {
            const children: Visit[] = [];
            pushChildren(visit, children);
            this.ignoreFiles?.enter(visit, children);
            for (const child of children) stack.push(child);
          }
        } catch (error) {
          if (!options.onError || !(error instanceof TarError)) throw error;
          options.onError(error);
          yield;
        } finally {
          this.#opened?.close();
          this.#opened = this.#latest = undefined;
        }
      }
      isWhole = true;
    } finally {
      this.isConsumed = !isEmpty || !isWhole;
      this.attributes?.close();
    }
  }

  open(full: string): DiskFile {
    const file = this.#opened;
    if (file?.path !== full) return new DiskFile(full, "r");
    this.#opened = undefined;
    return file;
  }

  leaveOut({ path }: TarMetadata): void {
    this.#stored.forget(path);
    this.#skip(
      path,
      "it is the archive that is being written",
      "archive-itself",
    );
  }

  #take(visit: Visit, entry: TreeEntry): TreeEntry {
    this.#visitor?.taken?.(entry, visit);
    return this.#present(visit, entry);
  }

  /** Gives the ignored directories above something that a rule has brought back. */
  *#reveal(visit: Visit): Generator<TreeEntry> {
    if (visit.parent?.held) yield* this.#reveal(visit.parent);
    yield this.#take(visit, visit.held!);
    visit.held = undefined;
  }

  /** Asks the ignore files, the filter, and then the visitor. */
  #wants(visit: Visit, found: TarMetadata): boolean {
    const ruling = this.ignoreFiles?.judge(visit, found.type === "directory");
    if (ruling === "ignore") return false;
    visit.isHidden = ruling === "enter";
    if (!passes(this.options.filter, found, visit.origin)) return false;
    if (this.options.followSymlinks && isLoop(visit)) {
      return this.#skip(visit.name, LOOP_REASON) ?? false;
    }
    const verdict = this.#visitor?.choose(visit);
    if (verdict === "prune") visit.recursive = false;
    return verdict !== "skip";
  }

  /** Gives an entry its body, or reports its step. */
  #present({ full, stat }: Visit, entry: TreeEntry): TreeEntry {
    const { followSymlinks } = this.options;
    // The writer stores these once, unless the archive is to be reproducible.
    const mayRepeat = this.options.hardLinks !== "copy" &&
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
      const path = parentOf(name) || ".";
      const statement =
        `Skipping an archive or a file that is being written in ${quote(path)}`;
      const details = { reason: "archive-itself" } as const;
      return void this.options.onWarning?.(
        warning("skipped", path, statement, details),
      );
    }
    const isFollowed = this.options.followSymlinks || visit.isDot;
    let found: TarMetadata;
    try {
      if (visit.isGarbled) throw cannot("pack", full, GARBLED);
      visit.stat = isFollowed ? system.stat(full) : system.lstat(full);
      found = describe(name || ".", visit.stat);
      if (found.type === "symlink") found.linkPath = portableTarget(full);
      if (visit.isDot && found.type !== "directory") {
        throw cannot("pack", origin, "it is not a directory");
      }
    } catch (error) {
      return this.#missed(visit, error);
    }
    if (!found.type) return this.#skip(name, "it is a socket", "socket");
    if (!this.#wants(visit, found)) return;
    this.attributes?.read(isFollowed ? system.realpath(full) : full, found);
    return this.#link(visit, mapped(this.options, found, origin));
  }

  /** Deals with a path that cannot be looked at. The filter may not want it anyway. */
  #missed(visit: Visit, error: unknown): undefined {
    const { name, full } = visit;
    let link: Stat | undefined;
    if (!visit.isGarbled) system.quietly(() => link = system.lstat(full));
    const found = link
      ? describe(name, link)
      : standIn(name, isListedAsDirectory(visit) ? "directory" : "file");
    if (link) system.quietly(() => found.linkPath = portableTarget(full));
    if (!this.#wants(visit, found)) return;
    if (errno(error) === "ELOOP" && visit.parent) {
      return this.#skip(name, LOOP_REASON);
    }
    if (errno(error) !== "ENOENT") throw error;
    if (link) {
      const why = `it is a symlink to ${
        quote(found.linkPath)
      }, which is missing`;
      throw cannot("follow", full, why);
    }
    throw name.includes("\ufffd") ? cannot("pack", full, GARBLED) : error;
  }

  #skip(path: string, why: string, reason?: Reason): undefined {
    const statement = `Skipping ${quote(path)}: ${why}`;
    this.options.onWarning?.(warning("skipped", path, statement, { reason }));
  }

  /** Makes a hard link of a file that has been stored, under whatever name. */
  #link(visit: Visit, entry: TreeEntry): TreeEntry {
    const { full, stat } = visit;
    const isFile = entry.type === "file";
    // `onError` can skip a file only before its header is written.
    if (isFile && this.options.onError) this.#opened = new DiskFile(full, "r");
    const isShared = isFile && stat!.nlink > 1 &&
      this.options.hardLinks !== "copy";
    const id = isShared ? identity(stat!) : undefined;
    const linkPath = this.#stored.add(entry.path, id);
    if (!id) return entry;
    if (linkPath === undefined || linkPath === entry.path) {
      const note: Mendable[typeof MEND] = (input, written) =>
        noteTarget(input, this.#keyOf(stat!), written);
      return { ...entry, [MEND]: note } as TreeEntry;
    }
    const mend: Mendable[typeof MEND] = (link, written) => {
      if (link.type !== "hardlink") return;
      const file = this.#present(visit, { ...entry });
      return mendLink(link, file, written, visit !== this.#latest);
    };
    const link = { type: "hardlink", size: 0, linkPath } as const;
    return { ...entry, ...link, [MEND]: mend } as TreeEntry;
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
  const target = system.storedTarget(full);
  return IS_WINDOWS ? target.replaceAll("\\", "/") : target;
}
