import { Budget } from "../../codec/budget.ts";
import {
  Decoder,
  type Member,
  type ParseOptions,
} from "../../codec/decoder.ts";
import { TarError } from "../../codec/error.ts";
import { type Variant, variantOf } from "../../codec/variant.ts";
import { BLOCK_SIZE } from "../../schema/layout.ts";
import { inflateSync } from "../compression/gzip/inflater.ts";
import { decodeBytes } from "../read/scan.ts";
import { isSliceOver, nextSlice } from "../runtime/time_slice.ts";
import type { Borrowed } from "../stream/bytes.ts";
import {
  type Location,
  SeekableEntry,
  type Shared,
  type Table,
} from "./entry.ts";
import { HashTable } from "./hash_table.ts";
import { hashOf, type HeaderGroups } from "./header_groups.ts";
import { placeOf, Recent } from "./recent.ts";
import { refuseIndex } from "./saved_index.ts";

/** The headers of about 25,000 entries. */
const MAX_KEPT = 25_000 * BLOCK_SIZE;

/** A group of headers, decoded. */
interface Decoded {
  bytes: Borrowed;
  decoder: Decoder;
  members: Member<SeekableEntry>[];
  /** Each member's path, which a user cannot change, and where its bytes end. */
  paths: string[];
  ends: number[];
}

/** An archive's entries by number, decoded a group at a time as they are wanted. */
export class EntryTable implements Table {
  readonly shared: Shared;
  readonly #headers: HeaderGroups;
  /** The number of each group's first entry. */
  readonly #firsts: number[] = [0];
  readonly #decoded: Recent<Decoded>;
  #byHash: HashTable | undefined;

  constructor(headers: HeaderGroups, shared: Shared) {
    this.shared = shared;
    this.#headers = headers;
    // A small archive stays decoded. For a large one a large cache would only slow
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

  locate(number: number): Location {
    const [{ members, bytes, ends }, i] = this.#place(number);
    const { header, start, stored } = members[i];
    const headers = bytes.subarray(ends[i] - (start - header.offset), ends[i]);
    return { start, stored, headers };
  }

  variant(number: number): Variant {
    const [{ members, decoder }, i] = this.#place(number);
    return variantOf(members[i].block, members[i].header.pax, decoder.codecs);
  }

  /** The entries that may have a name, the last one first. */
  candidates(path: string): Iterable<number> {
    this.#byHash ??= new HashTable(this.#headers.hashes);
    return this.#byHash.find(hashOf(path));
  }

  /** Decodes every header, for the limits, and to hash names in another encoding. */
  async decodeAll(onHeader: ParseOptions["onHeader"]): Promise<void> {
    const { limits, signal } = this.shared;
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
    const { offset, count, globalsSize, size, deflated } =
      this.#headers.groups[group];
    const { encoding, limits: { metadataSize }, data } = this.shared;
    let number = this.#firsts[group];
    const decoder = new Decoder(
      { encoding, onHeader, ignoreZeros: true, limits: { metadataSize } },
      () => new SeekableEntry(this, number++),
    );
    try {
      const bytes = inflateSync(deflated, size);
      const found: Decoded = {
        bytes,
        decoder,
        members: [],
        paths: [],
        ends: [],
      };
      decoder.addGlobals(bytes.subarray(0, globalsSize), offset);
      decoder.position = offset;
      const own = bytes.subarray(globalsSize);
      decodeBytes(own, decoder, { hasBodies: false }, (member, end) => {
        found.members.push(member);
        found.paths.push(member.header.path);
        found.ends.push(globalsSize + end);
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
