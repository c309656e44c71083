import { TarError } from "../../codec/error.ts";
import type { AllLimits } from "../../codec/limits.ts";
import type { Compression, Decompression } from "../compression/compression.ts";
import { crc32 } from "../compression/crc32.ts";
import { decompress } from "../compression/decompress.ts";
import { inflateSync } from "../compression/gzip/inflater.ts";
import { placeOf } from "../links/names.ts";
import { abortable, onAbort } from "../runtime/abort.ts";
import { MAX_RANGE, type Scheduler } from "../source/scheduler.ts";
import { ByteReader } from "../stream/byte_reader.ts";
import { type Borrowed, concat, EMPTY } from "../stream/bytes.ts";
import { type Checkpoints, firstPages, PAGE_SIZE } from "./checkpoints.ts";
import { Recent } from "./recent.ts";

/**
 * A decoder may read this many compressed bytes past the end of its span. The
 * span's last symbol may share a byte with the next span, and the decoder may
 * look ahead.
 */
const OVERLAP = 32;
/**
 * The maximum number of concurrent decoders. It is lower if spans are long,
 * since each decoder may then hold a large dictionary.
 */
const DECODERS = { shortSpans: 8, longSpans: 4 };

/**
 * A decoder that is partway through a span. `page` is the index of the next
 * page that it will decode.
 */
interface Cursor {
  span: number;
  page: number;
  input: ByteReader;
  output: ByteReader;
}

/** A read that waits for a page. */
interface Waiter {
  resolve(page: Borrowed): void;
  reject(error: unknown): void;
}

/** Cancels the wait for a page. */
type Drop = (reason: unknown) => void;

/**
 * The reads that wait for the pages of one span, and the decoder that works on that
 * span.
 */
interface Demand {
  pages: Map<number, Set<Waiter>>;
  cursor?: Cursor | undefined;
}

/**
 * Reads any range of a compressed archive's decompressed data. Decoding starts
 * at the nearest checkpoint before the range.
 */
export class Decompressed {
  readonly size: number;
  readonly #source: Scheduler;
  readonly #compression: Decompression | Compression;
  readonly #checkpoints: Checkpoints;
  readonly #limits: AllLimits;
  readonly #positions: number[];
  readonly #firstPages: number[];
  readonly #maxDecoders: number;
  /** A cache of up to 16 MiB of decoded pages, keyed by page index. */
  #pages = new Recent<Borrowed>(64);
  readonly #demands = new Map<number, Demand>();
  /**
   * `#queued` holds the spans that are waiting for a decoder. `#idle` holds
   * paused decoders that a later read can reuse.
   */
  readonly #queued = new Set<number>();
  readonly #idle = new Set<Cursor>();
  #running = 0;

