import { cannot, quote } from "../../codec/error.ts";
import type { TarHeader } from "../../codec/header.ts";
import type { Limits } from "../../codec/limits.ts";
import type { Variant } from "../../codec/variant.ts";
import type { TarEntry } from "../read/reader.ts";
import { MAX_RANGE } from "../source/scheduler.ts";
import type { Borrowed, Bytes } from "../stream/bytes.ts";
import { Content, type TarContent } from "../stream/content.ts";
import { CONFIRM, PARENT, type Run, RUNS } from "../stream/runs.ts";
import { refuseIndex } from "./saved_index.ts";
import { Slice } from "./slice.ts";

/** An entry whose content can be read again, concurrently and in part. */
export interface ArchiveEntry extends TarEntry {
  /** Part of the content, with bounds as for `Blob.slice`. */
  slice(start?: number, end?: number): TarContent & { readonly size: number };
}

/** Where an entry's data lies, and the bytes of the headers just before it. */
export interface Location {
  start: number;
  stored: number;
  headers: Borrowed;
}

/** What the entries of one archive share. */
export interface Shared {
  /** The archive's bytes, after decompression. */
  data: {
    readonly size: number;
    read(
      offset: number,
      length: number,
      signal?: AbortSignal,
    ): Promise<Borrowed>;
  };
  limits: Required<Limits>;
  signal: AbortSignal | undefined;
  encoding: string | undefined;
  /** Why headers may differ from the archive's, if they may. */
  doubt: "index" | "source" | undefined;
}

/** What an entry asks of its archive, by its number. */
export interface Table {
  readonly shared: Shared;
  locate(number: number): Location;
  variant(number: number): Variant;
}

// The decoder writes the header's fields onto each entry.
export interface SeekableEntry extends TarHeader {}

/** The entry of an archive with random access. */
export class SeekableEntry extends Content {
  readonly #table: Table;
  readonly #number: number;
  /** Whether its headers are known to be the archive's, and not just an index's. */
  #isConfirmed: boolean;

  constructor(table: Table, number: number) {
    super();
    this.#table = table;
    this.#number = number;
    this.#isConfirmed = !table.shared.doubt;
  }

  override async [CONFIRM](signal?: AbortSignal): Promise<void> {
    if (this.#isConfirmed) return;
    await this.#read(this.#table.locate(this.#number), 0, 0, signal);
  }

  slice(start = 0, end = Infinity): Slice {
    const { size } = this;
    const clamp = (bound: number): number =>
      bound < 0 ? Math.max(size + bound, 0) : Math.min(bound, size);
    const [from, to] = [start, end].map((bound) => Math.trunc(bound) || 0);
    const read = this.#read.bind(this, this.#table.locate(this.#number));
    const confirm = this[CONFIRM].bind(this);
    const stored = { header: this, parent: this.#table.shared, read, confirm };
    return new Slice(stored, clamp(from), clamp(to));
  }

  [RUNS](): AsyncGenerator<Run> {
    return this.slice()[RUNS]();
  }

  [PARENT](): Shared {
    return this.#table.shared;
  }

  async bytes(): Promise<Bytes> {
    return await this.slice().bytes();
  }

  variant(): Variant {
    return this.#table.variant(this.#number);
  }

  async #read(
    { start, stored, headers }: Location,
    offset: number,
    max: number,
    signal?: AbortSignal,
  ): Promise<Borrowed> {
    if (offset + max > stored) {
      const why = "its size or sparse was changed; change a copy";
      throw new TypeError(`Cannot read ${quote(this.path)}: ${why}`);
    }
    const { data, doubt } = this.#table.shared;
    const length = Math.min(max, MAX_RANGE);
    if (!this.#isConfirmed || (doubt && offset === 0)) {
      // The headers lie just before the data, so one request can bring both.
      const lead = headers.length;
      const bytes = await data.read(
        start - lead,
        lead + (offset ? 0 : length),
        signal,
      );
      if (!headers.every((byte, i) => byte === bytes[i])) {
        throw doubt === "index"
          ? refuseIndex("belongs to another archive")
          : cannot("read", this.path, "the archive has changed; open it again");
      }
      this.#isConfirmed = true;
      if (offset === 0) return bytes.subarray(lead);
    }
    return data.read(start + offset, length, signal);
  }
}
