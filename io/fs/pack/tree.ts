import { quote, TarError } from "../../../codec/error.ts";
import { isLink, type TarMetadata } from "../../../codec/header.ts";
import { trimSlashes } from "../../../codec/text.ts";
import type { TarContent } from "../../stream/content.ts";
import { isSliceOver, nextSlice } from "../../stream/time_slice.ts";
import { IS_WINDOWS, withoutRoot } from "../../select/safe_path.ts";
import { isBeingWritten } from "../edit/file_sink.ts";
import { FileBody, findExtents, type Packing } from "./file_content.ts";
import { type JobOptions, mapped, passes, Progress } from "../progress.ts";
import { describe, identity } from "../metadata.ts";
import { type Found, prefetch } from "../prefetch.ts";
import * as system from "../system.ts";
import { errno, type Stat, typeOf } from "../system.ts";

/** Options of {@link readTree}. */
export interface TreeOptions extends JobOptions {
  /** The directory that paths are relative to. */
  cwd?: string;
  /** Set to `false` to take directories without what is in them. */
  recursive?: boolean;
  /** Stores what symlinks lead to, in their place. */
  followSymlinks?: boolean;
  /** Looks for holes, and stores files that have them as sparse. */
  sparse?: boolean;
  /** With `sparse`, finds holes by content alone, however the disk stores it. */
  reproducible?: boolean;
  /** Keeps a leading `/` or `../` in names. */
  allowUnsafePaths?: boolean;
}

/** A path to pack. The long form has its own `cwd` or `recursive`. */
export type TreePath = string | {
  path: string;
  cwd?: string;
  recursive?: boolean;
};

/** Something on disk, ready to be written to an archive. */
export interface TreeEntry extends TarMetadata {
  /** A file's content. The file is opened when this is read. */
  body?: TarContent;
}

/** A path to visit: in the archive, as the caller would spell it, and on disk. */
interface Visit {
  name: string;
  origin: string;
  full: string;
  recursive: boolean;
  parent?: Visit;
  /** A directory's real path, while symlinks are followed. */
  real?: string;
}

/** What a visit found, unless it was left out. */
type Step = Taken | Found & { entry: undefined };
type Taken = Found & { entry: TreeEntry; stat: Stat };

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
  return new Tree(options).read([paths].flat());
}

/** Walks the disk. */
class Tree {
  readonly #options: TreeOptions;
  readonly #packing: Packing;
  /** The name under which each file with several links was stored. */
  readonly #stored = new Map<string, string>();

