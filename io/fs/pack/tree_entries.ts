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

// The fields are copied onto each entry.
interface DiskEntry extends TarMetadata, Lineage {
  body?: FileContent;
}

class DiskEntry implements TreeEntry {
  with(changes: EntryChanges): TarInput {
    return withChanges(this, this.body, changes);
  }
}

/** Makes the entries of one tree. */
export class TreeEntries implements Packing {
  readonly options: TreeOptions;
  readonly progress: Progress;
  readonly scratch: Bytes = new Uint8Array(SMALL_BODY);
  /** Whether the walk may come to a file twice, although the file has only one name. */
  readonly #mayRepeat: boolean;
  /**
   * For each file that has several names: its first name by its id, and its id by its
   * first name.
   */
  readonly #firstNames = new Map<string, string>();
  readonly #idsByName = new Map<string, string>();
  /** Makes this tree's ids differ from another's. */
  #scope: string | undefined;
  /** The latest entry's file, if it was opened ahead and has not been read. */
  #opened: DiskFile | undefined;

  constructor(options: TreeOptions, rootCount: number) {
    this.options = options;
    this.progress = new Progress(options.onProgress);
    this.#mayRepeat = rootCount > 1 && !options.followSymlinks;
  }

  /** Opens a file before its entry is made. `onError` can skip a file only before its header is written. */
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

  /** The entry for a visit. `header` is its header after `map`. */
  make(visit: Visit, header: TarMetadata): TreeEntry {
    const { type } = header;
    const stat = visit.stat!;
    const mayLink = this.options.hardLinks !== "copy" &&
      (type === "file" || type === "symlink");
    const hasNames = mayLink && stat.nlink > 1;
    const id = hasNames || mayLink && this.#mayRepeat
      ? this.#idOf(stat)
      : undefined;
    // The writer makes the links to a symlink, unless the archive is reproducible.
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

  /** Reports an entry that has no content. A file is reported as it is read. */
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
   * Notes the next entry's name. If the file has been given under another name, returns
   * that name.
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

  /** Notes that a name no longer stands for its file. */
  #forgetName(path: string): void {
    const id = this.#idsByName.get(normalName(path));
    if (id === undefined) return;
    this.#firstNames.delete(id);
    this.#idsByName.delete(normalName(path));
  }

  /**
   * An id that only the names of one file share. The inode number is not enough: the
   * file may be rewritten, or deleted so that another file gets its number.
   */
  #idOf(stat: Stat): string | undefined {
    const inode = identity(stat);
    const changed = stat.nlink > 1 ? stat.mtime : stat.ctime;
    this.#scope ??= crypto.randomUUID().slice(-12);
    return inode && `${this.#scope}:${inode}:${stat.size}:${+changed}`;
  }
}
