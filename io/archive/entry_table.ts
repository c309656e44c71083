import { Budget } from "../../codec/budget.ts";
import { Decoder, type Member } from "../../codec/decoder.ts";
import { TarError } from "../../codec/error.ts";
import type { ParseOptions } from "../../codec/parse_options.ts";
import { normalName } from "../../codec/path.ts";
import { type Variant, variantOf } from "../../codec/variant.ts";
import { BLOCK_SIZE } from "../../schema/layout.ts";
import { inflateSync } from "../compression/gzip/inflater.ts";
import { HashTable } from "../links/hash_table.ts";
import { placeOf } from "../links/names.ts";
import { decodeBytes } from "../read/scan.ts";
import { isSliceOver, nextSlice } from "../runtime/time_slice.ts";
import {
  type LinkedFile,
  SeekableEntry,
  type Shared,
  type Table,
} from "./entry.ts";
import { hashOf, type HeaderGroups } from "./header_groups.ts";
import { type Catalog, resolveLink } from "./lookup.ts";
import { ReadQueue } from "./read_queue.ts";
import { Recent } from "./recent.ts";
import { refuseIndex } from "./saved_index.ts";

/**
 * If the headers total at most this many bytes (about 25,000 entries), every
 * decoded group stays cached.
 */
const MAX_KEPT = 25_000 * BLOCK_SIZE;

/** A group of headers, decoded. */
interface Decoded {
  decoder: Decoder;
  members: Member<SeekableEntry>[];
  /** Each member's stored path. A user may change an entry's own `path` property. */
  paths: string[];
}

/**
 * Looks up an archive's entries by index. Headers are decoded on demand, one
 * group at a time.
 */
export class EntryTable implements Table, Catalog {
  readonly shared: Shared;
  readonly reads: Table["reads"];
  readonly #headers: HeaderGroups;
  /** The index of each group's first entry. */
  readonly #firsts: number[] = [0];
  readonly #decoded: Recent<Decoded>;
  #byHash: HashTable | undefined;

  constructor(headers: HeaderGroups, shared: Shared) {
    this.shared = shared;
    this.reads = new ReadQueue(SeekableEntry.readWhole, shared.width);
    this.#headers = headers;
    // A small archive stays decoded. For a large archive, a large cache would only slow
    // garbage collection, since a listing never returns to a group.
    const size = headers.groups.reduce((sum, { size }) => sum + size, 0);
    this.#decoded = new Recent(size <= MAX_KEPT ? Infinity : 4);
    for (const { count } of headers.groups) {
      this.#firsts.push(this.#firsts.at(-1)! + count);
    }
  }

  *entries(): Generator<SeekableEntry> {
    for (let group = 0; group < this.#headers.groups.length; group++) {
      for (const { header } of this.#group(group).members) yield header;
    }
  }

  entry(number: number): SeekableEntry {
    const [{ members }, i] = this.#place(number);
    return members[i].header;
  }

  path(number: number): string {
    const [{ paths }, i] = this.#place(number);
    return paths[i];
  }

  variant(number: number): Variant {
    const [{ members, decoder }, i] = this.#place(number);
    return variantOf(members[i].block, members[i].header.pax, decoder.readers);
  }

  fileOf(link: number): LinkedFile | undefined {
    const { file, links, isEarly } = resolveLink(this, link);
    if (file === undefined) return undefined;
    const through = links.map((number) => this.entry(number));
    const entry = SeekableEntry.linked(
      this.entry(file),
      this.path(link),
      through,
    );
    return { number: file, entry, isEarly };
  }

  /** Yields the index of every entry with this path, last entry first. */
  *named(path: string): Generator<number> {
    const name = normalName(path);
    this.#byHash ??= new HashTable(this.#headers.hashes);
    for (const number of this.#byHash.find(hashOf(name))) {
      if (normalName(this.path(number)) === name) yield number;
    }
  }

  /**
   * Decodes every header in order to enforce `limits`, call `onHeader`, and
   * recompute the name hashes, which depend on the encoding.
   */
  async decodeAll({ onHeader, limits }: ParseOptions): Promise<void> {
    const { signal } = this.shared;
    const budget = new Budget(limits);
    for (let group = 0, n = 0; group < this.#headers.groups.length; group++) {
      if (isSliceOver()) await nextSlice();
      signal?.throwIfAborted();
      for (const { header, stored } of this.#decode(group, onHeader).members) {
        budget.addEntry(header, stored);
        this.#headers.hashes[n++] = hashOf(header.path);
      }
    }
  }

  #place(number: number): [Decoded, number] {
    const group = placeOf(this.#firsts, number);
    return [this.#group(group), number - this.#firsts[group]];
  }

  #group(group: number): Decoded {
    return this.#decoded.get(group) ??
      this.#decoded.set(group, this.#decode(group));
  }

  #decode(group: number, onHeader?: ParseOptions["onHeader"]): Decoded {
    const stored = this.#headers.groups[group];
    const { offset, count, globalsSize } = stored;
    const { encoding, limits: { metadataSize, nameSize }, data, staleBy } =
      this.shared;
    const decoder = new Decoder(
      {
        encoding,
        onHeader,
        ignoreZeros: true,
        limits: { metadataSize, nameSize },
      },
      () => new SeekableEntry(this),
    );
    try {
      const bytes = stored.bytes ?? inflateSync(stored.deflated!, stored.size);
      const found: Decoded = { decoder, members: [], paths: [] };
      decoder.addGlobals(bytes.subarray(0, globalsSize), offset);
      decoder.position = offset;
      const own = bytes.subarray(globalsSize);
      decodeBytes(own, decoder, { hasBodies: false }, (member, end) => {
        const { header, start } = member;
        SeekableEntry.locate(header, {
          number: this.#firsts[group] + found.members.length,
          start,
          stored: member.stored,
          group: staleBy && own,
          headersStart: end - (start - header.offset),
          headersEnd: end,
        });
        found.members.push(member);
        found.paths.push(header.path);
      });
      if (found.members.length === count && decoder.end <= data.size) {
        return found;
      }
    } catch (cause) {
      if (!(cause instanceof TarError) || cause.code === "limit") throw cause;
      throw refuseIndex("is damaged", cause);
    }
    throw refuseIndex("is damaged");
  }
}
