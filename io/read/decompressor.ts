import { BLOCK_SIZE } from "../../schema/layout.ts";
import type { Budget } from "../../codec/budget.ts";
import { TarError, type TarWarning } from "../../codec/error.ts";
import type { Compression, Decoding } from "../compression/compression.ts";
import { decompress, detectCompression } from "../compression/decompress.ts";
import { TrailingBytes } from "../compression/framing.ts";
import { ByteReader } from "../stream/byte_reader.ts";
import type { Borrowed } from "../stream/bytes.ts";
import { after } from "../stream/time_slice.ts";

/**
 * After a bad header, how far to decompress in search of a checksum error that
 * explains it.
 */
const SEARCH = { bytes: 2 ** 28, ms: 2000 };

/** How much a stream may give after the archive's end, and how long it may be silent. */
const TAIL = { bytes: 2 ** 24, ms: 2000, looks: 8 };

/** A source's bytes, decompressed if they turn out to be compressed. */
export class Decompressor {
  /** The name of the compression, once it is open. */
  compression: string | undefined;
  readonly #source: ByteReader;
  readonly #budget: Budget;
  readonly #decoding: Decoding;
  #output: ByteReader | undefined;
  /** A user's plug-in does not tell whether a checksum is still to come. */
  #isForeign = false;

  constructor(source: ByteReader, budget: Budget, seeking?: Partial<Decoding>) {
    this.#source = source;
    this.#budget = budget;
    this.#decoding = { limits: budget.limits, ...seeking };
  }

  /** `watch` may look at the decompressed chunks on their way. */
  async open(
    plugins?: readonly Compression[],
    watch = (chunks: AsyncIterable<Borrowed>): AsyncIterable<Borrowed> =>
      chunks,
  ): Promise<ByteReader> {
    const source = this.#source;
    const found = detectCompression(await source.peek(BLOCK_SIZE), plugins);
    if (!found) return source;
    this.compression = found.name;
    this.#isForeign = "decompress" in found;
    const chunks = watch(decompress(found, source, this.#decoding));
    return this.#output = new ByteReader(chunks, { ownership: "borrowed" });
  }

  /**
   * Reads on from the archive's end, so that the compression's checksum and the
   * producer's own checks run. It gives a warning if it had to cancel instead.
   */
  async finish(): Promise<TarWarning | undefined> {
    const source = this.#source;
    const { tail } = source.supply;
    const stopWatching = tail ? undefined : this.#startTimeout();
    const isEndless = (): boolean => source.received > source.maxReceived;
    let isVerified = !this.#isForeign;
    try {
      await this.#verify().catch((error) => {
        const isOurCut = source.isCut && error instanceof TarError &&
          (error.code === "truncated" || isEndless());
        if (!isOurCut) throw error;
        isVerified = false;
      });
      if (tail !== "leave") await source.skipTo(Infinity);
    } finally {
      stopWatching?.();
    }
    if (!source.isCut) return undefined;
    const why = isEndless() ? "gave 16 MiB more" : "was silent for 2 s";
    const unchecked = isVerified
      ? ""
      : `; its ${this.compression} is unchecked`;
    return {
      code: "unfinished-source",
      message:
        `Cancelling the source, which ${why} after the archive's end${unchecked}`,
    };
  }

  async #verify(): Promise<void> {
    try {
      for await (const _ of this.#output ?? []) {
        this.#budget.reach(this.#output!.position);
      }
    } catch (error) {
      if (!(error instanceof TrailingBytes)) throw error;
    }
  }

  /** Cuts a source that is endless or silent, and returns a function to stop that. */
  #startTimeout(): () => void {
    const source = this.#source;
    source.maxReceived = source.received + TAIL.bytes;
    let cancel: () => void;
    const look = (silences: number): void => {
      if (silences === TAIL.looks) return source.cut();
      const { received } = source;
      cancel = after(TAIL.ms / TAIL.looks, () => {
        // A checksum that is still to come is part of the archive, and is awaited.
        const isSilent = source.isWaiting && source.received === received &&
          !this.#decoding.isInFrame;
        look(isSilent ? silences + 1 : 0);
      });
    };
    look(0);
    return () => cancel();
  }

  /** Damaged compression shows first as a bad header. This names the cause. */
  async explain(error: unknown): Promise<unknown> {
    const code = error instanceof TarError && error.code;
    const isSymptom = code === "bad-checksum" || code === "bad-header" ||
      code === "not-tar";
    if (!isSymptom || !this.#output) return error;
    const cancel = after(SEARCH.ms, () => this.close(error));
    try {
      await this.#output.skipTo(this.#output.position + SEARCH.bytes);
      return error;
    } catch (cause) {
      return cause instanceof TrailingBytes ? error : cause;
    } finally {
      cancel();
    }
  }

  async close(reason?: unknown): Promise<void> {
    await Promise.all([
      this.#source.close(reason),
      this.#output?.close(reason),
    ]);
  }
}
