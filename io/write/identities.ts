// A hard link names its target, but a user's code may reorder entries, or mix the
// entries of several sources. The name may then belong to another file. A link from an
// open archive or a tree knows its real file, and accepts no other file of that kind.

import type { TarHeader, TarMetadata } from "../../codec/header.ts";
import { withRoom } from "../stream/bytes.ts";
import { Content } from "../stream/content.ts";
import type { Item } from "./item.ts";

/** The parts of an entry that tell which file it is. */
export type Identified = Pick<Item, "body" | "inode" | "source">;

/** Remembers which file each entry of a {@link LinkModel} is. */
export class Identities {
  /** Each open archive's number, from 1 on. */
  readonly #archives = new Map<object, number>();
  /** For each entry of an open archive, that archive's number and the entry's offset. */
  #owners = new Uint32Array();
  #offsets = new Float64Array();
  /** For each entry, 1 if its content is a file of a tree. */
  #isFromDisk = new Uint8Array(16);
  readonly #inodeIds = new Map<number, string>();

  /** Notes an entry that is not a hard link. */
  note(entry: number, { body, inode, source }: Identified): void {
    if (body.disk) {
      this.#isFromDisk = withRoom(this.#isFromDisk, entry + 1);
      this.#isFromDisk[entry] = 1;
      if (inode) this.#inodeIds.set(entry, inode.id);
    }
    const archive = openArchiveOf(source);
    if (!archive) return;
    if (!this.#archives.has(archive)) {
      this.#archives.set(archive, this.#archives.size + 1);
    }
    this.#owners = withRoom(this.#owners, entry + 1);
    this.#offsets = withRoom(this.#offsets, entry + 1);
    this.#owners[entry] = this.#archives.get(archive)!;
    this.#offsets[entry] = (source as TarHeader).offset;
  }

  /** Whether an entry's content is a file of a tree. */
  isFromDisk(entry: number): boolean {
    return this.#isFromDisk[entry] === 1;
  }

  /** Returns a test of whether a file may be the link's, if the link knows its file. */
  testFor(
    { body, inode }: Identified,
  ): ((file: number) => boolean) | undefined {
    if (inode) {
      return (file) =>
        !this.isFromDisk(file) || this.#inodeIds.get(file) === inode.id;
    }
    if (!body.findTarget) return undefined;
    return (file) => {
      const target = this.#owners[file] ? body.findTarget!() : undefined;
      return !target ||
        this.#owners[file] === this.#archives.get(body.archive!) &&
          this.#offsets[file] === target.entry.offset;
    };
  }
}

function openArchiveOf(source: TarMetadata | undefined): object | undefined {
  // Only the entries of an open archive have `slice`.
  return source instanceof Content && "slice" in source
    ? Content.open(source).archive
    : undefined;
}
