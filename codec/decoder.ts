import { BLOCK_SIZE } from "../schema/layout.ts";
import { PAX_VOLUME_KEYWORDS } from "../schema/pax.ts";
import { TYPE_FLAGS as FLAG } from "../schema/type_flags.ts";
import { END_MARKER_SIZE, isHeader, isZero, padded } from "./block.ts";
import { Budget } from "./budget.ts";
import {
  createDialectReaders,
  dialectOf,
  type DialectReaders,
  UTF8_READERS,
} from "./dialect.ts";
import { ENTRY_TYPES } from "./entry_types.ts";
import {
  badHeader,
  cannot,
  quote,
  type TarError,
  type TarWarning,
  truncated,
} from "./error.ts";
import { type Block, flatten, type Preface } from "./flatten.ts";
import type { TarHeader } from "./header.ts";
import { diagnose } from "./identify.ts";
import { textDecoder } from "./kinds.ts";
import { overLimit } from "./limits.ts";
import { isCount } from "./number.ts";
import { Globals } from "./overrides.ts";
import type { ParseOptions } from "./parse_options.ts";
import { readRecords } from "./pax.ts";
import {
  applyMap,
  isPaxSparse,
  type Parser,
  readGnuMap,
  readPaxMap,
  unknownEncoding,
} from "./sparse.ts";
import { checkMissingMarker, Tail } from "./tail.ts";
import { decodeMark } from "./unfinished.ts";
import { badChecksum } from "./variant.ts";

/** An entry, and the position of its data in the archive. */
export interface Member<H = object> {
  header: H & TarHeader;
  /** The path exactly as stored, with any trailing slash. */
  storedPath: string;
  /** The entry's own header block: a view of the bytes that were pushed. */
  block: Uint8Array;
  /** The offset in the archive at which the data starts. */
  start: number;
  /** The number of data bytes stored in the archive. Holes are not counted. */
  stored: number;
}

/**
 * The number of bytes at the end of the end marker that may be non-zero. Plexus
 * Archiver leaves a stray byte there.
 */
const STRAY_BYTES = 8;
const [LF, CR] = [0x0a, 0x0d];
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
 * Parses header blocks into entries, without doing any IO. The caller reads
 * `wanted` bytes at offset `position`, passes them to `push`, and repeats until
 * `wanted` is 0. If `tail` is then set, the caller passes the rest of the input
 * to `tail`.
 */
export class Decoder<H extends object = object> {
  position = 0;
  wanted: number = BLOCK_SIZE;
  /**
   * The offset just after the last entry or metadata header. An append starts
   * writing here.
   */
  end = 0;
  globals: Globals | undefined;
  /**
   * Checks the bytes after the end marker. It is not set if the user gave
   * `ignoreZeros`.
   */
  tail: Tail | undefined;
  /**
   * The caller sets this if another layer, such as gzip, detects truncated
   * input. A missing end marker is then only a warning by default.
   */
  hasVerifiedEnd = false;
  /**
   * The caller sets this for a container image layer. Such an archive may end
   * right after its last file's content, with no padding or end marker.
   */
  mayLackPadding = false;
  readonly readers: DialectReaders;
  readonly budget: Budget;

  readonly #options: ParseOptions;
  readonly #create: () => H;
  readonly #decode: (bytes: Uint8Array) => string;
  /** The suspended parser of an entry that needs more than one `push`. */
  #steps: Parser<Member<H> | undefined> | undefined;
  #lastPath: string | undefined;
  #dataEnd = 0;
  /**
   * The padded size in the last entry's header, if that entry may or may not be
   * followed by data (a hard link, for example). Otherwise 0.
   */
  #unclearSize = 0;

  /** `create` returns a new object, which receives the fields of one header. */
  constructor(options: ParseOptions, create: () => H) {
    const { encoding } = options;
    this.#options = options;
    this.#create = create;
    this.#decode = textDecoder(encoding);
    this.readers = encoding ? createDialectReaders(encoding) : UTF8_READERS;
    this.budget = new Budget(options.limits);
  }

