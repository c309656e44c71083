import type { Decoder } from "../../codec/decoder.ts";
import {
  hasCode,
  messageOf,
  TarError,
  type TarWarning,
} from "../../codec/error.ts";
import { overLimit } from "../../codec/limits.ts";
import { MAX_TAIL } from "../../codec/tail.ts";
import type { Compression, Decoding } from "../compression/compression.ts";
import {
  decompress,
  detectCompression,
  peekHead,
} from "../compression/decompress.ts";
import { TrailingBytes } from "../compression/errors.ts";
import { closeInput, type Input } from "../source/input.ts";
import { ByteReader } from "../stream/byte_reader.ts";
import type { Borrowed } from "../stream/bytes.ts";
import { Mismatch } from "./integrity.ts";
import { readTail } from "./scan.ts";

/** An input's bytes, decompressed if they turn out to be compressed. */
export class Decompressor {
  /** The name of the compression, once the input is open. */
  compression: string | undefined;
  readonly #input: Input;
  readonly #source: ByteReader;
  readonly #decoder: Decoder;
  readonly #decoding: Decoding;
  #output: ByteReader | undefined;
  /**
   * Whether a user's plug-in decompresses the input. If so, we cannot tell
   * whether the compression's checksum has been verified yet.
   */
  #isUsersPlugin = false;

  /** `decoder` is the tar decoder that will parse the decompressed bytes. */
  constructor(input: Input, decoder: Decoder, seeking?: Partial<Decoding>) {
    this.#input = input;
    this.#source = input.bytes;
    this.#decoder = decoder;
    this.#decoding = { limits: decoder.budget.limits, ...seeking };
  }

  /**
   * Detects the compression, and returns a reader of the decompressed bytes.
   * `watch` wraps the decompressed chunks, so that the caller can observe them.
   */
  async open(
    plugins?: readonly Compression[],
    watch = (chunks: AsyncIterable<Borrowed>): AsyncIterable<Borrowed> =>
      chunks,
  ): Promise<ByteReader> {
    const source = this.#source;
    const found = detectCompression(await peekHead(source, plugins), plugins);
    this.#decoder.hasVerifiedEnd = Boolean(found || this.#input.hasVerifiedEnd);
    if (!found) return source;
    this.compression = found.name;
    this.#isUsersPlugin = "decompress" in found;
    this.#output = new ByteReader(
      watch(decompress(found, source, this.#decoding)),
    );
    return this.#output;
  }

  /**
   * Reads the bytes after the archive's end. This detects a second archive,
   * verifies the compression's checksum, and lets the source's producer run its
   * own final checks. Returns a warning if the source had to be cancelled.
   */
  async finish(): Promise<TarWarning | undefined> {
    const source = this.#source;
    let isVerified = !this.#isUsersPlugin;
    const readOn = async (): Promise<void> => {
      try {
        await this.#readRestOfArchive();
      } catch (error) {
        if (!this.#isFromCutOff(error)) throw error;
        isVerified = false;
      }
      this.#decoder.tail?.finish();
      if (source.supply.tail !== "leave") await this.drainSource();
    };
    // Inside a compressed frame, the checksum has not arrived yet. It is part
    // of the archive, so we wait for it without an idle timeout.
    const mayBeSilent = (): boolean => this.#decoding.isInFrame === true;
    if (source.supply.tail) await readOn();
    else await source.withCutOff(readOn, mayBeSilent);
    if (!source.cut) return undefined;
    const why = source.cut === "endless"
      ? "sent 16 MiB more"
      : "was silent for 2 s";
    const unchecked = isVerified
      ? ""
      : `; its ${this.compression} checksum was not verified`;
    const message =
      `Cancelling the source, which ${why} after the archive's end${unchecked}`;
    return { code: "unfinished-source", message };
  }

  async #readRestOfArchive(): Promise<void> {
    const output = this.#output;
    try {
      await readTail(output ?? this.#source, this.#decoder.tail);
      // Report a second archive now, before we decompress the rest of the
      // input.
      this.#decoder.tail?.finish();
      if (!output) return;
      this.#decoder.budget.reach(output.position);
      for await (const _ of output) this.#decoder.budget.reach(output.position);
    } catch (error) {
      if (!(error instanceof TrailingBytes)) throw error;
    }
  }

  /** Whether an error was caused only by our cancelling the source. */
  #isFromCutOff(error: unknown): boolean {
    const { cut } = this.#source;
    return cut !== undefined && hasCode(error, "truncated") ||
      cut === "endless" && hasCode(error, "compression");
  }

  /** Reads the source to its end, without decompressing it. */
  async drainSource(): Promise<void> {
    const source = this.#source;
    const { budget } = this.#decoder;
    for await (const _ of source) {
      if (source.supply.tail && source.position > budget.maxSize) {
        throw overLimit(budget.limits, "totalSize");
      }
    }
  }

  /**
   * Finds the real cause of an error. Damaged compressed data, or a file that
   * fails `integrity`, often shows up first as a bad header. This method reads
   * up to {@link MAX_TAIL} more bytes to check for both. Returns the error for
   * the real cause, or else `error` itself.
   */
  async explain(error: unknown): Promise<unknown> {
    const isBadHeader = hasCode(error, "bad-checksum", "bad-header", "not-tar");
    if (!isBadHeader && !hasCode(error, "compression")) return error;
    const hasDigest = this.#source.supply.tail === "require";
    if (!this.#output && !hasDigest) return error;
    return await this.#source.withCutOff(async () => {
      const cause = isBadHeader ? await this.#findDamage() ?? error : error;
      return hasDigest ? await this.#findMismatch(cause) : cause;
    });
  }

  async #findDamage(): Promise<unknown> {
    const output = this.#output;
    const { maxSize } = this.#decoder.budget;
    try {
      await output?.skipTo(Math.min(output.position + MAX_TAIL, maxSize));
    } catch (damage) {
      if (!(damage instanceof TrailingBytes) && !this.#source.cut) {
        return damage;
      }
    }
  }

  async #findMismatch(error: unknown): Promise<unknown> {
    try {
      if (this.#source.isWaiting) return error;
      await this.#source.skipTo(this.#decoder.budget.maxSize);
    } catch (mismatch) {
      if (!(mismatch instanceof Mismatch)) return error;
      const message = `${mismatch.message}. ${messageOf(error)}`;
      return new TarError("bad-checksum", message, { cause: error });
    }
    return error;
  }

  async close(reason?: unknown): Promise<void> {
    await Promise.all([
      closeInput(this.#input, reason),
      this.#output?.close(reason),
    ]);
  }
}
