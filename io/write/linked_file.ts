// If a user's code drops the target of a hard link, the link is written as a file. Its
// content then comes from the tree or the open archive that the link is from.

import { quote } from "../../codec/error.ts";
import type { Outgoing } from "../../codec/fill.ts";
import type { TarMetadata } from "../../codec/header.ts";
import { Content } from "../stream/content.ts";
import type { EntryChanges, TarBody, TarInput } from "../stream/tar_input.ts";
import { withChanges } from "../stream/with_changes.ts";
import { contentOf, type Item, type Provenance, toItem } from "./item.ts";

/** An entry's fields, and where the entry came from. */
type Traced = Provenance & { header: Outgoing | TarMetadata };

/** The file that a hard link refers to. */
export interface LinkedFile {
  /** Equal for all links to this file. */
  id: string;
  /** The file, under the link's name and with the user's changes to the link. */
  item: Item;
}

/**
 * Fetches a hard link's file from the tree or the open archive that the link
 * came from. Returns `undefined` if the file is not found there, or if the link
 * came from a sequential reader.
 */
export function findFile(link: Traced): LinkedFile | undefined {
  if (link.inode) {
    const file = toItem(link.inode.entry());
    const { type, size, sparse, linkPath, devMajor, devMinor } = file.header;
    const kind = { type, size, sparse, linkPath, devMajor, devMinor };
    const header = { ...link.header as Outgoing, ...kind };
    return { id: link.inode.id, item: { ...file, header } };
  }
  const target = link.body.findTarget?.();
  if (!target) return undefined;
  // Start from the target's header, since a link in an archive may lack the
  // extended attributes, or even the mode, of its file.
  const { id, entry } = target;
  const content = contentOf(entry as TarInput) as TarBody;
  return { id, item: toItem(withChanges(entry, content, changesOf(link))) };
}

/**
 * The fields that a link shares with its file. The user may have changed them
 * in a copy such as `{ ...link, mode }`.
 */
// deno-fmt-ignore
const SHARED = ["mode", "uid", "gid", "uname", "gname", "mtime", "mtimeNs"] as const;

/** The fields of a file that a change to its link must not touch. */
// deno-fmt-ignore
const OF_THE_FILE = ["type", "size", "sparse", "body", "linkPath", "offset", "dataOffset"] as const;

/**
 * Returns the changes that the user made to a link, with `with` or with object
 * spread.
 */
function changesOf({ header, source, changes }: Traced): EntryChanges {
  const found: EntryChanges = { ...changes, path: header.path };
  for (const field of OF_THE_FILE) delete found[field];
  for (const field of SHARED) {
    const isChanged = source && header[field] !== source[field];
    if (isChanged) Reflect.set(found, field, header[field]);
  }
  return found;
}

/**
 * Prevents a leak of replaced content. If the user has replaced a file's
 * content, for example to redact it, no hard link may fetch the old content
 * from the tree or the open archive.
 */
export class Rewrites {
  readonly #refuse: (path: string, why: string) => Error;
  /**
   * The keys of the files whose content was replaced. See
   * {@link keyOfRewritten}.
   */
  readonly #rewritten = new Set<string | number>();
  /** The keys of the files whose original content was fetched for a link. */
  readonly #fetched = new Set<string | number>();

  constructor(refuse: (path: string, why: string) => Error) {
    this.#refuse = refuse;
  }

  /**
   * Records a file. Throws if the user replaced its content, and an earlier
   * link has already fetched the original content.
   */
  noteFile(file: Traced): void {
    const key = keyOfRewritten(file);
    if (key === undefined) return;
    if (this.#fetched.has(key)) {
      const why = typeof key === "number"
        ? "it has the offset of an earlier link's target, so it may replace that content"
        : "it was given other content after a link to it";
      throw this.#refuse(
        file.header.path,
        `${why}; put it before its links${otherWayOut(file, key)}`,
      );
    }
    this.#rewritten.add(key);
  }

  /**
   * Records that a link fetches its file's original content. Throws if the user
   * has replaced that content.
   */
  noteFetch(link: Traced, { id, item }: LinkedFile): void {
    const keys = item.offset === undefined ? [id] : [id, item.offset];
    const found = keys.find((key) => this.#rewritten.has(key));
    if (found !== undefined) {
      const target = quote(link.header.linkPath);
      const why = typeof found === "number"
        ? `an earlier entry has the offset of its target ${target}, but another name and its own body`
        : `its target ${target} was renamed and given other content`;
      throw this.#refuse(
        link.header.path,
        `${why}; use entry.with${otherWayOut(link, found)}`,
      );
    }
    for (const key of keys) this.#fetched.add(key);
  }
}

/** More advice for an error. Two archives can have entries at the same offset. */
function otherWayOut({ inode }: Traced, key: string | number): string {
  if (inode) return ', or set hardLinks to "copy"';
  return typeof key === "number"
    ? ", or set offset to undefined on an entry from another archive"
    : "";
}

/**
 * If an entry replaces the content of a file, returns that file's id, and
 * otherwise `undefined`. An archive entry that was copied with object spread
 * has no id, so its offset is returned instead.
 */
function keyOfRewritten(
  { header, body, inode, source, offset, isReplaced }: Traced,
): string | number | undefined {
  if (header.type !== "file") return undefined;
  if (inode) return body.disk?.id === inode.id ? undefined : inode.id;
  if (!source) return offset;
  return isReplaced && source instanceof Content
    ? Content.open(source).findTarget?.()?.id
    : undefined;
}
