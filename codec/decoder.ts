import { BLOCK_SIZE } from "../schema/layout.ts";
import { TYPE_FLAGS as FLAG } from "../schema/type_flags.ts";
import { END_MARKER_SIZE, isHeader, isZero, padded } from "./block.ts";
import { Budget } from "./budget.ts";
import { ENTRY_TYPES } from "./entry_types.ts";
import {
  badHeader,
  cannotRead,
  quote,
  type TarWarning,
  truncated,
} from "./error.ts";
import { flatten, type Preface } from "./flatten.ts";
import type { TarHeader } from "./header.ts";
import { diagnose } from "./identify.ts";
import { textDecoder } from "./kinds.ts";
import type { Limits } from "./limits.ts";
import { isCount } from "./number.ts";
import { Globals } from "./overrides.ts";
import { readRecords } from "./pax.ts";
import {
  applyMap,
  isPaxSparse,
  type Parser,
  readGnuMap,
  readPaxMap,
  unknownEncoding,
} from "./sparse.ts";
import { TraitsReader } from "./traits.ts";
import { decodeMark } from "./unfinished.ts";
import {
  badChecksum,
  CODECS,
  type Codecs,
  createCodecs,
  dialectOf,
} from "./variant.ts";

/** How the bytes of an archive are understood, by any of the readers. */
export interface ParseOptions {
  /** The legacy code page of names that PAX does not hold, as `"shift_jis"`. */
  encoding?: string;
  /** Reads on past end markers, for archives that were concatenated. */
  ignoreZeros?: boolean;
  /** Makes a missing end marker `truncated` instead of a warning. */
  requireEndMarker?: boolean;
  /** Ceilings on what the archive may cost. */
  limits?: Limits;
  /** Hears of what is odd but harmless. */
  onWarning?: (warning: TarWarning) => void;
  /** Sees each raw header block, metadata included, before it is checked. */
  onHeader?: (block: Uint8Array, offset: number) => void;
}

/** An entry, and where its data lies. */
export interface Member<H = object> {
  header: H & TarHeader;
  /** The entry's own header block: a view of the bytes that were pushed. */
  block: Uint8Array;
  /** Where the data starts. */
  start: number;
  /** How many bytes of data there are: the content, less its holes. */
  stored: number;
}

const STRAY = 8;
const [LF, CR] = [0x0a, 0x0d];
const { typeflag, size: sizeField } = CODECS.v7.fields;
const METADATA_FLAGS: ReadonlySet<string> = new Set([
  FLAG["pax-local"],
  FLAG["pax-global"],
  FLAG["solaris-pax"],
  FLAG["solaris-acl"],
  FLAG["long-name"],
  FLAG["long-link"],
  FLAG["volume-label"],
]);

/**
 * Folds header blocks into entries, without doing any IO. A driver moves to
 * `position` and pushes the `wanted` bytes there, until `wanted` is 0.
 */
export class Decoder<H extends object = object> {
  position = 0;
  wanted: number = BLOCK_SIZE;
  /** Where the last entry or metadata header ends: the place to append. */
  end = 0;
  globals: Globals | undefined;
  readonly codecs: Codecs;
  readonly budget: Budget;

  readonly #options: ParseOptions & { mayLackPadding?: boolean };
  readonly #traits: TraitsReader;
  readonly #create: () => H;
  readonly #decode: (bytes: Uint8Array) => string;
  /** Where decoding stands, while an entry takes more than one push. */
  #steps: Parser<Member<H> | undefined> | undefined;
  #lastPath: string | undefined;
  #dataEnd = 0;
  /** Bytes that the last entry stated, and may or may not have stored. */
  #doubtful = 0;

  /** `create` gives the object that each header is written onto. */
  constructor(options: ParseOptions, create: () => H) {
    this.#options = options;
    this.#create = create;
    this.#decode = textDecoder(options.encoding);
    this.codecs = options.encoding ? createCodecs(options.encoding) : CODECS;
    this.#traits = new TraitsReader(this.codecs);
    this.budget = new Budget(options.limits);
  }

