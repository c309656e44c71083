// Chooses the entries that an update adds. The hard part is a link that is added while
// its target is skipped. Such a link becomes one of:
//
// - a link to the stored member, if that has the skipped file's content;
// - a file with the skipped file's content, if that can still be had;
// - an error.

import { cannot } from "../../../codec/error.ts";
import type { EntryType } from "../../../codec/header.ts";
import { after, SILENCE_LIMIT_MS } from "../../runtime/timers.ts";
import { type Body, joinRuns } from "../../stream/body.ts";
import { type Borrowed, concat, withRoom } from "../../stream/bytes.ts";
import { BytesBody, toBody } from "../../write/bodies.ts";
import type { Item } from "../../write/item.ts";
import type { LinkKeeper } from "../../write/link_keeper.ts";
import { findFile } from "../../write/linked_file.ts";
import type { WriteOptions } from "../../write/options.ts";
import type { StoredMembers } from "./stored_members.ts";

/**
 * The most memory for the content of skipped entries. Each entry also counts `overhead`
 * bytes.
 */
const KEPT = { bytes: 2 ** 26, overhead: 2 ** 10 };

/** What the updater needs beside a user's options. */
interface UpdateRules {
  /** The path of each added entry is pushed onto this array. */
  added: string[];
  timeOf: (() => Date) | undefined;
  /** Whether all entries exist already, so that a skipped stream blocks no producer. */
  isList: boolean;
}

export class Updater {
  readonly #stored: StoredMembers;
  readonly #options: WriteOptions;
  readonly #rules: UpdateRules;
  /**
   * For each skipped entry with its stored copy's time and size, that member's number
   * plus 1. The value is -1 for any other skipped entry, and 0 for one that was added.
   */
  #lookalikes = new Float64Array();
  /** The skipped entries whose content a later link may need. */
  readonly #kept = new Map<number, Item>();
  /** The skipped entries whose content was the user's own, and could not be kept. */
  readonly #lost = new Set<number>();
  /** For each entry that is a file of known size, that size plus 1. */
  #sizes = new Float64Array();
  #keptBytes = 0;

  constructor(
    stored: StoredMembers,
    options: WriteOptions,
    rules: UpdateRules,
  ) {
    this.#stored = stored;
    this.#options = options;
    this.#rules = rules;
  }

  /** Returns what to write for an item, or nothing to skip it. */
  choose(
    item: Item,
    entry: number,
    links: LinkKeeper,
  ): Promise<Item | undefined> | Item | undefined {
    const { header, hasTime, givenPath } = item;
    const member = this.#stored.find(header.path);
    const time = this.#rules.timeOf?.() ?? (hasTime ? header.mtime : undefined);
    const file = header.type === "hardlink"
      ? links.model.fileOf(entry)
      : undefined;
    const { type, size } = this.#contentKind(item, entry, file);
    const age = member === undefined
      ? "newer"
      : this.#stored.compare(member, { type, size, time });
    if (age === "older" || age === "same") {
      this.#lookalikes = withRoom(this.#lookalikes, entry + 1);
      this.#lookalikes[entry] = age === "same" ? member! + 1 : -1;
      return this.#skip(item, entry, age === "same");
    }
    this.#rules.added.push(givenPath);
    if (file === undefined) {
      // A link that comes before its target refers to the stored member of that name,
      // if there is one.
      if (
        header.type === "hardlink" &&
        this.#stored.find(header.linkPath) !== undefined
      ) links.model.makeFile(entry);
      return item;
    }
    const namesSkipped = Boolean(
      this.#lookalikes[file] || this.#lookalikes[links.model.targetOf(entry)!],
    );
    const needsFile = namesSkipped &&
      links.findInArchive(item, entry) === undefined;
    return needsFile ? this.#mendLink(item, file, links) : item;
  }

  /** Cancels the streams that were kept in case a link needed them. */
  close(): void {
    for (const { body } of this.#kept.values()) body.cancel();
  }

  /** The type and the size to compare. A hard link is compared by its file's, if those are known. */
  #contentKind(
    { header: { type }, statedSize, body }: Item,
    entry: number,
    file: number | undefined,
  ): { type: EntryType; size: number | undefined } {
    const size = statedSize ?? body.size;
    if (type === "file" && size !== undefined) {
      this.#sizes = withRoom(this.#sizes, entry + 1);
      this.#sizes[entry] = size + 1;
    }
    const linked = file === undefined ? 0 : this.#sizes[file];
    return linked > 0 ? { type: "file", size: linked - 1 } : { type, size };
  }

