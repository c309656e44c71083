import { cannot, quote } from "../../codec/error.ts";
import type { TarHeader } from "../../codec/header.ts";
import type { AllLimits } from "../../codec/limits.ts";
import type { Variant } from "../../codec/variant.ts";
import type { TarEntry } from "../read/entry.ts";
import { MAX_RANGE } from "../source/scheduler.ts";
import type { Body } from "../stream/body.ts";
import { type Borrowed, type Bytes, startsWith } from "../stream/bytes.ts";
import { Content, type TarContent } from "../stream/content.ts";
import type { EntryChanges, TarInput } from "../stream/tar_input.ts";
import { withChanges } from "../stream/with_changes.ts";
import type { ReadQueue } from "./read_queue.ts";
import { refuseIndex } from "./saved_index.ts";
import { type EntryData, readSlice, Slice, SliceBody } from "./slice.ts";

/**
 * An entry of an open archive. Its content can be read several times, concurrently, and
 * in parts.
 */
export interface ArchiveEntry extends TarEntry {
  /** Returns a part of the content. The bounds work as in `Blob.slice`. */
  slice(start?: number, end?: number): TarContent & { readonly size: number };
}

/** Where an entry's data lies. */
export interface Location {
  /** The entry's number in the archive. */
  number: number;
  start: number;
  stored: number;
  /** The headers of the entry's group, if they must be checked against the archive. */
  group: Borrowed | undefined;
  /** Where in `group` the entry's own headers are. In the archive, they end at `start`. */
  headersStart: number;
  headersEnd: number;
}

/** The data that all entries of one archive share. */
export interface Shared {
  /** Differs between open archives. */
  id: number;
  /** The archive's bytes, after decompression. */
  data: {
    readonly size: number;
    read(
      offset: number,
      length: number,
      signal?: AbortSignal,
    ): Promise<Borrowed>;
  };
  /** How many requests the source takes at once. */
  width: number;
  limits: AllLimits;
  signal: AbortSignal;
  encoding: string | undefined;
  /**
   * Why our copy of the headers may differ from the archive: it comes from a saved
   * index, or the source can change without an error. It is `undefined` if the copy is
   * always right.
   */
  staleBy: "index" | "source" | undefined;
}

/** The methods that an entry calls on its archive. An entry is identified by its number. */
export interface Table {
  readonly shared: Shared;
  readonly reads: ReadQueue<SeekableEntry, Bytes>;
  variant(number: number): Variant;
  fileOf(link: number): LinkedFile | undefined;
}

/** The file of a hard link. */
export interface LinkedFile {
  number: number;
  /** The file, under the link's name. */
  entry: SeekableEntry;
  /** Whether the link comes before its target. */
  isEarly: boolean;
}

// The decoder writes the header's fields onto each entry.
export interface SeekableEntry extends TarHeader {}

/** An entry of an archive with random access. */
export class SeekableEntry extends Content implements ArchiveEntry {
  readonly #table: Table;
  #location!: Location;
  /** Whether its headers have been compared with the archive's. */
  #isConfirmed = false;
  /** The hard links that led to this entry. Their headers must be right too. */
  #links: readonly SeekableEntry[] | undefined;

  constructor(table: Table) {
    super();
    this.#table = table;
  }

  /** Completes an entry that the decoder has filled in. */
  static locate(entry: SeekableEntry, location: Location): void {
    entry.#location = location;
  }

  /** A copy of an entry, under the name of a hard link that leads to it through `links`. */
  static linked(
    file: SeekableEntry,
    path: string,
    links: readonly SeekableEntry[],
  ): SeekableEntry {
    const copy = Object.assign(new SeekableEntry(file.#table), file, { path });
    copy.#location = file.#location;
    copy.#links = links;
    return copy;
  }

  /** Compares an entry's headers with the archive's, if they may differ. */
  static async confirm(
    entry: SeekableEntry,
    signal?: AbortSignal,
  ): Promise<void> {
    if (entry.#location.group && !entry.#isConfirmed) {
      await entry.#readConfirming(0, 0, signal);
    }
  }

  /** Reads an entry's content now. {@link bytes} may have to wait its turn. */
  static readWhole(entry: SeekableEntry): Promise<Bytes> {
    return readSlice(entry.#data(), 0, entry.size);
  }

  protected open(): Body {
    return new SliceBody(this.#data(), 0, this.size);
  }

  slice(start = 0, end = Infinity): Slice {
    const { size } = this;
    const clamp = (bound: number): number =>
      bound < 0 ? Math.max(size + bound, 0) : Math.min(bound, size);
    const [from, to] = [start, end].map((bound) => Math.trunc(bound) || 0);
    return new Slice(this.#data(), clamp(from), clamp(to));
  }

  bytes(): Promise<Bytes> {
    return this.#table.reads.read(this);
  }

  variant(): Variant {
    return this.#table.variant(this.#location.number);
  }

  with(changes: EntryChanges): TarInput {
    return withChanges(this, this, changes);
  }

  #data(): EntryData {
    const { limits, signal } = this.#table.shared;
    return {
      header: this,
      archive: this.#table,
      limits,
      signal,
      read: (offset, max, signal) => this.#read(offset, max, signal),
      confirm: (signal) => SeekableEntry.confirm(this, signal),
      findTarget: () => this.#findTarget(),
    };
  }

  #findTarget(): LinkedFile & { id: string } | undefined {
    const file = this.#table.fileOf(this.#location.number);
    return file &&
      { ...file, id: `${this.#table.shared.id}:${file.number}` };
  }

  #read(offset: number, max: number, signal?: AbortSignal): Promise<Borrowed> {
    const { start, stored, group } = this.#location;
    if (offset + max > stored) {
      const why = "its size or sparse was changed; change a copy";
      return Promise.reject(
        new TypeError(`Cannot read ${quote(this.path)}: ${why}`),
      );
    }
    const length = Math.min(max, MAX_RANGE);
    return group && (offset === 0 || !this.#isConfirmed)
      ? this.#readConfirming(offset, length, signal)
      : this.#table.shared.data.read(start + offset, length, signal);
  }

  async #readConfirming(
    offset: number,
    length: number,
    signal?: AbortSignal,
  ): Promise<Borrowed> {
    const { data, staleBy } = this.#table.shared;
    const { start, group, headersStart, headersEnd } = this.#location;
    const headers = group!.subarray(headersStart, headersEnd);
    for (const link of this.#links ?? []) {
      await SeekableEntry.confirm(link, signal);
    }
    // The headers lie just before the data, so one request can bring both.
    const size = headers.length + (offset === 0 ? length : 0);
    const bytes = await data.read(start - headers.length, size, signal);
    if (!startsWith(bytes, headers)) {
      throw staleBy === "index"
        ? refuseIndex("belongs to another archive")
        : cannot("read", this.path, "the archive has changed; open it again");
    }
    this.#isConfirmed = true;
    if (offset === 0) return bytes.subarray(headers.length);
    return await data.read(start + offset, length, signal);
  }
}
