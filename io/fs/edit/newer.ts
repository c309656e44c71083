import type { TarHeader } from "../../../codec/header.ts";
import { Names } from "../../archive/names.ts";
import { Feed } from "../../stream/feed.ts";
import type { TarInput } from "../../write/input.ts";
import type { TarInputs } from "../../write/write_tar.ts";

/** The entries that an archive lacks, or has with an older time. */
export class Newer implements AsyncIterableIterator<TarInput> {
  /** The paths of those given so far. */
  readonly paths: string[] = [];
  readonly #feed: Feed<TarInput>;
  readonly #stored = new Names<TarHeader>();
  /** Files that were passed over, though the archive has them otherwise. */
  readonly #outdone = new Map<string, TarInput>();

  constructor(entries: TarInputs, stored: readonly TarHeader[]) {
    this.#feed = new Feed(entries);
    for (const entry of stored) this.#stored.add(entry);
  }

  async next(): Promise<IteratorResult<TarInput>> {
    for (let step; !(step = await this.#feed.next()).done;) {
      const entry = step.value;
      const stored = this.#stored.get(entry.path);
      const age = stored ? compare(entry, stored) : 1;
      if (
        age < 0 || (age === 0 && (entry.size ?? stored!.size) !== stored!.size)
      ) {
        this.#outdone.set(entry.path, entry);
      }
      if (age <= 0) continue;
      this.paths.push(entry.path);
      // A link to such a file would get the archive's content, and not its own.
      const target = entry.type === "hardlink" &&
        this.#outdone.get(entry.linkPath);
      return { value: target ? { ...target, path: entry.path } : entry };
    }
    return { done: true, value: undefined };
  }

  async return(reason?: unknown): Promise<IteratorResult<TarInput>> {
    await this.#feed.close(reason);
    return { done: true, value: undefined };
  }

  [Symbol.asyncIterator](): this {
    return this;
  }
}

/** Positive if the entry is newer than its stored copy, negative if older. */
function compare({ mtime = new Date() }: TarInput, stored: TarHeader): number {
  // Most formats store whole seconds, and a lost fraction is no change.
  const unit = +stored.mtime % 1000 === 0 ? 1000 : 1;
  return Math.floor(+mtime / unit) * unit - +stored.mtime;
}
