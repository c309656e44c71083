// A hard link refers to its target by name. But a user's code may reorder
// entries, or mix the entries of several sources, and the name may then belong
// to a different file. So a link may resolve only to a file from the link's own
// source, or to a file entry that the user created by hand.

import type { TarHeader } from "../../codec/header.ts";
import type { LinkModel } from "../links/link_model.ts";
import { withRoom } from "../stream/bytes.ts";
import { Content } from "../stream/content.ts";
import type { Provenance } from "./item.ts";

/** Returns whether the entry with this number may be a given link's target. */
type FileTest = (file: number) => boolean;

// Source ids, which say where an entry came from. Each reader or open archive
// is assigned its own id, higher than these.
const [BY_HAND, DISK, REWRITTEN_TREE_ENTRY] = [0, 1, 2];

/** Remembers which source each entry of a {@link LinkModel} came from. */
export class Identities {
  readonly #model: LinkModel;
  /** The source id of each reader or open archive. */
  readonly #archives = new WeakMap<object, number>();
  #lastNumber = REWRITTEN_TREE_ENTRY;
  #sources = new Uint32Array();
  /** The offset of each entry that came from an open archive. */
  #offsets = new Float64Array();
  readonly #inodeIds = new Map<number, string>();

  constructor(model: LinkModel) {
    this.#model = model;
  }

  /** Records the source of an entry that is not a hard link. */
  note(entry: number, { body, inode, source, isReplaced }: Provenance): void {
    if (!source && !body.disk && !inode) return;
    if (inode) this.#inodeIds.set(entry, inode.id);
    this.#sources = withRoom(this.#sources, entry + 1);
    if (!(source instanceof Content)) {
      this.#sources[entry] = body.disk ? DISK : REWRITTEN_TREE_ENTRY;
      return;
    }
    const isOwnBody = !isReplaced && body.archive !== undefined;
    const { archive, findTarget } = isOwnBody ? body : Content.open(source);
    this.#sources[entry] = this.#numberOf(archive!);
    if (!findTarget) return;
    this.#offsets = withRoom(this.#offsets, entry + 1);
    this.#offsets[entry] = (source as Content & TarHeader).offset;
  }

  /** Whether an entry's content is a file on disk, from `readTree`. */
  isFromDisk(entry: number): boolean {
    return this.#sources[entry] === DISK;
  }

  /**
   * Returns a predicate for the files that a hard link may resolve to. `name`
   * is the link's target name. Returns `undefined` if any file is acceptable,
   * as for a link that the user created by hand.
   */
  testFor({ body, inode }: Provenance, name: string): FileTest | undefined {
    if (inode) {
      return (file) =>
        this.#isByHand(file) || this.#inodeIds.get(file) === inode.id;
    }
    if (!body.archive) return undefined;
    const archive = this.#numberOf(body.archive);
    if (body.findTarget) {
      return (file) => {
        const target = this.#isByHand(file) ? undefined : body.findTarget!();
        return !target || this.#sources[file] === archive &&
            this.#offsets[file] === target.entry.offset;
      };
    }
    // A link from a reader may refer to a file in another archive, as in an
    // image layer. Allow this only if no file with that name has come from the
    // link's own archive, or been created by hand.
    const isOwn: FileTest = (file) =>
      this.#isByHand(file) || this.#sources[file] === archive;
    return this.#model.latest(name, isOwn) === undefined ? undefined : isOwn;
  }

  #isByHand(entry: number): boolean {
    return (this.#sources[entry] ?? BY_HAND) === BY_HAND;
  }

  #numberOf(archive: object): number {
    if (!this.#archives.has(archive)) {
      this.#lastNumber++;
      this.#archives.set(archive, this.#lastNumber);
    }
    return this.#archives.get(archive)!;
  }
}
