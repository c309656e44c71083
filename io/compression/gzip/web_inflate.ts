// Inflates with `DecompressionStream`, for runtimes without `node:zlib`. That
// stream does not report where the deflate data ends, and throws if it gets one
// byte too many. So we pause writing at each offset that could be the start of
// the gzip trailer. The frame ends at the offset where the next 8 bytes match
// the CRC-32 and size of the output so far.

import { ignore } from "../../runtime/abort.ts";
import type { ByteReader } from "../../stream/byte_reader.ts";
import { type Borrowed, type Bytes, concat } from "../../stream/bytes.ts";
import { Trailer } from "../crc32.ts";
import { damaged, lacking, truncatedData } from "../errors.ts";

/** One byte of deflate data expands to at most this many bytes. */
const MAX_RATIO = 1032;
/**
 * The maximum number of bytes in one write. This limits how much output is held
 * in memory.
 */
const MAX_WRITE = 2 ** 12;
/** A deflate block that stores one uncompressed byte. */
const TICK = [0, 1, 0, 0xfe, 0xff, 0];

interface Ends {
  writer: WritableStreamDefaultWriter<Bytes>;
  reader: ReadableStreamDefaultReader<Bytes>;
}

function open(): Ends {
  try {
    const { readable, writable } = new DecompressionStream("deflate-raw");
    return { writer: writable.getWriter(), reader: readable.getReader() };
  } catch (cause) {
    throw lacking("gzip", "node:zlib or DecompressionStream", cause);
  }
}

/**
 * Wraps a `DecompressionStream` so that each write returns all of its output.
 */
class WebInflater {
  readonly #stream = open();
  readonly #clock = open();
  readonly #output: Bytes[] = [];
  readonly #reading = this.#read();

  /**
   * Writes bytes, and returns all their output. In workerd, output arrives a
   * few event loop turns after the write resolves, and waiting with a timer is
   * slow. So we use a second stream as a clock: we send one byte through it
   * repeatedly, until a round trip finishes with no new output from the main
   * stream.
   */
  async write(bytes: Bytes): Promise<Bytes[]> {
    await this.#stream.writer.write(bytes);
    const { writer, reader } = this.#clock;
    let count: number;
    do {
      count = this.#output.length;
      // Start the read before the write, so that it is already pending, like
      // the main stream's read.
      await Promise.all([reader.read(), writer.write(Uint8Array.from(TICK))]);
    } while (this.#output.length > count);
    return this.#output.splice(0);
  }

  /** Closes the stream. Resolves to whether the input was a complete deflate stream. */
  end(): Promise<boolean> {
    this.#stream.writer.close().catch(ignore);
    return this.#reading;
  }

  cancel(): void {
    this.#stream.reader.cancel().catch(ignore);
    this.#clock.reader.cancel().catch(ignore);
  }

  async #read(): Promise<boolean> {
    try {
      while (true) {
        const { done, value } = await this.#stream.reader.read();
        if (done) return true;
        this.#output.push(value);
      }
    } catch {
      return false;
    }
  }
}

/** Inflates one frame, and checks and consumes its trailer. */
export async function* inflateWithStreams(
  input: ByteReader,
  trailer: Trailer,
): AsyncGenerator<Borrowed> {
  const inflater = new WebInflater();
  // `start` is the frame's input so far, for the `isWhole` check. We drop it
  // once it is long or has produced output.
  let start: Bytes | undefined = new Uint8Array();
  let ahead = start;
  try {
    do {
      while (ahead.length <= Trailer.SIZE) {
        const more = await input.some(16 * MAX_WRITE);
        if (more.length === 0) throw await explainEnd(inflater, ahead);
        ahead = concat([ahead, more]);
      }
      const piece = ahead.slice(0, nextCandidate(ahead, trailer.size));
      ahead = ahead.subarray(piece.length);
      start &&= concat([start, piece]);
      for (const chunk of await inflater.write(piece)) {
        trailer.add(chunk);
        yield chunk;
      }
      if (trailer.size > 0 || (start && start.length > MAX_WRITE)) {
        start = undefined;
      }
    } while (!trailer.matches(ahead) || (start && !await isWhole(start)));
    if (!await inflater.end()) throw damaged("gzip", "it ends too soon");
    input.advance(Trailer.SIZE - ahead.length);
  } finally {
    inflater.cancel();
  }
}

/**
 * Returns the error for input that ended before any trailer matched. To tell
 * truncation from a wrong checksum, we write one more byte. If the deflate
 * stream was already complete, that write fails, so the checksum was wrong.
 */
async function explainEnd(inflater: WebInflater, rest: Bytes): Promise<Error> {
  try {
    if (rest.length === Trailer.SIZE) await inflater.write(rest.slice(0, 1));
    return truncatedData("gzip");
  } catch (cause) {
    return damaged("gzip", "its checksum is wrong", cause);
  }
}

/**
 * Whether `data` is a complete deflate stream. An empty frame needs this extra
 * check: its trailer is all zeros, so zeros inside its deflate data could be
 * mistaken for the trailer.
 */
async function isWhole(data: Bytes): Promise<boolean> {
  const inflater = new WebInflater();
  try {
    await inflater.write(data);
    return await inflater.end();
  } finally {
    inflater.cancel();
  }
}

/**
 * Returns the next offset in `bytes` where the trailer could start, or the end
 * of this write if there is none. An offset qualifies if the trailer's size
 * field there is a plausible total, given `size` bytes of output so far.
 */
function nextCandidate(bytes: Bytes, size: number): number {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const last = Math.min(bytes.length - Trailer.SIZE, MAX_WRITE);
  for (let at = 1; at < last; at++) {
    const growth = (view.getUint32(at + 4, true) - size) >>> 0;
    if (growth <= (at + 8) * MAX_RATIO) return at;
  }
  return last;
}