  #skip(
    item: Item,
    entry: number,
    looksStored: boolean,
  ): Promise<undefined> | undefined {
    const { header, body } = item;
    // The entry's time may come from an outdated index, so its header is checked first.
    if (body.confirm) {
      return body.confirm().then(() =>
        this.#keepLasting(item, entry, looksStored)
      );
    }
    if (header.type === "hardlink" || body.disk && looksStored) {
      return undefined;
    }
    if (body.lifetime === "lasting") {
      return this.#keepLasting(item, entry, looksStored);
    }
    if (body.lifetime === "stream" && !looksStored && this.#rules.isList) {
      this.#kept.set(entry, item);
      return undefined;
    }
    return this.#keepInMemory(item, entry, looksStored);
  }

  #keepLasting(item: Item, entry: number, looksStored: boolean): undefined {
    const size = typeof item.content === "string" ? item.content.length : 0;
    if (!looksStored || this.#reserve(KEPT.overhead + size)) {
      this.#kept.set(entry, item);
    } else if (!item.body.archive) this.#lost.add(entry);
  }

  /**
   * Reads content that cannot be read later. A stream with its stored copy's time and
   * size is not read.
   */
  async #keepInMemory(
    item: Item,
    entry: number,
    looksStored: boolean,
  ): Promise<undefined> {
    const { body } = item;
    const isWanted = !(looksStored && body.lifetime === "stream") &&
      this.#keptBytes + (item.statedSize ?? body.size ?? 0) <= KEPT.bytes;
    const bytes = isWanted && this.#reserve(KEPT.overhead)
      ? await this.#readWithinLimits(body)
      : undefined;
    body.cancel();
    if (bytes) {
      this.#kept.set(entry, {
        ...item,
        content: bytes,
        body: new BytesBody(bytes, "lasting"),
      });
    } else this.#lost.add(entry);
  }

  /** Gives up on a stream that is too large, fails, or is silent for {@link SILENCE_LIMIT_MS}. */
  async #readWithinLimits(body: Body): Promise<Borrowed | undefined> {
    if (body.lifetime !== "stream") {
      this.#reserve(body.size!);
      return body.readNow()?.slice() ?? await joinRuns(body);
    }
    const parts: Borrowed[] = [];
    while (true) {
      const cancel = after(
        SILENCE_LIMIT_MS,
        () => body.cancel(new Error("The stream is silent")),
      );
      const run = await body.read().catch(() => "failed" as const);
      cancel();
      if (run === undefined) return concat(parts);
      if (typeof run !== "object" || !this.#reserve(run.length)) {
        return undefined;
      }
      parts.push(run.slice());
    }
  }

  #reserve(bytes: number): boolean {
    const fits = this.#keptBytes + bytes <= KEPT.bytes;
    if (fits) this.#keptBytes += bytes;
    return fits;
  }

  /** Returns what to write for a link to a skipped file. */
  async #mendLink(link: Item, file: number, links: LinkKeeper): Promise<Item> {
    const member = (this.#lookalikes[file] ?? 0) - 1;
    const name = member >= 0 ? this.#stored.nameOf(member) : undefined;
    // This update may have given that name other content.
    if (name !== undefined && links.written.entryAt(name) === undefined) {
      const content = this.#contentOf(link, file);
      if (
        !content || await this.#stored.hasFile(member, content, this.#options)
      ) {
        links.noteStored(name, file, link.inode?.id);
        return link;
      }
    }
    const content = this.#contentOf(link, file);
    if (content) {
      return {
        ...content,
        header: { ...content.header, path: link.header.path },
      };
    }
    const why = "its target was skipped, and that content could not be kept";
    throw cannot("write", link.header.path, why, {
      code: "limit",
      advice: "give the target a later time",
    });
  }

  /** A skipped file, with a body that has not been read. */
  #contentOf(link: Item, file: number): Item | undefined {
    const kept = this.#kept.get(file);
    // In a tree, the link's inode identifies its file. The target's name may now belong
    // to another file.
    if (!kept || kept.body.disk && link.inode) {
      return this.#lost.has(file) ? undefined : findFile(link)?.item;
    }
    return kept.body.lifetime === "stream"
      ? kept
      : { ...kept, body: toBody(kept.content)! };
  }
}