  /**
   * Parses the bytes that the caller read at `offset`, and returns a member if
   * they complete its headers. Fewer than `wanted` bytes, or an `offset` before
   * `position`, mean that the input has ended.
   */
  push(bytes: Uint8Array, offset: number): Member<H> | undefined {
    if (offset < this.position) {
      const isWhole = this.mayLackPadding && offset >= this.#dataEnd &&
        !this.#steps;
      if (!isWhole) throw truncated(offset, this.#lastPath);
      this.position = offset;
    }
    this.position += bytes.length;
    if (!this.#steps) {
      // Most entries have one header block, and need no generator.
      const block = isHeader(bytes) ? this.#identify(bytes) : undefined;
      if (block?.flag === FLAG.file || block?.flag === FLAG.directory) {
        this.#beginHeader(bytes);
        return this.#admit(this.#entry(block, this.#preface(offset)), block);
      }
      this.#steps = this.#member(bytes, block !== undefined);
    }
    const step = this.#steps.next(bytes);
    if (!step.done) {
      this.wanted = step.value;
      return undefined;
    }
    this.#steps = undefined;
    this.wanted = step.value ? BLOCK_SIZE : 0;
    return step.value;
  }

  /** Whether the archive has ended, and had no entries. */
  get isEmptyArchive(): boolean {
    return this.wanted === 0 && this.#lastPath === undefined;
  }

  /** Parses a global PAX header, whose records apply to all later entries. */
  addGlobals(body: Uint8Array, offset: number): void {
    const records = this.#readRecords(body, offset);
    if (records.size === 0) return;
    const continued = records.get(PAX_VOLUME_KEYWORDS.continuedFile);
    if (continued) throw fromAnotherVolume(continued, offset);
    this.globals = new Globals(records, this.#preface(offset), this.globals);
  }

  /** Parses metadata headers up to and including the next entry's own header. */
  *#member(first: Uint8Array, isValid: boolean): Parser<Member<H> | undefined> {
    let preface: Preface | undefined;
    let bytes = isValid ? first : yield* this.#skipToHeader(first, preface);
    while (bytes) {
      const offset = this.#beginHeader(bytes);
      const block = this.#identify(bytes);
      if (!METADATA_FLAGS.has(block.flag)) {
        return yield* this.#anyEntry(block, preface ?? this.#preface(offset));
      }
      preface = yield* this.#metadata(block, preface);
      bytes = yield BLOCK_SIZE;
      if (!isHeader(bytes)) bytes = yield* this.#skipToHeader(bytes, preface);
    }
  }

  #identify(bytes: Uint8Array): Block {
    const dialect = dialectOf(bytes);
    const { fields } = this.readers[dialect];
    return { bytes, dialect, fields, flag: fields.typeflag.read(bytes) };
  }

