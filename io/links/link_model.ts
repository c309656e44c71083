// The rule for hard links. A link names the content that its target has at that
// point in the archive. If no entry has had that name yet, the link is "early",
// and names the first content that the name gets.
//
// Extracting, writing, updating, deleting and looking up all use this model.

import type { TarMetadata } from "../../codec/header.ts";
import { normalName } from "../../codec/path.ts";
import { NameIndex, NameList } from "./names.ts";

const NONE: readonly number[] = [];

/**
 * Follows an archive's entries in order, and numbers them from 0. A "file" here
 * is the number of an entry that is not a hard link.
 */
export class LinkModel {
  readonly #names = new NameList();
  readonly #index = new NameIndex(this.#names, normalName);
  /** The file of each link, or `undefined` while the link is early. */
  readonly #files = new Map<number, number | undefined>();
  /** The entry that each link names directly, once that has come. */
  readonly #targets = new Map<number, number>();
  /** The early links, by the name or by the other early link that they wait for. */
  readonly #waiting = new Map<string | number, number[]>();
  #resolved = NONE;

  /** How many entries there have been. */
  get length(): number {
    return this.#names.length;
  }

  /** The early links that got their file when the latest entry was added. */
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
   * Adds a hard link to a name or to an earlier entry, and returns its number. If the
   * link knows its file, `mayBe` rules out the other files of that name.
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
    // A link to its own name does not resolve any early link.
    if (found === normalName(path)) this.#resolved = NONE;
    else this.#arrive(path, entry);
    if (file === undefined) this.#wait(found, [entry]);
    return entry;
  }

  /** Records that a link was given content of its own, since its target is missing. */
  makeFile(link: number): void {
    this.#files.delete(link);
  }

  /** Records that a link was made to another file than its target's name says. */
  setFile(link: number, file: number): void {
    if (link !== file) this.#files.set(link, file);
  }

  /** The file that an entry stands for, or `undefined` for a link that is still early. */
  fileOf(entry: number): number | undefined {
    return this.#files.has(entry) ? this.#files.get(entry) : entry;
  }

  /** The entry that a link names directly, which may be another link. */
  targetOf(link: number): number | undefined {
    return this.#targets.get(link);
  }

  /**
   * The latest entry that has a name. `a`, `./a` and `/a/` are one name. Entries whose
   * files fail `mayBe` are skipped.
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
    // The loop also visits the links that it appends: those that waited for these
    // links.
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
