import { padded } from "../../../codec/block.ts";
import type { Decoder, Member } from "../../../codec/decoder.ts";
import { fieldsOf } from "../../../codec/dialect.ts";
import type { ParseOptions } from "../../../codec/parse_options.ts";
import { BLOCK_SIZE } from "../../../schema/layout.ts";
import { TYPE_FLAGS } from "../../../schema/type_flags.ts";
import { LinkModel } from "../../links/link_model.ts";
import { withRoom } from "../../stream/bytes.ts";

/** Bytes of a file, from `start` up to `end`. */
export type Range = [start: number, end: number];

const NO_RANGES: readonly Range[] = [];

/** Where each member of an archive lies, and whether it is to be deleted. */
export class MemberMap {
  readonly model = new LinkModel();
  hasDoomed = false;
  /** Each member's start and end. */
  #offsets = new Float64Array();
  #goes = new Uint8Array();
  #isDirectory = new Uint8Array();
  /**
   * Global PAX headers that lie among a member's headers. They are kept even if the
   * member is deleted.
   */
  readonly #globals = new Map<number, Range[]>();
  #recentGlobals: Range[] = [];
  /**
   * The decoder. It is set when a member is added, and cleared when the next
   * header is read.
   */
  #decoder: Decoder | undefined;

  /** The decoder must be given these callbacks. */
  readonly hooks: Pick<ParseOptions, "onHeader" | "onWarning"> = {
    onHeader: (block, offset) => {
      const { typeflag, size } = fieldsOf(block);
      this.#decoder = undefined;
      if (typeflag.read(block) !== TYPE_FLAGS["pax-global"]) return;
      this.#recentGlobals.push([
        offset,
        offset + BLOCK_SIZE + padded(size.read(block)),
      ]);
    },
    // The decoder discovers that a hard link has data only after it has
    // returned the link. So correct that member's end offset here.
    onWarning: ({ code }) => {
      if (code === "ignored-data" && this.#decoder) {
        this.#offsets[2 * this.model.length - 1] = this.#decoder.end;
      }
    },
  };

  add({ header }: Member, decoder: Decoder, goes: boolean): void {
    const member = this.model.add(header);
    this.#decoder = decoder;
    this.#offsets = withRoom(this.#offsets, 2 * member + 2);
    this.#offsets[2 * member] = header.offset;
    this.#offsets[2 * member + 1] = decoder.end;
    this.#goes = withRoom(this.#goes, member + 1);
    this.#goes[member] = goes ? 1 : 0;
    this.#isDirectory = withRoom(this.#isDirectory, member + 1);
    this.#isDirectory[member] = header.type === "directory" ? 1 : 0;
    this.hasDoomed ||= goes;
    if (this.#recentGlobals.length === 0) return;
    this.#globals.set(
      member,
      this.#recentGlobals.filter(([start]) => start > header.offset),
    );
    this.#recentGlobals = [];
  }

  goes(member: number): boolean {
    return this.#goes[member] === 1;
  }

  isDirectory(member: number): boolean {
    return this.#isDirectory[member] === 1;
  }

  rangeOf(member: number): Range {
    return [this.#offsets[2 * member], this.#offsets[2 * member + 1]];
  }

  globalsInside(member: number): readonly Range[] {
    return this.#globals.get(member) ?? NO_RANGES;
  }
}
