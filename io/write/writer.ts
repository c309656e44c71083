// Writes entries to a sink, no faster than the sink accepts them.
//
// How a writer ends:
// - After the last entry, it writes the end marker and finishes the
//   compression.
// - If an entry is invalid, a body fails, or the sink fails, `writeTo` rejects.
//   The writer cancels the current body and the remaining entries. It writes no
//   end marker, so the output never looks complete.
// - On an abort, or if the consumer cancels the stream (see write_tar.ts),
//   `stop` is called. It also cancels the current body and the remaining
//   entries, and interrupts any wait. `writeTo` then rejects.

import { padded } from "../../codec/block.ts";
import { encodeEntry, type EncodeOptions } from "../../codec/encoder.ts";
import type { Outgoing } from "../../codec/fill.ts";
import { overLimit, resolveLimits } from "../../codec/limits.ts";
import { onAbort } from "../runtime/abort.ts";
import { isSliceOver, startSlice } from "../runtime/time_slice.ts";
import { type Body, lengthOf, type Run, SMALL_BODY } from "../stream/body.ts";
import { type Borrowed, Collector, transferred } from "../stream/bytes.ts";
import { BodyWriter, mismatch } from "./body_writer.ts";
import { Chunker } from "./chunker.ts";
import type { Entries } from "./entries.ts";
import { prepareHeader } from "./header.ts";
import type { Item } from "./item.ts";
import { LinkKeeper, type LinkRules } from "./link_keeper.ts";
import { endSize, type WriteOptions } from "./options.ts";
import { Output } from "./output.ts";
import { compressing, type Sink } from "./sink.ts";

type ChooseItem = (
  item: Item,
  entry: number,
  links: LinkKeeper,
) => Promise<Item | undefined> | Item | undefined;

/**
 * Internal writer settings, used by the CLI and by the functions that save or
 * edit an archive file.
 */
export interface WriteRules extends Omit<EncodeOptions, "format"> {
  /**
   * Returns `true` to omit an item, such as the archive file that is being
   * written.
   */
  isLeftOut?(item: Item): boolean;
  /**
   * Returns the item to write in place of this item, or `undefined` to omit it.
   */
  choose?: ChooseItem | undefined;
  /** Overrides how hard links are treated. */
  links?: Partial<LinkRules> | undefined;
  /** If true, no end marker is written, since more of the archive follows. */
  isPartial?: boolean | undefined;
  /**
   * The number of bytes in the archive that this writer does not write. They
   * are included when the final padding is computed.
   */
  otherBytes?: number | undefined;
  /** Wraps the sink that gets the uncompressed bytes, for example to hash them. */
  watch?: ((sink: Sink) => Sink) | undefined;
}

export class Writer {
  /** How many entries have been written. */
  count = 0;
  readonly #entries: Entries;
  readonly #options: WriteOptions;
  readonly #rules: WriteRules;
  readonly #encoding: EncodeOptions;
  readonly #links: LinkKeeper;
  readonly #stopper = new AbortController();
  #output!: Output;
  /** The body of the current entry. */
  #body: Body | undefined;

