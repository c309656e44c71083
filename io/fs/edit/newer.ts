import type { TarHeader } from "../../../codec/header.ts";
import { normalName } from "../../../codec/path.ts";
import { classify } from "../../source/classify.ts";
import { isBytes, toBytes, withRoom } from "../../stream/bytes.ts";
import { Content } from "../../stream/content.ts";
import { readNow, sizeOf } from "../../write/body_source.ts";
import { isTime } from "../../write/header.ts";
import { bodyOf, cancelBody, type TarInput } from "../../write/input.ts";
import { fromStd } from "../../write/validate_input.ts";
import { NameTable } from "./name_table.ts";

/** Chooses the entries that an archive lacks, or has with an older time. */
export class Newer {
  /** The paths of those chosen so far. */
  readonly paths: string[] = [];
  readonly #names = new NameTable();
  /** By the number of a stored name, its time and its size. */
  #stored = new Float64Array();
  /**
   * Skipped files whose stored copy differs: it is newer, or has another size.
   * A link to one would get the archive's content, so it is written as this.
   */
  readonly #skippedButDifferent = new Map<string, TarInput>();

  readonly #timeOf: (() => Date) | undefined;

  constructor(timeOf?: () => Date) {
    this.#timeOf = timeOf;
  }

  /** Notes the next entry of the archive. */
  add({ path, mtime, size }: TarHeader): void {
    const at = 2 * this.#names.add(normalName(path));
    this.#stored = withRoom(this.#stored, at + 2);
    this.#stored[at] = +mtime;
    this.#stored[at + 1] = size;
  }

  choose(entry: TarInput): TarInput | undefined {
    const name = normalName(entry.path);
    const at = 2 * this.#names.find(name);
    const [time, size] = [this.#stored[at], this.#stored[at + 1]];
    const mtime = this.#timeOf?.() ?? fromStd(entry).mtime;
    const age = at >= 0 ? compare(mtime, time) : 1;
    const chosen = age > 0 ? this.#linked(entry) : undefined;
    const namesake = this.#skippedButDifferent.get(name);
    if (namesake && bodyOf(namesake) !== bodyOf(entry)) skip(namesake);
    this.#skippedButDifferent.delete(name);
    if (chosen) this.paths.push(entry.path);
    else if (age === 0 && (statedSize(entry) ?? size) === size) {
      skip(entry);
    } else this.#skippedButDifferent.set(name, copyOf(entry));
    return chosen;
  }

  /** The first link to a skipped file takes its content, and the rest link to that. */
  #linked(entry: TarInput): TarInput {
    if (entry.type !== "hardlink") return entry;
    const { path } = entry;
    const name = normalName(fromStd(entry).linkPath ?? "");
    const target = this.#skippedButDifferent.get(name);
    if (!target) return entry;
    this.#skippedButDifferent.set(name, {
      path: name,
      type: "hardlink",
      linkPath: path,
    });
    if (target.type === "hardlink") {
      return { ...entry, linkPath: target.linkPath };
    }
    return { ...target, body: bodyOf(target), path } as TarInput;
  }

  /** Cancels the streams that were kept in case a link needed them. */
  close(): void {
    for (const entry of this.#skippedButDifferent.values()) skip(entry);
  }
}

/** Cancels a skipped stream. A `Deno.FsFile` stays open: closing one twice throws. */
function skip(entry: TarInput): void {
  if (classify(bodyOf(entry)).kind !== "deno-file") cancelBody(entry);
}

/** An entry's size, if that is known without reading a stream. */
function statedSize(entry: TarInput): number | undefined {
  const body = bodyOf(entry);
  return entry.size ?? sizeOf(body) ?? readNow(body)?.length;
}

/** Copies the entry and its body, since its maker may reuse both. */
function copyOf(entry: TarInput): TarInput {
  if (entry instanceof Content) return entry;
  const { body } = entry;
  return { ...entry, body: isBytes(body) ? toBytes(body).slice() : body };
}

/** Positive if a time is later than the stored one, negative if earlier. */
function compare(mtime: Date | undefined, stored: number): number {
  // The present is later than all that was stored, even within one second.
  if (mtime === undefined || mtime === null) return Date.now() - stored || 1;
  // A time that is not a Date goes on to the writer, which says so.
  if (!isTime(mtime)) return 1;
  // Most formats store whole seconds, and a lost fraction is no change.
  const unit = stored % 1000 === 0 ? 1000 : 1;
  return Math.floor(+mtime / unit) * unit - stored;
}