  /**
   * Takes the bytes that the driver found at `offset`. Too few of them, or an
   * offset short of `position`, say that the input has ended.
   */
  push(bytes: Uint8Array, offset: number): Member<H> | undefined {
    if (offset < this.position) {
      // Some image builders end a layer at its last file's last byte.
      const isWhole = this.#options.mayLackPadding && offset >= this.#dataEnd &&
        !this.#steps;
      if (!isWhole) throw truncated(offset, this.#lastPath);
      this.position = offset;
    }
    this.position += bytes.length;
    if (!this.#steps) {
      // Most entries are one block, and need no generator. The sum comes first,
      // since it fetches the whole block from memory in one go.
      const flag = isHeader(bytes) ? typeflag.read(bytes) : undefined;
      if (flag === FLAG.file || flag === FLAG.directory) {
        this.#arrive(bytes);
        return this.#admit(this.#entry(bytes, this.#preface(offset)), flag);
      }
      this.#steps = this.#member(bytes, flag !== undefined);
    }
    const step = this.#steps.next(bytes);
    if (!step.done) return void (this.wanted = step.value);
    this.#steps = undefined;
    this.wanted = step.value ? BLOCK_SIZE : 0;
    return step.value;
  }

  /** Puts the records of a global PAX header in force. */
  addGlobals(body: Uint8Array, offset: number): void {
    const records = readRecords(body, offset);
    if (records.size === 0) return;
    this.globals = new Globals(records, this.#preface(offset), this.globals);
  }

  /** `isSound` says whether the first block is a header. */
  *#member(first: Uint8Array, isSound: boolean): Parser<Member<H> | undefined> {
    let preface: Preface | undefined;
    for (let block: Uint8Array | undefined = first;;) {
      if (!isSound) block = yield* this.#nonHeader(block, preface);
      if (!block) return undefined;
      const offset = this.#arrive(block);
      const flag = typeflag.read(block);
      if (METADATA_FLAGS.has(flag)) {
        preface = yield* this.#metadata(block, preface);
        block = yield BLOCK_SIZE;
        isSound = isHeader(block);
        continue;
      }
      preface ??= this.#preface(offset);
      const isSparse = flag === FLAG.sparse ||
        (preface.records !== undefined && isPaxSparse(preface.records));
      const member = this.#entry(block, preface);
      if (isSparse && member.header.type === "file") {
        // Reading the map moves on, and a source may then reuse its buffer.
        member.block = block.slice();
        member.stored = yield* this.#sparse(member, preface);
        member.start = this.position;
      }
      if (!ENTRY_TYPES.has(flag)) this.#warnOfFlag(member.header, flag);
      return this.#admit(member, flag);
    }
  }

  /**
   * Reports a valid header to `onHeader`, checks `totalSize`, and returns its
   * offset.
   */
  #arrive(block: Uint8Array): number {
    const offset = this.position - BLOCK_SIZE;
    this.#options.onHeader?.(block.slice(), offset);
    this.budget.reach(offset);
    this.#doubtful = 0;
    return offset;
  }

