import { TarError } from "../../codec/error.ts";
import type { Limits } from "../../codec/limits.ts";
import type { Compression, Decompression } from "../compression/compression.ts";
import { crc32 } from "../compression/crc32.ts";
import { decompress } from "../compression/decompress.ts";
import { inflateSync } from "../compression/gzip/inflater.ts";
import type { ReadAhead } from "../source/read_ahead.ts";
import { abortable } from "../stream/abort.ts";
import { ByteReader } from "../stream/byte_reader.ts";
import { type Borrowed, concat, EMPTY } from "../stream/bytes.ts";
import { Queues } from "../stream/queues.ts";
import { type Checkpoints, firstPages, PAGE_SIZE } from "./checkpoints.ts";
import { placeOf, Recent } from "./recent.ts";

/** A span's last symbol may share its byte with the next span, or look ahead. */
const OVERLAP = 32;

/** A decoder that stands in the midst of a span, before the page of this number. */
interface Cursor {
  output: ByteReader;
  page: number;
}

/** Reads any range of a compressed archive, from the checkpoint before it. */
export class Decompressed {
  readonly size: number;
  readonly #source: ReadAhead;
  readonly #compression: Decompression | Compression;
  readonly #checkpoints: Checkpoints;
  readonly #limits: Required<Limits>;
  readonly #positions: number[];
  readonly #firstPages: number[];
  /** 16 MiB of pages, by number; and by span, a few cursors, each with a dictionary. */
  readonly #pages = new Recent<Borrowed>(64);
  readonly #cursors = new Recent<Cursor>(4);
  /** Reads of one span are queued, so that they share its decoding. */
  readonly #reads = new Queues<number>();

  constructor(
    source: ReadAhead,
    compression: Decompression | Compression,
    checkpoints: Checkpoints,
    limits: Required<Limits>,
  ) {
    this.size = checkpoints.size;
    this.#source = source;
    this.#compression = compression;
    this.#checkpoints = checkpoints;
    this.#limits = limits;
    this.#positions = checkpoints.list.map(({ position }) => position);
    this.#firstPages = firstPages(checkpoints);
  }

  /** Reads a range whole, or what there is of it. */
  async read(offset: number, length: number): Promise<Borrowed> {
    const parts: Borrowed[] = [];
    for (const end = Math.min(offset + length, this.size); offset < end;) {
      const span = placeOf(this.#positions, offset);
      const stop = Math.min(end, this.#endOf(span));
      const start = offset;
      const read = this.#reads.run(
        span,
        () => this.#readSpan(span, start, stop),
      );
      parts.push(...await abortable(read, this.#source.signal));
      offset = stop;
    }
    return parts.length > 1 ? concat(parts) : parts[0] ?? EMPTY;
  }

  #endOf(span: number): number {
    return this.#positions[span + 1] ?? this.size;
  }

  async #readSpan(
    span: number,
    start: number,
    end: number,
  ): Promise<Borrowed[]> {
    const parts: Borrowed[] = [];
    for (let at = start; at < end; at += parts.at(-1)!.length) {
      const into = at - this.#positions[span];
      const number = this.#firstPages[span] + Math.floor(into / PAGE_SIZE);
      const page = this.#pages.get(number) ??
        await this.#decodeTo(span, number);
      parts.push(page.subarray(into % PAGE_SIZE).subarray(0, end - at));
    }
    return parts;
  }

  /** Decodes up to a page: on from where the span's cursor stands, if it can. */
  async #decodeTo(span: number, number: number): Promise<Borrowed> {
    const first = this.#firstPages[span];
    let cursor = this.#cursors.take(span);
    if (!cursor || cursor.page > number) {
      await cursor?.output.close();
      cursor = { output: this.#open(span), page: first };
    }
    let page = EMPTY;
    let isKept = false;
    try {
      for (; cursor.page <= number; cursor.page++) {
        this.#source.signal?.throwIfAborted();
        const start = this.#positions[span] + (cursor.page - first) * PAGE_SIZE;
        const length = Math.min(PAGE_SIZE, this.#endOf(span) - start);
        page = await cursor.output.readOwn(length);
        const checksum = this.#checkpoints.checksums[cursor.page];
        if (page.length < length || crc32(page) !== checksum) {
          throw differs(start);
        }
        this.#pages.set(cursor.page, page);
      }
      isKept = cursor.page < this.#firstPages[span + 1];
    } finally {
      if (isKept) this.#cursors.set(span, cursor);
      else await cursor.output.close();
    }
    return page;
  }

  #open(span: number): ByteReader {
    const { list } = this.#checkpoints;
    const { offset, state, stateSize } = list[span];
    const end = (list[span + 1]?.offset ?? Infinity) + OVERLAP;
    const chunks = decompress(
      this.#compression,
      this.#source.between(offset, end),
      { limits: this.#limits },
      stateSize > 0 ? inflateSync(state, stateSize) : undefined,
    );
    return new ByteReader(chunks, { ownership: "borrowed" });
  }
}

function differs(offset: number): TarError {
  const why =
    "it is not what was indexed, so the archive or its index is damaged";
  const message = `Cannot read the data at byte ${offset}: ${why}`;
  return new TarError("bad-checksum", message, { offset });
}
