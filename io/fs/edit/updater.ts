// Chooses the entries that an update adds. The hard case is a hard link that is
// added while its target is skipped. Such a link becomes one of:
//
// - a link to the archive's existing member, if that member has the same
//   content as the skipped file;
// - a file with the skipped file's content, if that content can still be read;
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
 * `bytes` is the maximum memory for keeping the content of skipped entries.
 * Each kept entry counts as its size plus `overhead` bytes.
 */
const KEPT = { bytes: 2 ** 26, overhead: 2 ** 10 };

/** What the updater needs beside a user's options. */
interface UpdateRules {
  /** The path of each added entry is pushed onto this array. */
  added: string[];
  timeOf: (() => Date) | undefined;
  /**
   * Whether the entries are an array or a `Set`. They then all exist already,
   * so leaving a skipped stream unread cannot block the producer of the
   * entries.
   */
  isList: boolean;
}

export class Updater {
  readonly #stored: StoredMembers;
  readonly #options: WriteOptions;
  readonly #rules: UpdateRules;
  /**
   * The outcome for each entry, indexed by entry number:
   * - 0 if the entry was added;
   * - the stored member's number plus 1, if the entry was skipped because its
   *   time and size match that member's;
   * - -1 if the entry was skipped because it is older.
   */
  #lookalikes = new Float64Array();
  /** The skipped entries whose content a later link may need. */
  readonly #kept = new Map<number, Item>();
  /**
   * The skipped entries whose content could not be kept, and must not be
   * fetched again from a tree or an open archive, since the user may have
   * supplied it.
   */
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

  /**
   * Returns the item to write in place of this item, or `undefined` to skip it.
   */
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

  /**
   * Returns the type and the size to compare with the stored member. For a hard
   * link, these are the type and the size of its file, if they are known.
   */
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
   * Buffers a skipped entry's content that cannot be read later, in case a hard
   * link needs it. A stream is not buffered if its time and size match the
   * stored member's (`looksStored`).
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

  /**
   * Reads a body into memory. Returns `undefined` for a stream that is too
   * large, fails, or sends nothing for {@link SILENCE_LIMIT_MS}.
   */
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
    // Link to the stored member only if this update has not written another
    // entry under its name.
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

  /**
   * Returns the skipped file with an unread body, or `undefined` if its content
   * is no longer available.
   */
  #contentOf(link: Item, file: number): Item | undefined {
    const kept = this.#kept.get(file);
    // For a link from a tree, fetch the file by the link's inode, since the
    // target's name may now belong to another file.
    if (!kept || kept.body.disk && link.inode) {
      return this.#lost.has(file) ? undefined : findFile(link)?.item;
    }
    return kept.body.lifetime === "stream"
      ? kept
      : { ...kept, body: toBody(kept.content)! };
  }
}
