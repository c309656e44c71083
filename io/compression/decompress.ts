import { BLOCK_SIZE } from "../../schema/layout.ts";
import { isHeader } from "../../codec/block.ts";
import { messageOf, TarError } from "../../codec/error.ts";
import { type Limits, overLimit } from "../../codec/limits.ts";
import { ByteReader, type Chunks } from "../stream/byte_reader.ts";
import { type Bytes, concat } from "../stream/bytes.ts";
import { abortable } from "../stream/feed.ts";
import { Throttle } from "../stream/time_slice.ts";
import type { BuiltIn, Compression } from "./compression.ts";
import { cutOff, damaged, DETECT, TrailingBytes } from "./framing.ts";
import { gzip } from "./gzip/gzip.ts";
import { release } from "./zlib.ts";
import { zstd } from "./zstd/native.ts";

/** The name of the well-known compression that input starts with, if any. */
export function compressionName(head: Uint8Array): string | undefined {
  // A plain tar's first name can begin with anything.
  if (isHeader(head)) return undefined;
  return Object.entries(DETECT).find(([, detect]) => detect(head))?.[0];
}

function choose<C extends Compression>(
  head: Uint8Array,
  plugins: readonly C[],
): C | BuiltIn | undefined {
  if (isHeader(head)) return undefined;
  const found = [...plugins, gzip, zstd].find((each) => each.detect(head));
  const name = compressionName(head);
  if (found || !name) return found;
  throw new TarError(
    "unsupported",
    `Cannot read ${name} without its plug-in: import { ${name} } from "@tartan/tar/compression" and pass { plugins: [${name}] } to readTar`,
  );
}

/** How far to read on after a bad header, to learn if compression is to blame. */
const SEARCH = { bytes: 2 ** 28, ms: 2000 };

/** A source's bytes, decompressed if they turn out to be compressed. */
export class Decompressor {
  compression: Compression | undefined;
  readonly #raw: ByteReader;
  readonly #plugins: readonly Compression[];
  readonly #isFleeting: boolean;
  #inflated: ByteReader | undefined;

  /** `isFleeting` promises that no chunk is used once the next is asked for. */
  constructor(
    source: Chunks,
    plugins: readonly Compression[] = [],
    isFleeting = false,
  ) {
    this.#raw = new ByteReader(source);
    this.#plugins = plugins;
    this.#isFleeting = isFleeting;
  }

  /** How many bytes of the source have been used. */
  get consumed(): number {
    return this.#raw.position;
  }

  async open(): Promise<ByteReader> {
    this.compression = choose(await this.#raw.peek(BLOCK_SIZE), this.#plugins);
    if (!this.compression) return this.#raw;
    return this.#inflated = new ByteReader(this.#inflate(this.compression));
  }

  async *#inflate(compression: Compression): AsyncGenerator<Uint8Array> {
    try {
      const throttle = new Throttle();
      const isZlibs = compression === gzip || compression === zstd;
      for await (const chunk of compression.decompress(this.#raw)) {
        yield chunk;
        await throttle.after(chunk.length);
        if (this.#isFleeting && isZlibs) release(chunk);
      }
    } catch (error) {
      if (this.#raw.failure) throw this.#raw.failure.error;
      throw blame(compression.name, error);
    }
  }

  /** Reads compressed input to its end, where its checksum is. */
  async verify(onProgress: (position: number) => void): Promise<void> {
    try {
      for await (const _ of this.#inflated ?? []) {
        onProgress(this.#inflated!.position);
      }
    } catch (error) {
      if (!(error instanceof TrailingBytes)) throw error;
    }
  }

  /** Damaged compression shows first as a bad header. This names the cause. */
  async explain(error: unknown): Promise<unknown> {
    const code = error instanceof TarError && error.code;
    const isSymptom = code === "bad-checksum" || code === "bad-header" ||
      code === "not-tar";
    if (!isSymptom || !this.#inflated) return error;
    const patience = new AbortController();
    const timer = setTimeout(() => patience.abort(error), SEARCH.ms);
    try {
      const end = this.#inflated.position + SEARCH.bytes;
      await abortable(this.#inflated.skipTo(end), patience.signal);
      return error;
    } catch (cause) {
      return cause instanceof TrailingBytes ? error : cause;
    } finally {
      clearTimeout(timer);
    }
  }

  async close(reason?: unknown): Promise<void> {
    await Promise.all([this.#raw.close(reason), this.#inflated?.close(reason)]);
  }
}

function blame(name: string, error: unknown): TarError {
  if (error instanceof TarError) return error;
  const message = messageOf(error);
  if (/unexpected end/.test(message)) return cutOff(name);
  return damaged(name, message, error);
}

/** Decompresses in memory. `trailing` is the error for reading past the end. */
export function decompressSync(
  bytes: Bytes,
  limits: Required<Limits>,
): { input: Bytes; trailing?: TarError } {
  const compression = choose<BuiltIn>(bytes.subarray(0, BLOCK_SIZE), []);
  if (!compression) return { input: bytes };
  const parts: Bytes[] = [];
  let room = Math.min(limits.bufferSize, 2 ** 32 - 2);
  while (compression.detect(bytes)) {
    try {
      const { data, used } = compression.decompressSync(bytes, room + 1);
      if ((room -= data.length) < 0) throw new RangeError();
      // A small result is a view of a large chunk, which should not be kept.
      parts.push(data.length < data.buffer.byteLength ? data.slice() : data);
      let next = used;
      while (bytes[next] === 0) next++;
      bytes = bytes.subarray(next);
    } catch (error) {
      if (error instanceof RangeError) throw overLimit(limits, "bufferSize");
      throw blame(compression.name, error);
    }
  }
  const input = concat(parts);
  if (bytes.length === 0) return { input };
  return { input, trailing: new TrailingBytes(compression.name) };
}
