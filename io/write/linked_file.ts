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

/** The file of a hard link. */
export interface LinkedFile {
  /** Equal for all links to this file. */
  id: string;
  /** The file, under the link's name and with the user's changes to the link. */
  item: Item;
}

/** Asks a link's tree or open archive for its file. A link from a reader has neither. */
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
  // An archive's link may lack the attributes, or even the mode, of its file.
  const { id, entry } = target;
  const content = contentOf(entry as TarInput) as TarBody;
  return { id, item: toItem(withChanges(entry, content, changesOf(link))) };
}

/** The fields that a link shares with its file, and that a spread may have changed. */
// deno-fmt-ignore
const SHARED = ["mode", "uid", "gid", "uname", "gname", "mtime", "mtimeNs"] as const;

/** The fields of a file that a change to its link must not touch. */
// deno-fmt-ignore
const OF_THE_FILE = ["type", "size", "sparse", "body", "linkPath", "offset", "dataOffset"] as const;

/** The changes that the user has made to a link, by `with` or by a spread. */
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
 * Prevents a leak. If the user has given a file other content, as in a redaction, no
 * link may get the old content from the tree or the open archive.
 */
export class Rewrites {
  readonly #refuse: (path: string, why: string) => Error;
  /** The keys of the files that were given other content. See {@link keyOfRewritten}. */
  readonly #rewritten = new Set<string | number>();
  /** The keys of the files whose old content has gone to a link. */
  readonly #fetched = new Set<string | number>();

  constructor(refuse: (path: string, why: string) => Error) {
    this.#refuse = refuse;
  }

  /** Notes a file. Throws if it has new content, and an earlier link has the old. */
  noteFile(file: Traced): void {
    const key = keyOfRewritten(file);
    if (key === undefined) return;
    if (this.#fetched.has(key)) {
      const why = "it was given other content after a link to it";
      const advice = `put it before its links, or ${USE_COPIES}`;
      throw this.#refuse(file.header.path, `${why}; ${advice}`);
    }
    this.#rewritten.add(key);
  }

  /** Notes that a link gets its file's old content. Throws if the file has new content. */
  noteFetch({ header }: Traced, { id, item }: LinkedFile): void {
    const keys = item.offset === undefined ? [id] : [id, item.offset];
    if (keys.some((key) => this.#rewritten.has(key))) {
      const target = quote(header.linkPath);
      const why = `its target ${target} was renamed and given other content`;
      const advice = `use entry.with, or ${USE_COPIES}`;
      throw this.#refuse(header.path, `${why}; ${advice}`);
    }
    for (const key of keys) this.#fetched.add(key);
  }
}

const USE_COPIES = 'set hardLinks to "copy"';

/**
 * If an entry replaces the content of a file, returns that file's id. A spread of an
 * archive's entry has no id, so its offset is used.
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
