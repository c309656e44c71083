// Inflating with `DecompressionStream`, for runtimes without `node:zlib`. That stream
// does not report where its data ends, and throws if it gets one byte too many. So we
// write the input only up to each place that could be the trailer. The frame ends at
// the place where the trailer matches.

import { ignore } from "../../runtime/abort.ts";
import type { ByteReader } from "../../stream/byte_reader.ts";
import { type Borrowed, type Bytes, concat } from "../../stream/bytes.ts";
import { Trailer } from "../crc32.ts";
import { damaged, lacking, truncatedData } from "../errors.ts";

/** One byte of deflate data expands to at most this many bytes. */
const MAX_RATIO = 1032;
/** The most input in one write, which bounds the output that is held in memory. */
const MAX_WRITE = 2 ** 12;
/** A stored block of one byte. */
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

/** A `DecompressionStream` that gives all the output of each write. */
class WebInflater {
  readonly #stream = open();
  readonly #clock = open();
  readonly #output: Bytes[] = [];
  readonly #reading = this.#read();

  /**
   * Writes bytes, and returns all their output. workerd delivers output some turns
   * after the write has resolved, and a timer is slow. So we send single bytes through
   * a second stream as a clock, until a byte arrives without any new output before it.
   */
  async write(bytes: Bytes): Promise<Bytes[]> {
    await this.#stream.writer.write(bytes);
    const { writer, reader } = this.#clock;
    let count: number;
    do {
      count = this.#output.length;
      // The read is started first, so that it waits just as the main stream's read
      // does.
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
  // The frame's input so far. It is kept only while it is short and has produced no
  // output.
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
 * No trailer matched. Tells truncation from a wrong checksum by writing one
 * more byte, which a complete deflate stream rejects.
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
 * Whether `data` is a complete deflate stream. An empty frame's trailer is all
 * zeros, which zeros in its data could be mistaken for.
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
 * Finds the next place that could be the trailer: its size field is a size that the
 * output could have there.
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
