import type { Budget } from "../../codec/budget.ts";
import {
  hasCode,
  messageOf,
  TarError,
  type TarWarning,
} from "../../codec/error.ts";
import type { Compression, Decoding } from "../compression/compression.ts";
import {
  decompress,
  detectCompression,
  peekHead,
} from "../compression/decompress.ts";
import { TrailingBytes } from "../compression/errors.ts";
import { after } from "../runtime/timers.ts";
import { ByteReader } from "../stream/byte_reader.ts";
import type { Borrowed } from "../stream/bytes.ts";
import { Mismatch } from "./integrity.ts";

/**
 * After a bad header, how far to decompress in search of a checksum error that
 * explains it.
 */
const SEARCH = { bytes: 2 ** 28, ms: 2000 };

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
    const found = detectCompression(await peekHead(source, plugins), plugins);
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
    let isVerified = !this.#isForeign;
    const readOn = async (): Promise<void> => {
      await this.#verify().catch((error) => {
        const isOurCut = source.cut && error instanceof TarError &&
          (error.code === "truncated" || source.cut === "endless");
        if (!isOurCut) throw error;
        isVerified = false;
      });
      if (tail === "leave") return;
      for await (const _ of source) tail && this.#budget.reach(source.position);
    };
    if (tail) await readOn();
    // A checksum that is still to come is part of the archive, and is awaited.
    else await source.impatiently(readOn, () => this.#decoding.isInFrame);
    const { cut } = source;
    if (!cut) return undefined;
    const why = cut === "endless" ? "gave 16 MiB more" : "was silent for 2 s";
    const unchecked = isVerified
      ? ""
      : `; its ${this.compression} is unchecked`;
    const message =
      `Cancelling the source, which ${why} after the archive's end${unchecked}`;
    return { code: "unfinished-source", message };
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

  /** Damaged compression, or the wrong source, shows first as a symptom. This names the cause. */
  async explain(error: unknown): Promise<unknown> {
    const [source, output] = [this.#source, this.#output];
    const { maxSize } = this.#budget;
    const isBadHeader = hasCode(error, "bad-checksum", "bad-header", "not-tar");
    if (!isBadHeader && !hasCode(error, "compression")) return error;
    const cancel = after(SEARCH.ms, () => this.close(error));
    let found: unknown = error;
    if (isBadHeader) {
      await output?.skipTo(Math.min(output.position + SEARCH.bytes, maxSize))
        .catch((cause) =>
          found = cause instanceof TrailingBytes ? error : cause
        );
    }
    if (source.supply.tail === "require" && !source.isWaiting) {
      await source.skipTo(maxSize).catch((mismatch) => {
        if (!(mismatch instanceof Mismatch)) return;
        const message = `${mismatch.message}. ${messageOf(found)}`;
        found = new TarError("bad-checksum", message, { cause: found });
      });
    }
    cancel();
    return found;
  }

  async close(reason?: unknown): Promise<void> {
    await Promise.all([
      this.#source.close(reason),
      this.#output?.close(reason),
    ]);
  }
}
