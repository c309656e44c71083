import type { TarHeader } from "../../../codec/header.ts";
import { normalName } from "../../../codec/path.ts";
import { withRoom } from "../../stream/bytes.ts";
import { bodyOf, cancelBody, type TarInput } from "../../write/input.ts";
import { fromStd } from "../../write/slips.ts";
import { NameTable } from "./name_table.ts";

/** Chooses the entries that an archive lacks, or has with an older time. */
export class Newer {
  /** The paths of those chosen so far. */
  readonly paths: string[] = [];
  readonly #names = new NameTable();
  /** By the number of a stored name, its time and its size. */
  #stored = new Float64Array();
  /** Skipped files whose stored copy differs: it is newer, or has another size. */
  readonly #outdone = new Map<string, TarInput>();

  /** Notes the next entry of the archive. */
  add({ path, mtime, size }: TarHeader): void {
    const at = 2 * this.#names.add(normalName(path));
    this.#stored = withRoom(this.#stored, at + 2);
    this.#stored[at] = +mtime;
    this.#stored[at + 1] = size;
  }

  choose(entry: TarInput): TarInput | undefined {
    const at = 2 * this.#names.find(normalName(entry.path));
    const [time, size] = [this.#stored[at], this.#stored[at + 1]];
    // A time that is not a Date goes on to the writer, which says so.
    const mtime = fromStd(entry).mtime ?? new Date();
    const age = at >= 0 && typeof mtime !== "number" ? compare(mtime, time) : 1;
    if (age < 0 || (age === 0 && (entry.size ?? size) !== size)) {
      this.#outdone.set(entry.path, entry);
    } else if (age === 0) cancelBody(entry);
    if (age <= 0) return undefined;
    this.paths.push(entry.path);
    // A link to such a file would get the archive's content, and not its own.
    const target = entry.type === "hardlink" &&
      this.#outdone.get(entry.linkPath);
    if (!target) return entry;
    return { ...target, body: bodyOf(target), path: entry.path } as TarInput;
  }

  /** Cancels the streams that were kept in case a link needed them. */
  close(): void {
    for (const entry of this.#outdone.values()) cancelBody(entry);
  }
}

/** Positive if a time is later than the stored one, negative if earlier. */
function compare(mtime: Date, stored: number): number {
  // Most formats store whole seconds, and a lost fraction is no change.
  const unit = stored % 1000 === 0 ? 1000 : 1;
  return Math.floor(+mtime / unit) * unit - stored;
}
