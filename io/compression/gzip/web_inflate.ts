// Inflating with `DecompressionStream`, for runtimes without `node:zlib`. It
// never says where its data ends, and throws if given a byte more. So input is
// fed only up to each place that could be the trailer, and the frame ends
// where the trailer matches.

import { ignore } from "../../runtime/abort.ts";
import type { ByteReader } from "../../stream/byte_reader.ts";
import { type Borrowed, type Bytes, concat } from "../../stream/bytes.ts";
import { Trailer } from "../crc32.ts";
import { damaged, lacking, truncatedData } from "../errors.ts";

/** Deflate makes at most this many bytes of one. */
const MAX_RATIO = 1032;
/** The most that is fed at once, which bounds the output that is held. */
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
   * workerd delivers output some turns after the write has resolved, and a
   * timer is slow. So a byte is sent through a second stream, until one has
   * arrived with no more output ahead of it.
   */
  async write(bytes: Bytes): Promise<Bytes[]> {
    await this.#stream.writer.write(bytes);
    const { writer, reader } = this.#clock;
    let count: number;
    do {
      count = this.#output.length;
      // The read comes first, so that it waits as the other stream's does.
      await Promise.all([reader.read(), writer.write(Uint8Array.from(TICK))]);
    } while (this.#output.length > count);
    return this.#output.splice(0);
  }

  /** Closes the stream, and says whether what was written is whole. */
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
      for (let next; !(next = await this.#stream.reader.read()).done;) {
        this.#output.push(next.value);
      }
      return true;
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
  // The frame so far, while it is short and has given nothing.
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

/** The next place whose bytes state a size that the output could have there. */
function nextCandidate(bytes: Bytes, size: number): number {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const last = Math.min(bytes.length - Trailer.SIZE, MAX_WRITE);
  for (let at = 1; at < last; at++) {
    const growth = (view.getUint32(at + 4, true) - size) >>> 0;
    if (growth <= (at + 8) * MAX_RATIO) return at;
  }
  return last;
}