  /** Reports a valid header to `onHeader`, checks `totalSize`, and returns its offset. */
  #beginHeader(bytes: Uint8Array): number {
    const offset = this.position - BLOCK_SIZE;
    this.#options.onHeader?.(bytes.slice(), offset);
    this.budget.reach(offset);
    this.#unclearSize = 0;
    return offset;
  }

  /** Parses an entry of any type, with its sparse map if it has one. */
  *#anyEntry(block: Block, preface: Preface): Parser<Member<H>> {
    const isSparse = block.flag === FLAG.sparse ||
      (preface.records !== undefined && isPaxSparse(preface.records));
    const member = this.#entry(block, preface);
    const { path, offset, type } = member.header;
    if (block.flag === FLAG.continuation) throw fromAnotherVolume(path, offset);
    if (isSparse && type === "file") {
      // Copy the block: reading the map requests more input, and the source may
      // then overwrite its buffer.
      member.block = block.bytes.slice();
      member.stored = yield* this.#sparseMap(member, preface);
      member.start = this.position;
    }
    if (!ENTRY_TYPES.has(block.flag)) {
      const why = `its type flag ${quote(block.flag)} is unknown`;
      const message = `Reading ${quote(path)} as a file: ${why}`;
      this.#warn({ code: "unknown-type", message, path, offset });
    }
    return this.#admit(member, block);
  }

  #entry(block: Block, preface: Preface): Member<H> {
    const header = this.#create() as H & TarHeader;
    preface.globals = this.globals;
    const storedPath = flatten(header, block, preface);
    const start = this.position;
    return {
      header,
      storedPath,
      block: block.bytes,
      start,
      stored: header.size,
    };
  }

  #preface(offset: number): Preface {
    return {
      offset,
      decode: this.#decode,
      warn: this.#options.onWarning,
      globals: undefined,
      records: undefined,
      longName: undefined,
      longLink: undefined,
    };
  }

  /**
   * Reads the body of a metadata header. Returns the updated `Preface`, which
   * collects the PAX records and long names for the next entry.
   */
  *#metadata(
    { bytes, fields, flag }: Block,
    preface: Preface | undefined,
  ): Parser<Preface | undefined> {
    const offset = this.position - BLOCK_SIZE;
    const size = fields.size.read(bytes);
    if (!isCount(size)) throw badHeader("its size is not a number", offset);
    const isGlobal = flag === FLAG["pax-global"];
    this.budget.addMetadata(isGlobal ? "global" : "local", size, offset);
    const body = (yield* this.#read(padded(size))).subarray(0, size);
    this.end = this.position;
    if (isGlobal) this.addGlobals(body, offset);
    if (isGlobal || flag === FLAG["volume-label"]) return preface;
    preface ??= this.#preface(offset);
    if (flag === FLAG["long-name"]) {
      preface.longName = this.#readName(body, offset);
    } else if (flag === FLAG["long-link"]) {
      preface.longLink = this.#readName(body, offset);
    } else if (flag !== FLAG["solaris-acl"]) {
      // If two local PAX headers are consecutive, we keep only the second, as
      // GNU tar and Go do.
      preface.records = this.#readRecords(body, offset);
    }
    return preface;
  }

  #readName(body: Uint8Array, offset: number): string {
    const { limits } = this.budget;
    const end = body.indexOf(0);
    const name = end < 0 ? body : body.subarray(0, end);
    // Allow one extra byte, which may be a trailing slash. `Budget` checks the
    // exact length later.
    if (name.length > limits.nameSize + 1) {
      throw overLimit(limits, "nameSize", { offset });
    }
    return this.#decode(name);
  }

  #readRecords(body: Uint8Array, offset: number): Map<string, string> {
    let skipped: string | undefined;
    const records = readRecords(body, offset, (record) => {
      skipped ??= record;
    });
    if (skipped !== undefined) {
      const message = `Ignoring the PAX record ${
        quote(skipped)
      }, which has no "="`;
      this.#warn({ code: "ignored-data", message, offset });
    }
    return records;
  }

  *#sparseMap({ header, block }: Member, { records }: Preface): Parser<number> {
    const next = (): Parser<Uint8Array> => {
      this.budget.addMetadata("local", BLOCK_SIZE, header.offset);
      return this.#read(BLOCK_SIZE);
    };
    if (records && isPaxSparse(records)) {
      return applyMap(header, yield* readPaxMap(header, records, next));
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

  /** Decides what data follows the entry, counts the entry, and steps past its data. */
  #admit(member: Member<H>, { flag }: Block): Member<H> {
    const { header, stored } = member;
    const isFile = header.type === "file";
    this.#dataEnd = this.position + stored;
    if (isFile || flag === FLAG.dumpdir) this.position += padded(stored);
    else if (flag === FLAG.hardlink || ENTRY_TYPES.get(flag) === "file") {
      this.#unclearSize = padded(stored);
    }
    if (!isFile) header.size = member.stored = 0;
    else if (!header.sparse) header.dataOffset = member.start;
    this.end = this.position;
    this.#lastPath = header.path;
    this.budget.addEntry(header, member.stored);
    return member;
  }

  /**
   * Handles blocks that are not valid headers: zeros, the end of the input, or
   * damage. Returns the next header, or `undefined` at the end of the archive.
   */
  *#skipToHeader(
    block: Uint8Array,
    preface: Preface | undefined,
  ): Parser<Uint8Array | undefined> {
    const { ignoreZeros } = this.#options;
    let zeros = 0;
    for (; !isHeader(block); block = yield BLOCK_SIZE) {
      const offset = this.position - block.length;
      const isWhole = block.length === BLOCK_SIZE;
      this.budget.reach(offset);
      // A shell or a text-mode transfer may append a newline to the archive, so
      // CR and LF in a final partial block count as blank.
      const isBlank = isWhole || offset === 0
        ? isZero(block)
        : block.every((byte) => byte === 0 || byte === LF || byte === CR);
      if (!isBlank) {
        if (zeros > 0 && !ignoreZeros) {
          if (!isZero(block.subarray(0, BLOCK_SIZE - STRAY_BYTES))) break;
          this.#endWithoutMarker(zeros);
          return this.#endAtMarker();
        }
        if (isWhole && zeros === 0 && this.#skipUnclearData(offset)) continue;
        if (isWhole) this.#options.onHeader?.(block.slice(), offset);
        if (offset === 0) throw diagnose(block);
        throw isWhole ? badChecksum(offset) : truncated(this.position);
      }
      if (offset === 0 && !isWhole) throw diagnose(block);
      if (preface && !isWhole) throw truncated(this.position);
      if (preface) throw badHeader("no entry follows it", preface.offset);
      if (!isWhole) {
        if (zeros < END_MARKER_SIZE) this.#endWithoutMarker(zeros);
        return undefined;
      }
      zeros += BLOCK_SIZE;
      if (zeros >= END_MARKER_SIZE && !ignoreZeros) return this.#endAtMarker();
    }
    return zeros === 0 ? block : this.#afterZeros(block, zeros);
  }

  /**
   * Handles a non-zero block that follows zero blocks. Returns the block as the
   * next header, or `undefined` if it starts the remains of an unfinished
   * append. Any other block is an error unless `ignoreZeros` is true.
   */
  #afterZeros(block: Uint8Array, zeros: number): Uint8Array | undefined {
    const offset = this.position - block.length;
    if (decodeMark(block) !== undefined) {
      const message =
        `Ignoring what an unfinished append left at byte ${offset}`;
      this.#warn({ code: "ignored-data", message, offset });
      return undefined;
    }
    if (!this.#options.ignoreZeros) {
      throw badHeader("it is all zeros, yet more data follows", offset - zeros);
    }
    // Global records belong to the archive that has just ended.
    if (zeros >= END_MARKER_SIZE) this.globals = undefined;
    return block;
  }

  // PAX lets a hard link have data, while old tars write a size but no data. We
  // first assume no data. If the next block is then not a header, this method
  // skips the data. Returns whether it skipped anything.
  #skipUnclearData(offset: number): boolean {
    if (this.#unclearSize === 0) return false;
    this.end = this.position = offset + this.#unclearSize;
    this.#unclearSize = 0;
    const path = this.#lastPath!;
    const message = `Ignoring the data of ${quote(path)}, which is not a file`;
    this.#warn({ code: "ignored-data", message, path, offset });
    return true;
  }

  #endAtMarker(): undefined {
    if (this.#options.ignoreZeros !== undefined) return;
    this.tail = new Tail(this.end, this.position);
  }

  #endWithoutMarker(zeros: number): void {
    const offset = this.position;
    const isVerified = this.hasVerifiedEnd || this.mayLackPadding;
    const ending = { offset, hasZeroBlock: zeros > 0, isVerified };
    checkMissingMarker(ending, this.#options.requireEndMarker);
    const message =
      `The archive stops at byte ${offset} without its end marker`;
    this.#warn({ code: "missing-end-marker", message, offset });
  }

  #warn(warning: TarWarning): void {
    this.#options.onWarning?.(warning);
  }
}

function fromAnotherVolume(path: string, offset: number): TarError {
  const why = "it continues a file from an earlier volume; use GNU tar's -M";
  return cannot("read", path, why, {
    code: "unsupported",
    offset,
    isArchiveFault: true,
  });
}
