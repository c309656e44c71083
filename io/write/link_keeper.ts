// Between a reader or a tree and the writer, a user's code may drop, rename,
// reorder or rewrite the target of a hard link. The link must still get the
// right content in the new archive, and if it cannot, the write fails. A link
// that the user created by hand is written unchanged.

import { cannot, quote, type TarError } from "../../codec/error.ts";
import type { Outgoing } from "../../codec/fill.ts";
import { isSameName } from "../../codec/path.ts";
import { LinkModel } from "../links/link_model.ts";
import { Placements } from "../links/placements.ts";
import { toBody } from "./bodies.ts";
import { cannotWrite } from "./header.ts";
import { Identities } from "./identities.ts";
import type { Item } from "./item.ts";
import { findFile, Rewrites } from "./linked_file.ts";

/** How the writer treats hard links. */
export interface LinkRules {
  /**
   * If true, links from a source archive are copied unchanged, even if their
   * targets are not in that archive. An image layer may have such links.
   */
  copiesLinks: boolean;
  /** Whether entries may be skipped, as in an update. Any link may then need repair. */
  skipsEntries?: boolean;
  /**
   * Whether the archive already has entries. If so, a link that is written
   * before its target could wrongly resolve to one of those old entries.
   */
  isAppending?: boolean;
  /**
   * If true, a file that appears twice in the input is stored twice, and not as
   * a hard link. The bytes of a reproducible archive must not change.
   */
  isReproducible?: boolean;
}

/**
 * Keeps the hard links in a new archive correct. It also stores the content of
 * each disk file only once, and writes the file's other names as hard links.
 */