  /** `options` must have been checked. */
  constructor(entries: Entries, options: WriteOptions, rules: WriteRules = {}) {
    this.#entries = entries;
    this.#options = options;
    this.#rules = rules;
    const { restate, gnuOwner } = rules;
    this.#encoding = { format: options.format, restate, gnuOwner };
    this.#links = new LinkKeeper({
      ...linkRules(entries, options),
      ...rules.links,
    });
  }

  async writeTo(sink: Sink): Promise<void> {
    const { signal } = this.#stopper;
    const stop = (reason: unknown): Promise<void> => this.stop(reason);
    const stopListening = onAbort(this.#options.signal, stop);
    startSlice();
    try {
      signal.throwIfAborted();
      const compressed = compressing(sink, this.#options, signal, stop);
      this.#output = new Output(
        this.#rules.watch?.(compressed) ?? compressed,
        signal,
        stop,
      );
      await this.#writeEntries();
      this.#links.finish();
      if (!this.#rules.isPartial) await this.#writeEnd();
      await this.#output.end();
      signal.throwIfAborted();
    } catch (error) {
      await this.stop(error);
      // The reason is `error`, unless an earlier abort caused that error.
      throw signal.reason;
    } finally {
      this.#output?.close();
      stopListening();
    }
  }

  /** Cancels the entries and the current body, which makes `writeTo` reject. */
  async stop(reason: unknown): Promise<void> {
    this.#stopper.abort(reason);
    await Promise.all([
      this.#body?.cancel(reason),
      this.#entries.close(reason),
    ]);
  }

  async #writeEntries(): Promise<void> {
    const [entries, links, output] = [this.#entries, this.#links, this.#output];
    while (true) {
      let given = entries.poll();
      if (!given && !entries.isDone) {
        given = await output.waitFor(entries.next());
      }
      if (!given) return;
      this.#body = given.body;
      const entry = links.note(given);
      // Await the result only if it is a promise. It usually is not, and an
      // `await` would double the cost of a skipped entry.
      const choice = this.#choose(given, entry);
      const chosen = choice instanceof Promise
        ? await output.waitFor(choice)
        : choice;
      if (!chosen) {
        if (isSliceOver()) await output.pause();
        this.#stopper.signal.throwIfAborted();
        continue;
      }
      const item = links.keep(chosen, entry);
      this.#body = item.body;
      this.count++;
      // Write a small body that is in memory synchronously. Most bodies are
      // like that, and an `await` would double their cost.
      const bytes = item.body.readNow();
      if (bytes && bytes.length <= SMALL_BODY && !item.header.sparse) {
        this.#addSmall(item, bytes);
      } else await this.#addInPieces(item, bytes);
      this.#body = undefined;
      if (output.chunker.isFull) await output.pause();
    }
  }

  /**
   * Applies the `isLeftOut` and `choose` rules. Returns `undefined` to skip the
   * item. The rule that skips an item is responsible for cancelling its body.
   */
  #choose(item: Item, entry: number): ReturnType<ChooseItem> {
    const { isLeftOut, choose } = this.#rules;
    if (isLeftOut?.(item)) return undefined;
    return choose ? choose(item, entry, this.#links) : item;
  }

  #addSmall(item: Item, bytes: Borrowed): void {
    const { chunker } = this.#output;
    const header = prepareHeader(item, bytes.length, this.#options);
    if (bytes.length !== header.size) throw mismatch(header, bytes.length);
    encodeEntry(chunker, header, this.#encoding);
    chunker.write(bytes);
    chunker.skip(padded(bytes.length) - bytes.length);
  }

  /** `bytes` is the whole content, if `readNow` has already returned it. */
  async #addInPieces(item: Item, bytes: Borrowed | undefined): Promise<void> {
    this.#stopper.signal.throwIfAborted();
    if (bytes) {
      // Copy a small body. It may be in a shared buffer that is overwritten
      // while we wait.
      return await this.#addBytes(
        item,
        bytes.length > SMALL_BODY ? bytes : bytes.slice(),
      );
    }
    const size = item.body.size ?? item.statedSize;
    if (size !== undefined) return await this.#addStream(item, size);
    const { type, sparse } = item.header;
    if (this.#output.canSplice && type === "file" && !sparse) {
      return await this.#addUnsized(item);
    }
    await this.#addBytes(item, await this.#buffer(item));
  }

  async #addBytes(item: Item, bytes: Borrowed): Promise<void> {
    const header = prepareHeader(item, bytes.length, this.#options);
    if (bytes.length !== header.size) throw mismatch(header, bytes.length);
    const writer = this.#begin(header);
    await this.#writeRun(writer, bytes);
    writer.end();
  }

  async #addStream(item: Item, size: number): Promise<void> {
    const writer = this.#begin(prepareHeader(item, size, this.#options));
    await this.#eachRun(item.body, (run) => this.#writeRun(writer, run));
    writer.end();
  }

  /**
   * Writes a body of unknown size. It writes a placeholder header, then the
   * body, and then replaces the header with one that has the real size.
   */
  async #addUnsized(item: Item): Promise<void> {
    const output = this.#output;
    const header = prepareHeader(item, 0, this.#options);
    const start = output.size;
    encodeEntry(output.chunker, header, this.#encoding);
    const length = output.size - start;
    const writer = new BodyWriter(output.chunker, {
      ...header,
      size: Infinity,
    });
    await this.#eachRun(item.body, (run) => this.#writeRun(writer, run));
    header.size = output.size - start - length;
    const final = new Chunker();
    encodeEntry(final, header, this.#encoding);
    await output.splice(start, length, final.take());
    output.chunker.skip(padded(header.size) - header.size);
  }

  /** Reads a stream of unknown size into memory. */
  async #buffer({ header, body }: Item): Promise<Borrowed> {
    const limits = resolveLimits(this.#options.limits);
    const parts = new Collector(limits.bufferSize);
    await this.#eachRun(body, (run) => {
      if (parts.length + lengthOf(run) > limits.bufferSize) {
        const advice = "raise that, or state the entry's size";
        throw overLimit(limits, "bufferSize", header, advice);
      }
      parts.add(run as Borrowed);
      return this.#output.pause();
    });
    return parts.bytes;
  }

  #begin(header: Outgoing): BodyWriter {
    encodeEntry(this.#output.chunker, header, this.#encoding);
    return new BodyWriter(this.#output.chunker, header);
  }

  async #eachRun(body: Body, use: (run: Run) => Promise<void>): Promise<void> {
    while (true) {
      const run = await this.#output.waitFor(body.read());
      if (run === undefined) return;
      await use(run);
    }
  }

  async #writeRun(writer: BodyWriter, run: Run): Promise<void> {
    let rest = writer.write(run);
    while (true) {
      const length = lengthOf(rest ?? 0);
      if (this.#output.chunker.isFull || isSliceOver()) {
        await this.#output.pause();
      }
      if (rest === undefined) return;
      // While we waited for the sink, the user may have transferred (detached)
      // the buffer, which sets its length to 0.
      if (lengthOf(rest) < length) throw transferred();
      rest = writer.write(rest);
    }
  }

  async #writeEnd(): Promise<void> {
    const output = this.#output;
    const size = (this.#rules.otherBytes ?? 0) + output.size;
    for (
      let left = endSize(size, this.#options.recordSize);
      left > 0;
      left -= SMALL_BODY
    ) {
      output.chunker.skip(Math.min(left, SMALL_BODY));
      if (output.chunker.isFull) await output.pause();
    }
  }
}

/** How hard links are treated by default. */
export function linkRules(
  { origin }: Entries,
  options: WriteOptions,
): LinkRules {
  return {
    copiesLinks: origin?.kind === "archive",
    isReproducible: Boolean(options.reproducible),
  };
}
