// The rule for hard links. A link refers to the content that its target name
// has at that point in the archive. If no entry has had that name yet, the link
// is called "early", and refers to the first content that is later stored under
// that name.
//
// Extracting, writing, updating, deleting and looking up all use this model.

import type { TarMetadata } from "../../codec/header.ts";
import { normalName } from "../../codec/path.ts";
import { NameIndex, NameList } from "./names.ts";

const NONE: readonly number[] = [];

/**
 * Resolves an archive's hard links. Entries are added in archive order, and are
 * numbered from 0. A "file" here is the number of an entry that is not a hard
 * link.
 */
export class LinkModel {
  readonly #names = new NameList();
  readonly #index = new NameIndex(this.#names, normalName);
  /**
   * The file of each link, or `undefined` while the link is early (its file has
   * not been added yet).
   */
  readonly #files = new Map<number, number | undefined>();
  /**
   * The direct target of each link. It is set once the target has been added.
   */
  readonly #targets = new Map<number, number>();
  /**
   * The unresolved links. The key is what they wait for: a target name, or the
   * number of another unresolved link.
   */
  readonly #waiting = new Map<string | number, number[]>();
  #resolved = NONE;

  /** How many entries have been added. */
  get length(): number {
    return this.#names.length;
  }

  /** The earlier links that were resolved by adding the latest entry. */
  get justResolved(): readonly number[] {
    return this.#resolved;
  }

  /** Adds the next entry by its header, and returns its number. */
  add(
    { path, type, linkPath }: Pick<TarMetadata, "path" | "type" | "linkPath">,
  ): number {
    return type === "hardlink"
      ? this.addLink(path, linkPath)
      : this.addFile(path);
  }

  /** Adds an entry that is not a hard link, and returns its number. */
  addFile(path: string): number {
    const entry = this.#names.add(path);
    this.#arrive(path, entry);
    return entry;
  }

  /**
   * Adds a hard link, and returns its number. `target` is a name, or the number
   * of an earlier entry. If several files have that name, `mayBe` can filter
   * them: it returns `false` for a file that cannot be the link's target.
   */
  addLink(
    path: string,
    target: string | number,
    mayBe?: (file: number) => boolean,
  ): number {
    const found = typeof target === "number"
      ? target
      : this.latest(target, mayBe) ?? normalName(target);
    const entry = this.#names.add(path);
    const file = typeof found === "number" ? this.fileOf(found) : undefined;
    this.#files.set(entry, file);
    if (typeof found === "number") this.#targets.set(entry, found);
    // A link to its own name has no content, so it does not resolve the links
    // that wait for that name.
    if (found === normalName(path)) this.#resolved = NONE;
    else this.#arrive(path, entry);
    if (file === undefined) this.#wait(found, [entry]);
    return entry;
  }

  /** Records that a link was given content of its own, since its target is missing. */
  makeFile(link: number): void {
    this.#files.delete(link);
  }

  /**
   * Records that a link refers to `file`, even if its target name would resolve
   * to another file.
   */
  setFile(link: number, file: number): void {
    if (link !== file) this.#files.set(link, file);
  }

  /**
   * Returns the entry that has this entry's content: the entry itself, or the
   * file of a hard link. Returns `undefined` for a link that is still
   * unresolved.
   */
  fileOf(entry: number): number | undefined {
    return this.#files.has(entry) ? this.#files.get(entry) : entry;
  }

  /** The entry that a link names directly, which may be another link. */
  targetOf(link: number): number | undefined {
    return this.#targets.get(link);
  }

  /**
   * Returns the latest entry with this name. `a`, `./a` and `/a/` count as the
   * same name. An entry is skipped if `mayBe` returns `false` for its file.
   */
  latest(name: string, mayBe?: (file: number) => boolean): number | undefined {
    if (!mayBe) return this.#index.latest(name);
    for (const entry of this.#index.all(name)) {
      const file = this.fileOf(entry);
      if (file === undefined || mayBe(file)) return entry;
    }
  }

  nameOf(entry: number): string {
    return this.#names.at(entry);
  }

  /** Resolves the early links that waited for this entry's name. */
  #arrive(path: string, entry: number): void {
    this.#resolved = NONE;
    if (this.#waiting.size === 0) return;
    const links = this.#takeWaiting(normalName(path));
    for (const link of links) this.#targets.set(link, entry);
    const file = this.fileOf(entry);
    if (file === undefined) return this.#wait(entry, links);
    // Other links may be waiting for these links. The loop appends them to
    // `links`, and so resolves them too.
    for (const link of links) {
      if (this.fileOf(link) === undefined) this.#files.set(link, file);
      for (const next of this.#takeWaiting(link)) links.push(next);
    }
    this.#resolved = links;
  }

  #wait(target: string | number, links: number[]): void {
    if (links.length === 0) return;
    const others = this.#waiting.get(target);
    if (!others) this.#waiting.set(target, links);
    else for (const link of links) others.push(link);
  }

  #takeWaiting(target: string | number): number[] {
    const links = this.#waiting.get(target) ?? [];
    this.#waiting.delete(target);
    return links;
  }
}
