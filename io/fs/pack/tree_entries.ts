// Turns what a walk has found into entries: a file with its content, or a hard link
// to an earlier name of that file.

import { quote, warning } from "../../../codec/error.ts";
import { isLink, type TarMetadata } from "../../../codec/header.ts";
import { isSameName, normalName } from "../../../codec/path.ts";
import { SMALL_BODY } from "../../stream/body.ts";
import type { Bytes } from "../../stream/bytes.ts";
import type {
  EntryChanges,
  Lineage,
  TarInput,
} from "../../stream/tar_input.ts";
import { withChanges } from "../../stream/with_changes.ts";
import { Progress } from "../job/progress.ts";
import { identity } from "../system/calls.ts";
import { DiskFile } from "../system/file.ts";
import type { Stat } from "../system/native.ts";
import { FileContent, type Packing } from "./file_content.ts";
import type { TreeEntry, TreeOptions } from "./options.ts";
import type { Visit } from "./visit.ts";

// This interface adds the header's fields to the class. They are copied onto
// each entry with `Object.assign`.
interface DiskEntry extends TarMetadata, Lineage {
  body?: FileContent;
}

class DiskEntry implements TreeEntry {
  with(changes: EntryChanges): TarInput {
    return withChanges(this, this.body, changes);
  }
}

/** Creates the entries of one `readTree` call. */
export class TreeEntries implements Packing {
  readonly options: TreeOptions;
  readonly progress: Progress;
  readonly scratch: Bytes = new Uint8Array(SMALL_BODY);
  /**
   * Whether the walk may visit a file twice even if it has no hard links,
   * because the caller's paths may overlap.
   */
  readonly #mayRepeat: boolean;
  /**
   * For each file with several hard links, these map its id to the first name
   * that was yielded for it, and that name back to the id.
   */
  readonly #firstNames = new Map<string, string>();
  readonly #idsByName = new Map<string, string>();
  /**
   * A random prefix for file ids, so that they differ from the ids of any other
   * tree.
   */
  #scope: string | undefined;
  /**
   * The file that `openAhead` opened for the latest entry, until reading
   * starts.
   */
  #opened: DiskFile | undefined;

  constructor(options: TreeOptions, rootCount: number) {
    this.options = options;
    this.progress = new Progress(options.onProgress);
    this.#mayRepeat = rootCount > 1 && !options.followSymlinks;
  }

  /**
   * Opens a file before its entry is created, to detect early that it cannot be
   * opened. `onError` can skip a file only before its header is written.
   */
  openAhead(full: string): void {
    this.#opened = new DiskFile(full, "r");
  }

  /** Closes the file that {@link openAhead} opened, unless it is being read. */
  closeAhead(): void {
    this.#opened?.close();
    this.#opened = undefined;
  }

  open(full: string): DiskFile {
    const file = this.#opened;
    if (file?.path !== full) return new DiskFile(full, "r");
    this.#opened = undefined;
    return file;
  }

  leaveOut({ path }: TarMetadata): void {
    this.#forgetName(path);
    const statement = `Skipping ${
      quote(path)
    }: it is the archive that is being written`;
    this.options.onWarning?.(
      warning("skipped", path, statement, { reason: "archive-itself" }),
    );
  }

  /** Creates the entry for a visited path. `header` is the result of `map`. */
  make(visit: Visit, header: TarMetadata): TreeEntry {
    const { type } = header;
    const stat = visit.stat!;
    const mayLink = this.options.hardLinks !== "copy" &&
      (type === "file" || type === "symlink");
    const hasNames = mayLink && stat.nlink > 1;
    const id = hasNames || mayLink && this.#mayRepeat
      ? this.#idOf(stat)
      : undefined;
    // Only regular files become hard links here. For a symlink with several
    // names, the writer creates the hard links, unless the archive is
    // reproducible.
    const linkPath = this.#noteName(
      header.path,
      hasNames && type === "file" ? id : undefined,
    );
    const entry = linkPath === undefined
      ? this.#withContent(visit, header, id)
      : Object.assign(new DiskEntry(), header, {
        type: "hardlink",
        size: 0,
        sparse: undefined,
        linkPath,
      });
    if (hasNames && id !== undefined) {
      entry.inode = { id, entry: () => this.#withContent(visit, header, id) };
    }
    return entry;
  }

  /**
   * Emits the progress event for a link or a directory. A file's events are
   * emitted when its content is read.
   */
  report(entry: TarMetadata): void {
    if (isLink(entry.type)) this.progress.emit("link", entry);
    else if (entry.type === "directory") this.progress.emit("directory", entry);
  }

  #withContent(
    { full, stat }: Visit,
    header: TarMetadata,
    id: string | undefined,
  ): DiskEntry {
    const entry = Object.assign(new DiskEntry(), header);
    if (entry.type === "file") {
      entry.body = new FileContent({ full, stat: stat!, entry, id }, this);
    }
    return entry;
  }

  /**
   * Records the next entry's name. If the file with this `id` was already
   * yielded under another name, returns that name as the target for a hard
   * link.
   */
  #noteName(path: string, id: string | undefined): string | undefined {
    if (id === undefined && this.#firstNames.size === 0) return undefined;
    const first = id === undefined ? undefined : this.#firstNames.get(id);
    if (first !== undefined && isSameName(first, path)) {
      return first === path ? undefined : first;
    }
    this.#forgetName(path);
    if (id !== undefined && first === undefined) {
      this.#firstNames.set(id, path);
      this.#idsByName.set(normalName(path), id);
    }
    return first;
  }

  /**
   * Stops using this name as a hard link target, since its entry was skipped or
   * a later entry replaces it.
   */
  #forgetName(path: string): void {
    const id = this.#idsByName.get(normalName(path));
    if (id === undefined) return;
    this.#firstNames.delete(id);
    this.#idsByName.delete(normalName(path));
  }

  /**
   * Returns an id that is the same only for hard links to one file. It includes
   * the size and a timestamp, because the inode number is not enough: the file
   * may be rewritten, or deleted so that another file reuses its number.
   */
  #idOf(stat: Stat): string | undefined {
    const inode = identity(stat);
    const changed = stat.nlink > 1 ? stat.mtime : stat.ctime;
    this.#scope ??= crypto.randomUUID().slice(-12);
    return inode && `${this.#scope}:${inode}:${stat.size}:${+changed}`;
  }
}
