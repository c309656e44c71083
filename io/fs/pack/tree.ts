import { quote, TarError } from "../../../codec/error.ts";
import { isLink, type TarMetadata } from "../../../codec/header.ts";
import { parentOf } from "../../../codec/path.ts";
import { IS_WINDOWS } from "../../select/safe_path.ts";
import { mapped, passes } from "../../select/selection.ts";
import { STEP, type Step } from "../../stream/feed.ts";
import { isSliceOver, nextSlice } from "../../stream/time_slice.ts";
import { MAX_PIECE } from "../../write/chunker.ts";
import { File } from "../file.ts";
import { describe, identity, standIn } from "../metadata.ts";
import { isTemporaryName } from "../paths.ts";
import { Progress } from "../progress.ts";
import * as system from "../system.ts";
import { errno, fileType, ioError, type Stat } from "../system.ts";
import { FileContent, type Packing } from "./file_content.ts";
import { findExtents } from "./holes.ts";
import type { TreeEntry, TreeOptions, TreePath } from "./options.ts";
import {
  isListedAsDirectory,
  pushChildren,
  rootVisit,
  type Visit,
} from "./visit.ts";

/**
 * The entries of one path or several, sorted and depth first, to mix with
 * others or to save.
 *
 * ```ts
 * import { writeTar } from "@tartan/tar";
 * import { readTree } from "@tartan/tar/fs";
 *
 * async function* release() {
 *   yield { path: "VERSION", body: "1.0.0\n" };
 *   yield* readTree("schema");
 * }
 * await new Response(writeTar(release())).bytes();
 * ```
 */
export function readTree(
  paths: TreePath | readonly TreePath[],
  options: TreeOptions = {},
): AsyncIterableIterator<TreeEntry> {
  const walk = new Tree(options).walk([paths].flat());
  const step = (): Step<TreeEntry> => {
    while (!isSliceOver()) {
      if (options.signal?.aborted) {
        walk.return();
        throw options.signal.reason;
      }
      const result = walk.next();
      if (result.done || result.value) return result as Step<TreeEntry>;
    }
    return nextSlice().then(step);
  };
  const iterator = {
    [STEP]: step,
    [Symbol.asyncIterator]: () => iterator,
    next: async () => await step(),
    return: () => Promise.resolve(walk.return() as Step<TreeEntry>),
  };
  return iterator;
}

const LOOP = "its symlinks make a loop";
const GARBLED =
  "its name is not UTF-8, so the runtime cannot open it; rename it";

/** Walks the disk. */
class Tree implements Packing {
  readonly options: TreeOptions;
  readonly progress: Progress;
  readonly scratch = new Uint8Array(MAX_PIECE);
  /** The name under which each file with several links was stored. */
  readonly #stored = new Map<string, string>();

  constructor(options: TreeOptions) {
    this.options = options;
    this.progress = new Progress(options);
  }

  /** Yields for skipped paths too, so that the caller can give the event loop a turn. */
  *walk(paths: readonly TreePath[]): Generator<TreeEntry | undefined, void> {
    const stack = paths.map((path) => rootVisit(path, this.options)).reverse();
    for (let visit; (visit = stack.pop());) {
      try {
        const found = this.#look(visit);
        if (!found) {
          yield;
          continue;
        }
        const entry = this.#link(visit, found);
        const stat = visit.stat!;
        if (entry.type === "file") {
          if (this.#mayHaveHoles(stat)) {
            entry.sparse = yield* findExtents(visit.full, entry.size);
          }
          entry.body = new FileContent(visit.full, stat, entry, this);
        } else if (isLink(entry.type)) this.progress.emit("link", entry);
        else if (entry.type === "directory") {
          this.progress.emit("directory", entry);
        }
        yield entry;
        if (visit.recursive && fileType(stat) === "directory") {
          pushChildren(visit, stack);
        }
      } catch (error) {
        if (!this.options.onError || !(error instanceof TarError)) throw error;
        this.options.onError(error);
        yield;
      }
    }
  }

  leaveOut({ path }: TarMetadata, stat: Stat, why: string): void {
    const id = identity(stat)!;
    if (this.#stored.get(id) === path) this.#stored.delete(id);
    this.#skip(path, why);
  }

  /** The entry of a path, after `filter` and `map`, unless it is left out. */
  #look(visit: Visit): TreeEntry | undefined {
    const { name, origin, full, base } = visit;
    if (base && isTemporaryName(base)) {
      return this.#skip(parentOf(name) || ".", undefined);
    }
    let found: TarMetadata;
    try {
      if (visit.isRepeat) throw ioError("pack", full, GARBLED);
      const isFollowed = this.options.followSymlinks || visit.isDot;
      visit.stat = isFollowed ? system.stat(full) : system.lstat(full);
      found = describe(name || ".", visit.stat);
      if (found.type === "symlink") found.linkPath = readlink(full);
    } catch (error) {
      return this.#missed(visit, error);
    }
    if (!found.type) return this.#skip(name, "it is a socket");
    if (!passes(this.options.filter, found, origin)) return;
    if (this.options.followSymlinks && isLoop(visit)) {
      return this.#skip(name, LOOP);
    }
    return mapped(this.options, found, origin);
  }

  /** Deals with a path that cannot be looked at. The filter may not want it anyway. */
  #missed(visit: Visit, error: unknown): undefined {
    const { name, origin, full } = visit;
    let link: Stat | undefined;
    if (!visit.isRepeat) system.quietly(() => link = system.lstat(full));
    const found = link
      ? describe(name, link)
      : standIn(name, isListedAsDirectory(visit) ? "directory" : "file");
    if (link) system.quietly(() => found.linkPath = readlink(full));
    if (!passes(this.options.filter, found, origin)) return;
    if (errno(error) === "ELOOP" && visit.parent) return this.#skip(name, LOOP);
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
    if (entry.type !== "file") return entry;
    // To go on without a file, its trouble must show before its header is out.
    if (this.options.onError) new File(full, "r").close();
    const id = stat!.nlink > 1 && identity(stat!);
    if (!id) return entry;
    const linkPath = this.#stored.get(id) ?? entry.path;
    this.#stored.set(id, linkPath);
    if (linkPath === entry.path) return entry;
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

function readlink(full: string): string {
  const target = system.readlink(full);
  return IS_WINDOWS ? target.replaceAll("\\", "/") : target;
}
