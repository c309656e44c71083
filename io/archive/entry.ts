import type { Decoder, Member } from "../../codec/decoder.ts";
import { type Variant, variantOf } from "../../codec/variant.ts";
import type { Borrowed, Bytes } from "../stream/bytes.ts";
import {
  Content,
  PARENT,
  type Run,
  RUNS,
  type TarContent,
} from "../stream/content.ts";
import type { TarEntry } from "../read/reader.ts";
import type { ReadAhead } from "../source/read_ahead.ts";
import { refuseIndex } from "./saved_index.ts";
import { Slice, type Stored } from "./slice.ts";

/** An entry whose content can be read again, concurrently and in part. */
export interface ArchiveEntry extends TarEntry {
  /** Part of the content, with bounds as for `Blob.slice`. */
  slice(start?: number, end?: number): TarContent & { readonly size: number };
}

/** What an entry needs in order to be read. */
export interface Location extends Member {
  source: ReadAhead;
  parent: Stored["parent"];
  decoder: Decoder;
  /** The headers as an index has them, until the archive confirms them. */
  unconfirmed: Bytes | undefined;
}

/** The most that one read asks for. */
const MAX_READ = 2 ** 22;

async function read(
  at: Location,
  offset: number,
  max: number,
): Promise<Borrowed> {
  const { source, start, unconfirmed: expected } = at;
  const length = Math.min(max, MAX_READ);
  if (expected) {
    // The headers lie just before the data, so one request can bring both.
    const lead = expected.length;
    const bytes = await source.read(start - lead, lead + (offset ? 0 : length));
    if (!expected.every((byte, i) => byte === bytes[i])) {
      throw refuseIndex("belongs to another archive");
    }
    at.unconfirmed = undefined;
    if (offset === 0) return bytes.subarray(lead);
  }
  return source.read(start + offset, length);
}

/** Gives an entry its place, once the decoder has found it. */
export const LOCATE: unique symbol = Symbol("locate");

export const CONFIRM: unique symbol = Symbol("confirm");

/** The entry of an archive with random access. */
export class SeekableEntry extends Content {
  #at!: Location;

  [LOCATE](at: Location): void {
    this.#at = at;
  }

  /** Checks that the index's header matches the archive's, if no read ever will. */
  async [CONFIRM](): Promise<void> {
    if (this.#at.stored === 0) await read(this.#at, 0, 0);
  }

  slice(start = 0, end = Infinity): Slice {
    const { size } = this;
    const clamp = (bound: number): number =>
      bound < 0 ? Math.max(size + bound, 0) : Math.min(bound, size);
    const [from, to] = [start, end].map((bound) => Math.trunc(bound) || 0);
    const at = this.#at;
    const { header, parent } = at;
    const stored = { header, parent, read: read.bind(null, at) };
    return new Slice(stored, clamp(from), clamp(to));
  }

  [RUNS](): AsyncIterable<Run> {
    return this.slice()[RUNS]();
  }

  [PARENT](): Stored["parent"] {
    return this.#at.parent;
  }

  bytes(): Promise<Bytes> {
    return this.slice().bytes();
  }

  variant(): Variant {
    const { block, header, decoder } = this.#at;
    return variantOf(block, header.pax, decoder.codecs);
  }
}
