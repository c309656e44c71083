import { isSameName, normalName } from "../../codec/path.ts";
import { withRoom } from "../stream/bytes.ts";
import type { LinkModel } from "./link_model.ts";
import { NameIndex, NameList, type NameSequence } from "./names.ts";

/**
 * Records the path at which each entry of a {@link LinkModel} was written,
 * either on disk or in a new archive. Each such record is a "placement",
 * numbered from 0. Entries may be renamed, skipped or overwritten, so a hard
 * link uses this class to find a path that currently has its file.
 */
export class Placements implements NameSequence {
  readonly #model: LinkModel;
  /**
   * The number of leading entries that were placed in order and without being
   * renamed. They need no storage, and in most jobs this covers every entry.
   * The lists below hold only the later placements.
   */
  #unchanged = 0;
  /**
   * The path of each later placement. It is `""` if the entry kept its name, to
   * save memory.
   */
  readonly #paths = new NameList();
  readonly #index = new NameIndex(this, normalName);
  /**
   * `#entries` holds the entry for each item of `#paths`. `#placements` holds
   * each entry's latest placement number plus 1, or 0 if it is not listed.
   */
  #entries = new Uint32Array(16);
  #placements = new Uint32Array(16);
  /** For each file, the placements of links to it, the latest last. */
  readonly #links = new Map<number, number[]>();

  constructor(model: LinkModel) {
    this.#model = model;
  }

  get length(): number {
    return this.#unchanged + this.#paths.length;
  }

  /** The path of a placement. */
  at(placement: number): string {
    const isListed = placement >= this.#unchanged;
    return isListed && this.#paths.at(placement - this.#unchanged) ||
      this.#model.nameOf(this.#entryOf(placement));
  }

  /** Records that a path now holds an entry, in place of whatever it held. */
  place(path: string, entry: number): void {
    const placement = this.length;
    const isRenamed = path !== this.#model.nameOf(entry);
    if (!isRenamed && entry === placement && entry === this.#unchanged) {
      this.#unchanged++;
    } else this.#list(isRenamed ? path : "", entry);
    const file = this.#model.fileOf(entry);
    if (file === undefined || file === entry) return;
    const links = this.#links.get(file);
    if (links) links.push(placement);
    else this.#links.set(file, [placement]);
  }

  /** The entry that a path holds. */
  entryAt(path: string): number | undefined {
    const placement = this.#index.latest(path);
    return placement === undefined ? undefined : this.#entryOf(placement);
  }

  /** Whether a path holds a file, directly or through a hard link. */
  holds(path: string, file: number): boolean {
    const entry = this.entryAt(path);
    return entry !== undefined && this.#model.fileOf(entry) === file;
  }

  /** Whether an entry was put at a path, even if another has replaced it since. */
  wasPlacedAt(entry: number, path: string): boolean {
    const placed = this.#latestPathOf(entry);
    return placed !== undefined && isSameName(placed, path);
  }

  /**
   * Returns a path that currently holds the file. It prefers the file's own
   * path, and falls back to the path of a hard link to the file.
   */
  pathOf(file: number): string | undefined {
    const own = this.#latestPathOf(file);
    if (own !== undefined && this.holds(own, file)) return own;
    // The first link is preferred, since other tars make all links of a file point to
    // one name.
    const links = this.#links.get(file) ?? [];
    while (links.length > 0 && !this.holds(this.at(links[0]), file)) {
      links[0] = links.at(-1)!;
      links.pop();
    }
    return links.length > 0 ? this.at(links[0]) : undefined;
  }

  #list(path: string, entry: number): void {
    const index = this.#paths.add(path);
    this.#entries = withRoom(this.#entries, index + 1);
    this.#entries[index] = entry;
    this.#placements = withRoom(this.#placements, entry + 1);
    this.#placements[entry] = this.length;
  }

  #entryOf(placement: number): number {
    return placement < this.#unchanged
      ? placement
      : this.#entries[placement - this.#unchanged];
  }

  #latestPathOf(entry: number): string | undefined {
    const listed = this.#placements[entry];
    if (listed > 0) return this.at(listed - 1);
    return entry < this.#unchanged ? this.at(entry) : undefined;
  }
}