  constructor(
    source: Scheduler,
    compression: Decompression | Compression,
    checkpoints: Checkpoints,
    limits: AllLimits,
  ) {
    this.size = checkpoints.size;
    this.#source = source;
    this.#compression = compression;
    this.#checkpoints = checkpoints;
    this.#limits = limits;
    this.#positions = checkpoints.list.map(({ position }) => position);
    this.#firstPages = firstPages(checkpoints);
    const isLong = this.#positions.some((start, span) =>
      this.#endOf(span) - start > MAX_RANGE
    );
    this.#maxDecoders = isLong ? DECODERS.longSpans : DECODERS.shortSpans;
  }

  /**
   * Frees the cached pages and the idle decoders. Reads in progress are stopped
   * separately, by the source's abort signal.
   */
  close(): void {
    this.#pages = new Recent(1);
    this.#idle.forEach(close);
    this.#idle.clear();
  }

  /**
   * Reads a range. The result is shorter than `length` only at the end of the
   * data. Aborting `signal` cancels the read.
   */
  async read(
    offset: number,
    length: number,
    signal?: AbortSignal,
  ): Promise<Borrowed> {
    this.#source.signal.throwIfAborted();
    const pending: Promise<Borrowed>[] = [];
    const drops: Drop[] = [];
    for (const end = Math.min(offset + length, this.size); offset < end;) {
      const span = placeOf(this.#positions, offset);
      const into = offset - this.#positions[span];
      const from = into % PAGE_SIZE;
      const stop = Math.min(end, this.#endOf(span), offset - from + PAGE_SIZE);
      const to = from + stop - offset;
      const number = this.#firstPages[span] + (into - from) / PAGE_SIZE;
      pending.push(
        this.#page(span, number, drops).then((it) => it.subarray(from, to)),
      );
      offset = stop;
    }
    // Use one abort listener for all the pages, since Node prints a warning if
    // a signal has more than ten listeners.
    const stop = onAbort(signal, (why) => drops.forEach((drop) => drop(why)));
    const parts = await Promise.all(pending).finally(stop);
    return parts.length > 1 ? concat(parts) : parts[0] ?? EMPTY;
  }

  #endOf(span: number): number {
    return this.#positions[span + 1] ?? this.size;
  }

  #page(span: number, number: number, drops: Drop[]): Promise<Borrowed> {
    const cached = this.#pages.get(number);
    if (cached) return Promise.resolve(cached);
    if (!this.#demands.has(span)) {
      this.#demands.set(span, { pages: new Map() });
      this.#queued.add(span);
      // Wait for the other reads of a `Promise.all`, so that they are decoded in one
      // pass.
      queueMicrotask(() => this.#work());
    }
    const demand = this.#demands.get(span)!;
    const waiters = demand.pages.get(number) ?? new Set();
    demand.pages.set(number, waiters);
    return new Promise<Borrowed>((resolve, reject) => {
      const waiter = { resolve, reject };
      waiters.add(waiter);
      drops.push((reason) => {
        reject(reason);
        if (!waiters.delete(waiter) || waiters.size > 0) return;
        demand.pages.delete(number);
        if (demand.pages.size > 0 || !demand.cursor) return;
        close(demand.cursor);
        demand.cursor = undefined;
      });
    });
  }

  /** Decodes the waiting spans one after another, if the limit allows another decoder. */
  async #work(): Promise<void> {
    if (this.#running === this.#maxDecoders) return;
    this.#running++;
    for (const span of this.#queued) {
      this.#queued.delete(span);
      const demand = this.#demands.get(span)!;
      while (demand.pages.size > 0) await this.#sweep(span, demand);
      this.#demands.delete(span);
    }
    this.#running--;
  }

  /**
   * Decodes a span forwards, starting with the lowest page that a read is
   * waiting for. Stops when no later page is needed, or when an idle decoder is
   * closer to the pages that are.
   */
  async #sweep(span: number, demand: Demand): Promise<void> {
    const { pages } = demand;
    const lowest = [...pages.keys()].reduce((a, b) => Math.min(a, b));
    let cursor: Cursor | undefined;
    try {
      this.#source.signal.throwIfAborted();
      cursor = demand.cursor = this.#cursorFor(span, lowest);
      while (this.#isNearest(cursor, [...pages.keys()])) {
        const page = await this.#decode(cursor);
        for (const { resolve } of pages.get(cursor.page) ?? []) resolve(page);
        pages.get(cursor.page)?.clear();
        pages.delete(cursor.page);
        cursor.page++;
      }
      const hasMore = demand.cursor && cursor.page < this.#firstPages[span + 1];
      if (hasMore && !this.#source.signal.aborted) this.#idle.add(cursor);
      else close(cursor);
    } catch (error) {
      // If all of a decoder's reads are cancelled, we close the decoder and
      // clear `demand.cursor`. The error that this causes is ignored.
      if (demand.cursor || !cursor) reject(demand, cursor?.page ?? 0, error);
      if (cursor) close(cursor);
    }
    demand.cursor = undefined;
  }

  /**
   * Whether this decoder should continue. True if one of the `wanted` pages is
   * still ahead of it, and no idle decoder is closer to that page.
   */
  #isNearest({ span, page }: Cursor, wanted: number[]): boolean {
    const others = [...this.#idle].filter((it) => it.span === span);
    return wanted.some((number) =>
      number >= page &&
      !others.some((it) => it.page > page && it.page <= number)
    );
  }

  async #decode({ span, page: number, output }: Cursor): Promise<Borrowed> {
    const into = (number - this.#firstPages[span]) * PAGE_SIZE;
    const start = this.#positions[span] + into;
    const length = Math.min(PAGE_SIZE, this.#endOf(span) - start);
    const page = await abortable(output.readOwn(length), this.#source.signal);
    if (
      page.length === length &&
      crc32(page) === this.#checkpoints.checksums[number]
    ) {
      return this.#pages.set(number, page);
    }
    const why =
      "it is not what was indexed, so the archive or its index is damaged";
    const message = `Cannot read the data at byte ${start}: ${why}`;
    throw new TarError("bad-checksum", message, { offset: start });
  }

  /**
   * Returns the idle decoder that is closest to `page` without being past it.
   * If there is none, creates a decoder at the start of the span.
   */
  #cursorFor(span: number, page: number): Cursor {
    const [nearest] = [...this.#idle]
      .filter((it) => it.span === span && it.page <= page)
      .sort((a, b) => b.page - a.page);
    if (this.#idle.delete(nearest)) return nearest;
    for (const oldest of this.#idle) {
      if (this.#idle.size + this.#running <= this.#maxDecoders) break;
      this.#idle.delete(oldest);
      close(oldest);
    }
    const { list } = this.#checkpoints;
    const { offset, state, stateSize } = list[span];
    const end = (list[span + 1]?.offset ?? Infinity) + OVERLAP;
    const input = this.#source.between(offset, end);
    const chunks = decompress(
      this.#compression,
      input,
      { limits: this.#limits },
      stateSize > 0 ? inflateSync(state, stateSize) : undefined,
    );
    const output = new ByteReader(chunks);
    return { span, page: this.#firstPages[span], input, output };
  }
}

function close({ input, output }: Cursor): void {
  input.close();
  output.close();
}

/** Rejects all reads that wait for page `first` or a later page. */
function reject({ pages }: Demand, first: number, error: unknown): void {
  for (const [number, waiters] of pages) {
    if (number < first) continue;
    for (const waiter of waiters) waiter.reject(error);
    waiters.clear();
    pages.delete(number);
  }
}