  constructor(options: TreeOptions) {
    this.#options = options;
    this.#packing = {
      progress: new Progress(options),
      onError: options.onError,
      files: 0,
    };
  }

  async *read(paths: readonly TreePath[]): AsyncGenerator<TreeEntry> {
    const packing = this.#packing;
    for await (
      const batch of prefetch(this.#walk(paths), () => packing.files)
    ) {
      for (const found of batch) {
        if (isSliceOver()) await nextSlice();
        this.#options.signal?.throwIfAborted();
        if (!found.entry) continue;
        let entry: TreeEntry;
        try {
          entry = found.entry.type === "file" ? this.#link(found) : found.entry;
          if (entry.type === "file" && this.#mayHaveHoles(found.stat)) {
            entry.sparse = await findExtents(
              found.full,
              entry.size,
              this.#options.signal,
            );
          }
        } catch (error) {
          this.#fail(error);
          continue;
        }
        if (entry.type === "file") {
          entry.body = new FileBody(
            found,
            entry,
            packing,
          );
        } else if (entry.type === "directory") {
          packing.progress.emit(
            "directory",
            entry,
          );
        } else if (isLink(entry.type)) packing.progress.emit("link", entry);
        yield entry;
        // A caller that keeps its entries must not keep all their bytes.
        found.bytes = undefined;
      }
    }
  }

  /** Visits paths depth first. One that is left out is a step too, to rest after. */
  *#walk(paths: readonly TreePath[]): Generator<Step> {
    const stack = paths.map((path) => this.#root(path)).reverse();
    for (let visit; (visit = stack.pop());) {
      try {
        const stat = this.#stat(visit);
        const entry = stat && this.#select(visit, stat);
        const size = entry?.type === "file" ? entry.size : undefined;
        yield { full: visit.full, size, bytes: undefined, stat, entry } as Step;
        if (entry && visit.recursive && typeOf(stat) === "directory") {
          this.#enter(visit, stack);
        }
      } catch (error) {
        this.#fail(error);
      }
    }
  }

  #fail(error: unknown): void {
    const { onError } = this.#options;
    if (!onError || !(error instanceof TarError)) throw error;
    onError(error);
  }

  #root(root: TreePath): Visit {
    const { allowUnsafePaths, onWarning, ...shared } = this.#options;
    const own = typeof root === "string" ? { path: root } : root;
    const {
      path,
      cwd = shared.cwd ?? ".",
      recursive = shared.recursive ?? true,
    } = own;
    if (path === "") throw new TypeError('Cannot pack ""; use "." for it all');

    const given = trimSlashes(IS_WINDOWS ? path.replaceAll("\\", "/") : path);
    const full = system.absolute(given, cwd);
    if (allowUnsafePaths) {
      return { name: given, origin: given, full, recursive };
    }
    const name = withoutRoot(
      given.replace(/^(.*\/)?\.\.(\/|$)/s, ""),
      IS_WINDOWS,
    );
    if (name !== given) {
      const removed = quote(given.slice(0, given.length - name.length));
      const message =
        `Removing the leading ${removed} from names in the archive`;
      onWarning?.({ code: "renamed", message, path });
    }
    return { name, origin: given, full, recursive };
  }

  #stat(visit: Visit): Stat | undefined {
    const { followSymlinks } = this.#options;
    let stat: Stat;
    try {
      stat = (followSymlinks ? system.stat : system.lstat)(visit.full);
    } catch (error) {
      if (errno(error) === "ELOOP" && visit.parent) {
        return this.#skip(visit, LOOP);
      }
      const isGarbled = errno(error) === "ENOENT" &&
        visit.name.includes("\ufffd");
      throw isGarbled ? garbled(visit.full) : error;
    }
    if (!typeOf(stat)) return this.#skip(visit, "it is a socket");
    if (isBeingWritten(visit.full, stat)) {
      return this.#skip(visit, "it is the archive that is being written");
    }
    if (followSymlinks && typeOf(stat) === "directory") {
      visit.real = system.realpath(visit.full);
      for (let above = visit.parent; above; above = above.parent) {
        if (above.real === visit.real) return this.#skip(visit, LOOP);
      }
    }
    return stat;
  }

  #skip({ name: path }: Visit, why: string): undefined {
    const message = `Skipping ${quote(path)}: ${why}`;
    this.#options.onWarning?.({ code: "skipped", message, path });
    return undefined;
  }

  #select({ name, origin, full }: Visit, stat: Stat): TreeEntry | undefined {
    const found = describe(name || ".", stat);
    if (found.type === "symlink") found.linkPath = readlink(full);
    if (!passes(this.#options.filter, found, origin)) return;
    return mapped(this.#options, found, origin);
  }

  /** Makes a hard link of a file that has been stored, under whatever name. */
  #link({ full, bytes, stat, entry }: Taken): TreeEntry {
    // To go on without a file, its trouble must show before its header is out.
    if (this.#options.onError && !bytes) new system.File(full, "r").close();
    const id = stat.nlink > 1 && identity(stat);
    if (!id) return entry;
    const linkPath = this.#stored.get(id) ?? entry.path;
    this.#stored.set(id, linkPath);
    if (linkPath === entry.path) return entry;
    return { ...entry, type: "hardlink", size: 0, linkPath };
  }

  #mayHaveHoles({ size, blocks }: Stat): boolean {
    return this.#options.sparse === true && size > 0 &&
      (this.#options.reproducible || blocks * 512 < size);
  }

  #enter(parent: Visit, stack: Visit[]): void {
    const names = system.readdir(parent.full).sort(byCodePoint);
    for (let i = names.length - 1; i >= 0; i--) {
      const full = below(parent.full, names[i]);
      if (names[i] === names[i + 1]) throw garbled(full);
      const origin = below(parent.origin, names[i]);
      stack.push({
        name: below(parent.name, names[i]),
        origin,
        full,
        recursive: true,
        parent,
      });
    }
  }
}

const LOOP = "its symlinks make a loop";

function below(directory: string, name: string): string {
  return directory === "" || directory === "/"
    ? directory + name
    : `${directory}/${name}`;
}

function readlink(full: string): string {
  const target = system.readlink(full);
  return IS_WINDOWS ? target.replaceAll("\\", "/") : target;
}

/** The order of UTF-8 bytes, in which surrogate pairs come last. */
function byCodePoint(a: string, b: string): number {
  let i = 0;
  while (i < a.length && a.charCodeAt(i) === b.charCodeAt(i)) i++;
  return (a.codePointAt(i) ?? -1) - (b.codePointAt(i) ?? -1);
}

function garbled(path: string): TarError {
  const why = "its name is not UTF-8, so the runtime cannot open it; rename it";
  return new TarError("io", `Cannot pack ${quote(path)}: ${why}`, { path });
}
