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

/** Where an entry's data and headers are stored. */
export interface Location {
  /** The entry's index in the archive, counting from 0. */
  number: number;
  start: number;
  stored: number;
  /**
   * Our copy of the header bytes of the entry's group. It is set only if the
   * copy may be out of date, and so must be compared with the archive.
   */
  group: Borrowed | undefined;
  /**
   * The range of the entry's own headers within `group`. In the archive, these
   * headers end at offset `start`.
   */
  headersStart: number;
  headersEnd: number;
}

/** The data that all entries of one archive share. */
export interface Shared {
  /** A number that is unique to this open archive. */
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
  /** The maximum number of concurrent requests to the source. */
  width: number;
  limits: AllLimits;
  signal: AbortSignal;
  encoding: string | undefined;
  /**
   * Why our copy of the headers may differ from the archive. "index" means that
   * the copy was loaded from a saved index. "source" means that the source can
   * change without any read failing. `undefined` means that the copy is always
   * correct.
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

/** The file that a hard link refers to. */
export interface LinkedFile {
  number: number;
  /** A copy of the file's entry, with the link's path. */
  entry: SeekableEntry;
  /** Whether the link appears in the archive before its target. */
  isEarly: boolean;
}

// This interface adds the header's fields to the class. The decoder assigns
// them to each entry.
export interface SeekableEntry extends TarHeader {}

/** An entry of an archive with random access. */
export class SeekableEntry extends Content implements ArchiveEntry {
  readonly #table: Table;
  #location!: Location;
  /**
   * Whether our copy of this entry's headers was found to match the archive.
   */
  #isConfirmed = false;
  /**
   * The hard links that were resolved to reach this entry. Their headers must
   * also be compared with the archive.
   */
  #links: readonly SeekableEntry[] | undefined;

  constructor(table: Table) {
    super();
    this.#table = table;
  }

  /** Sets the location of an entry whose header the decoder has filled in. */
  static locate(entry: SeekableEntry, location: Location): void {
    entry.#location = location;
  }

  /**
   * Returns a copy of `file` whose path is `path`, the name of a hard link to
   * it. `links` are the hard links that were resolved to find `file`.
   */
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

  /**
   * Throws if our copy of an entry's headers differs from the archive. Does
   * nothing if the copy is known to be correct.
   */
  static async confirm(
    entry: SeekableEntry,
    signal?: AbortSignal,
  ): Promise<void> {
    if (entry.#location.group && !entry.#isConfirmed) {
      await entry.#readConfirming(0, 0, signal);
    }
  }

  /**
   * Reads an entry's content immediately, bypassing the queue that
   * {@link bytes} uses.
   */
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
      const why =
        "the entry's size or sparse field was overwritten; use entry.with";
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
    // The headers are directly before the data, so one request can fetch both.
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