export class LinkKeeper {
  /** All input entries, under the names that they have in their source. */
  readonly model = new LinkModel();
  /** The entries that were written, by their names in the new archive. */
  readonly written = new Placements(this.model);
  readonly #rules: LinkRules;
  readonly #identities = new Identities(this.model);
  /** For each file id, the entry that was written with that file's content. */
  readonly #byId = new Map<string, number>();
  readonly #rewrites = new Rewrites((path, why) =>
    cannotWrite({ path }, "io", why)
  );
  /** The links that were written before their targets. */
  readonly #early: { entry: number; header: Outgoing }[] = [];

  constructor(rules: LinkRules) {
    this.#rules = rules;
  }

  /**
   * Records the next item, whether or not it will be written. Returns its entry
   * number.
   */
  note(item: Item): number {
    const { header, sourcePath, isRedirected } = item;
    if (header.type === "hardlink") {
      const linkPath = String(header.linkPath);
      if (!isRedirected) {
        return this.model.addLink(
          sourcePath,
          linkPath,
          this.#identities.testFor(item, linkPath),
        );
      }
      return this.model.addLink(
        sourcePath,
        this.written.entryAt(linkPath) ?? linkPath,
      );
    }
    const entry = this.model.addFile(sourcePath);
    this.#identities.note(entry, item);
    return entry;
  }

  /**
   * Returns the item to write in place of `item`, and records it as written.
   * `entry` is the number that {@link note} returned for `item`.
   */
  keep(item: Item, entry: number): Item {
    return item.header.type === "hardlink"
      ? this.#keepLink(item, entry)
      : this.#keepFile(item, entry);
  }

  /** Returns the item itself, or a link to an earlier copy of its file. */
  #keepFile(item: Item, entry: number): Item {
    const { header, body, inode } = item;
    const id = header.type === "symlink"
      ? inode && `${inode.id} ${header.linkPath}`
      : body.disk?.id;
    this.#rewrites.noteFile(item);
    const earlier = id === undefined ? undefined : this.#pathById(id);
    const isHolder = earlier === undefined || isSameName(earlier, header.path);
    if (id !== undefined && isHolder) {
      this.#byId.set(id, this.model.fileOf(entry) ?? entry);
    }
    this.written.place(header.path, entry);
    if (earlier === undefined || this.#rules.isReproducible) return item;
    return asLink(item, earlier);
  }

  /**
   * Returns the item to write for a hard link. That is one of:
   * - the link, pointing to the name that its file has in the new archive;
   * - the file itself under the link's name, if the target was dropped;
   * - the unchanged link, if the user created it by hand, or if its target may
   *   still appear later.
   */
  #keepLink(link: Item, entry: number): Item {
    const { copiesLinks, skipsEntries } = this.#rules;
    // A reader's link has an offset, and a tree's has an inode.
    const isFromSource = link.offset !== undefined || link.inode !== undefined;
    const isChecked = isFromSource && !copiesLinks;
    let kept = link;
    if (isChecked || skipsEntries) {
      const target = this.findInArchive(link, entry);
      if (target !== undefined) kept = asLink(link, target);
      else if (isChecked) kept = this.#withoutTarget(link, entry);
      const holder = kept !== link && kept.header.type === "hardlink"
        ? this.written.entryAt(kept.header.linkPath)
        : undefined;
      if (holder !== undefined) {
        this.model.setFile(entry, this.model.fileOf(holder)!);
      }
    }
    this.written.place(link.header.path, entry);
    return kept;
  }

  /** Records that the archive has a skipped file's content already, under `path`. */
  noteStored(path: string, file: number, id: string | undefined): void {
    this.written.place(path, file);
    if (id !== undefined) this.#byId.set(id, file);
  }

  /**
   * Call this after the last entry. Throws if a link was written before its
   * target, and the target was then never written under that name.
   */
  finish(): void {
    for (const { entry, header } of this.#early) {
      const file = this.model.fileOf(entry);
      // If `with` renamed the target, the link is broken, since it has already
      // been written with the old name.
      const isRenamed = file !== undefined &&
        !this.written.wasPlacedAt(file, this.model.nameOf(file));
      if (isRenamed || !this.#hasFileNamed(header.linkPath)) {
        throw missingTarget(header);
      }
    }
  }

  /** The name of a link's file in the new archive, if the file is there. */
  findInArchive(
    { header, inode, isRedirected }: Item,
    entry: number,
  ): string | undefined {
    const named = this.model.fileOf(entry);
    const identified = inode && this.#byId.get(inode.id);
    // For a link from a tree, the target's name may now belong to another file
    // on disk, so we match by inode. The exception is a target whose content
    // the user supplied. That may be a redaction, so we match by name, and the
    // link gets the user's content.
    const trustsName = named !== undefined &&
      (!inode || isRedirected ||
        !this.#identities.isFromDisk(named) && named > (identified ?? -1));
    const file = trustsName ? named : identified;
    if (file === undefined) {
      // The user may have renamed the target, and set `linkPath` to the new
      // name.
      const isNewName = named === undefined && !inode &&
        this.model.latest(header.linkPath) === undefined &&
        this.#hasFileNamed(header.linkPath);
      return isNewName ? header.linkPath : undefined;
    }
    // The name's holder may be an early link that waited for this very link.
    const isNameRight = this.written.holds(header.linkPath, file) &&
      !this.model.justResolved.includes(this.written.entryAt(header.linkPath)!);
    if (isNameRight) return header.linkPath;
    return trustsName ? this.written.pathOf(file) : this.#pathById(inode!.id);
  }

  #hasFileNamed(path: string): boolean {
    const entry = this.written.entryAt(path);
    return entry !== undefined && this.model.fileOf(entry) !== undefined;
  }

  #withoutTarget(link: Item, entry: number): Item {
    const { header } = link;
    const found = findFile(link);
    if (found) {
      this.#rewrites.noteFetch(link, found);
      const earlier = this.#pathById(found.id);
      if (earlier !== undefined) return asLink(link, earlier);
      this.model.makeFile(entry);
      this.#byId.set(found.id, entry);
      return found.item;
    }
    if (this.#rules.isAppending || this.model.fileOf(entry) !== undefined) {
      throw missingTarget(header);
    }
    this.#early.push({ entry, header });
    return link;
  }

  #pathById(id: string): string | undefined {
    const entry = this.#byId.get(id);
    return entry === undefined ? undefined : this.written.pathOf(entry);
  }
}

function asLink(item: Item, linkPath: string): Item {
  if (item.header.type === "hardlink") {
    return { ...item, header: { ...item.header, linkPath } };
  }
  const header: Outgoing = {
    ...item.header,
    type: "hardlink",
    linkPath,
    size: 0,
    sparse: undefined,
  };
  return { ...item, header, body: toBody(undefined)!, statedSize: undefined };
}

function missingTarget(header: Outgoing): TarError {
  const why = `its target ${quote(header.linkPath)} is not in the new archive`;
  const advice =
    "keep the target too, read with openTar, or set offset to undefined to write the link as it is";
  return cannot("write", header.path, why, { advice, isArchiveFault: true });
}