  #entry(block: Uint8Array, preface: Preface): Member<H> {
    const header = this.#create() as H & TarHeader;
    preface.globals = this.globals;
    flatten(header, block, preface);
    return { header, block, start: this.position, stored: header.size };
  }

  #preface(offset: number): Preface {
    return {
      offset,
      codecs: this.codecs,
      traits: this.#traits,
      decode: this.#decode,
      warn: this.#options.onWarning,
      globals: undefined,
      records: undefined,
      longName: undefined,
      longLink: undefined,
    };
  }

  /** Reads the body of a metadata header into the next entry's preface. */
  *#metadata(
    block: Uint8Array,
    preface?: Preface,
  ): Parser<Preface | undefined> {
    const offset = this.position - BLOCK_SIZE;
    const flag = typeflag.read(block);
    const size = sizeField.read(block);
    if (!isCount(size)) throw badHeader("its size is not a number", offset);
    const isGlobal = flag === FLAG["pax-global"];
    this.budget.addMetadata(isGlobal ? "global" : "local", size, offset);
    const body = (yield* this.#read(padded(size))).subarray(0, size);
    this.end = this.position;
    if (isGlobal) this.addGlobals(body, offset);
    if (isGlobal || flag === FLAG["volume-label"]) return preface;
    preface ??= this.#preface(offset);
    if (flag === FLAG["long-name"] || flag === FLAG["long-link"]) {
      const end = body.indexOf(0);
      const text = this.#decode(end < 0 ? body : body.subarray(0, end));
      preface[flag === FLAG["long-name"] ? "longName" : "longLink"] = text;
    } else if (flag !== FLAG["solaris-acl"]) {
      // Of two local headers in a row, GNU tar and Go keep only the second.
      preface.records = readRecords(body, offset);
    }
    return preface;
  }

  *#sparse({ header, block }: Member, at: Preface): Parser<number> {
    const next = (): Parser<Uint8Array> => {
      this.budget.addMetadata("local", BLOCK_SIZE, header.offset);
      return this.#read(BLOCK_SIZE);
    };
    if (at.records && isPaxSparse(at.records)) {
      return applyMap(header, yield* readPaxMap(header, at.records, next));
    }
    if (dialectOf(block) !== "gnu") throw unknownEncoding(header, "star's");
    return applyMap(header, yield* readGnuMap(block, next));
  }

  *#read(count: number): Parser<Uint8Array> {
    this.budget.reach(this.position + count);
    const bytes = count > 0 ? yield count : new Uint8Array();
    if (bytes.length < count) throw truncated(this.position);
    return bytes;
  }

  /** Settles what data follows the entry, counts it, and steps past it. */
  #admit(member: Member<H>, flag: string): Member<H> {
    const { header, stored } = member;
    const hasBody = header.type === "file" || flag === FLAG.dumpdir;
    this.#dataEnd = this.position + stored;
    if (hasBody) this.position += padded(stored);
    else if (flag === FLAG.hardlink || ENTRY_TYPES.get(flag) === "file") {
      this.#doubtful = padded(stored);
    }
    if (header.type !== "file") header.size = member.stored = 0;
    this.end = this.position;
    this.#lastPath = header.path;
    this.budget.addEntry(header, member.stored);
    return member;
  }

  /** Deals with what is no header. Gives the next header, unless this is the end. */
  *#nonHeader(
    block: Uint8Array,
    preface: Preface | undefined,
  ): Parser<Uint8Array | undefined> {
    let zeros = 0;
    for (; !isHeader(block); block = yield BLOCK_SIZE) {
      const offset = this.position - block.length;
      const isWhole = block.length === BLOCK_SIZE;
      this.budget.reach(offset);
      // A shell or a text transfer adds a line end, which is no damage.
      const isBlank = isWhole || offset === 0
        ? isZero(block)
        : block.every((byte) => byte === 0 || byte === LF || byte === CR);
      if (!isBlank) {
        if (zeros > 0 && !this.#options.ignoreZeros) {
          // Plexus Archiver leaves a stray byte late in the marker's second block.
          if (!isZero(block.subarray(0, BLOCK_SIZE - STRAY))) break;
          this.#missEndMarker();
          return undefined;
        }
        if (isWhole && zeros === 0 && this.#skipDoubtful(offset)) continue;
        if (isWhole) this.#options.onHeader?.(block.slice(), offset);
        if (offset === 0) throw diagnose(block);
        throw isWhole ? badChecksum(offset) : truncated(this.position);
      }
      if (offset === 0 && !isWhole) throw diagnose(block);
      if (preface && !isWhole) throw truncated(this.position);
      if (preface) throw badHeader("no entry follows it", preface.offset);
      if (!isWhole) {
        if (zeros < END_MARKER_SIZE) this.#missEndMarker();
        return undefined;
      }
      zeros += BLOCK_SIZE;
      if (zeros >= END_MARKER_SIZE && !this.#options.ignoreZeros) {
        return undefined;
      }
    }
    if (zeros > 0 && decodeMark(block) !== undefined) {
      const offset = this.position - BLOCK_SIZE;
      const message =
        `Ignoring what an unfinished append left at byte ${offset}`;
      this.#options.onWarning?.({ code: "ignored-data", message, offset });
      return undefined;
    }
    // Global records belong to the archive that has just ended.
    if (zeros >= END_MARKER_SIZE) this.globals = undefined;
    if (zeros > 0 && !this.#options.ignoreZeros) {
      const offset = this.position - block.length - zeros;
      throw badHeader("it is all zeros, yet more data follows", offset);
    }
    return block;
  }

  // PAX lets a hard link carry data, while old tars state a size and store
  // none. Only what follows tells the two apart.
  #skipDoubtful(offset: number): boolean {
    if (this.#doubtful === 0) return false;
    this.end = this.position = offset + this.#doubtful;
    this.#doubtful = 0;
    const path = this.#lastPath!;
    const message = `Ignoring the data of ${quote(path)}, which is not a file`;
    this.#options.onWarning?.({ code: "ignored-data", message, path, offset });
    return true;
  }

  #warnOfFlag({ path, offset }: TarHeader, flag: string): void {
    const why = `its type flag ${quote(flag)} is unknown`;
    const message = `Reading ${quote(path)} as a file: ${why}`;
    this.#options.onWarning?.({ code: "unknown-type", message, path, offset });
  }

  #missEndMarker(): void {
    const offset = this.position;
    const found = `stops at byte ${offset} without its end marker`;
    if (this.#options.requireEndMarker) {
      throw cannotRead("truncated", `it ${found}`, { offset });
    }
    const message = `The archive ${found}, so entries may be missing`;
    this.#options.onWarning?.({ code: "missing-end-marker", message, offset });
  }
}
