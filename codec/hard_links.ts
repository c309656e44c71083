// A hard link names the content that its target had at that point in the archive
// or, if it had none yet, the first that it gets. Extracting, updating, deleting
// and packing all go by this.

import { normalName } from "./path.ts";

/** What one or more names stand for. It is empty until its content has come. */
export class Inode<T> {
  #content: T | undefined;
  /** The inode that an empty one has turned out to be. */
  #same: Inode<T> | undefined;

  constructor(content?: T) {
    this.#content = content;
  }

  get content(): T | undefined {
    return this.resolved.#content;
  }

  get resolved(): Inode<T> {
    let last = this.#same;
    if (!last) return this;
    while (last.#same) last = last.#same;
    return this.#same = last;
  }

  fill(other: Inode<T>): void {
    if (other.resolved !== this) this.#same = other.resolved;
  }
}

/** Follows what names stand for, as the entries of an archive go by. */
export class LinkModel<T> {
  readonly #inodes = new Map<string, Inode<T>>();
  /** The names that a link leads to, and that have not come yet. */
  readonly #awaited = new Map<string, Inode<T>>();

  /** What a link to this name means now. */
  target(path: string): Inode<T> {
    const name = normalName(path);
    const inode = this.#inodes.get(name) ?? this.#awaited.get(name);
    if (!inode) this.#awaited.set(name, new Inode());
    return inode ?? this.#awaited.get(name)!;
  }

  /** Notes the next entry: a link with its {@link target}, or else new content. */
  set(path: string, inode: Inode<T>): void {
    const name = normalName(path);
    // A link to its own name brings nothing.
    if (this.#awaited.get(name) === inode.resolved) return;
    this.#awaited.get(name)?.fill(inode);
    this.#awaited.delete(name);
    this.#inodes.set(name, inode);
  }
}
