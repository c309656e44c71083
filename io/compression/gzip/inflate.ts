// Two ways to inflate one member. Each leaves the input at the member's trailer.

import type { ByteReader } from "../../stream/byte_reader.ts";
import type { Borrowed, Bytes } from "../../stream/bytes.ts";
import { ignore } from "../../stream/feed.ts";
import { Trailer } from "../crc32.ts";
import { cutOff } from "../framing.ts";
import { chunkSize, type Zlib, ZlibStream } from "../zlib.ts";

/** Deflate makes at most this many bytes of one. */
const MAX_RATIO = 1032;
const [MIN_SLICE, MAX_SLICE] = [2 ** 12, 2 ** 17];

/** Inflates with zlib, which says how much input it used. */
export async function* inflateWithZlib(
  input: ByteReader,
  trailer: Trailer,
  zlib: Zlib,
): AsyncGenerator<Borrowed> {
  const engine = new ZlibStream(zlib.createInflateRaw({ chunkSize }));
  try {
    for (let size = MIN_SLICE, unused = 0; unused === 0;) {
      const slice = await input.some(size);
      if (slice.length === 0) throw cutOff("gzip");
      const before = engine.used;
      let made = 0;
      for await (const chunk of engine.push(slice)) {
        made += chunk.length;
        trailer.add(chunk);
        yield chunk;
      }
      unused = slice.length - (engine.used - before);
      input.advance(-unused);
      // Deno 2.5 inflates a whole write at once, so bombs are fed in small bites.
      size = made > 8 * MAX_SLICE ? MIN_SLICE : Math.min(2 * size, MAX_SLICE);
    }
  } finally {
    engine.destroy();
  }
}

/**
 * Inflates with `DecompressionStream`. That never says where its data ends,
 * and throws if given a byte more. So input is fed only up to each place that
 * could be the trailer, and the member ends where the trailer matches.
 */
export async function* inflateWithStreams(
  input: ByteReader,
  trailer: Trailer,
): AsyncGenerator<Borrowed> {
  const { readable, writable } = new DecompressionStream("deflate-raw");
  const writer = writable.getWriter();
  const output: Bytes[] = [];
  const reading = readable.pipeTo(
    new WritableStream({ write: (chunk) => void output.push(chunk) }),
  );
  reading.catch(ignore);
  try {
    for (let isFirst = true;; isFirst = false) {
      const { buffered } = input;
      const ahead = await input.peek(
        buffered > Trailer.SIZE ? buffered : MIN_SLICE,
      );
      if (!isFirst && trailer.matches(ahead)) break;
      if (ahead.length <= Trailer.SIZE) throw cutOff("gzip");
      await writer.write(
        input.take(nextCandidate(ahead, trailer.size)).slice(),
      );
      // A write waits until all earlier output has been read.
      await writer.write(new Uint8Array());
      for (const chunk of output) trailer.add(chunk);
      yield* output.splice(0);
    }
    await writer.close();
    await reading;
  } finally {
    writer.abort().catch(ignore);
  }
}

/** The next place whose bytes state a size that the output could have there. */
function nextCandidate(bytes: Borrowed, size: number): number {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const last = Math.min(bytes.length - Trailer.SIZE, MIN_SLICE);
  for (let at = 1; at < last; at++) {
    const growth = (view.getUint32(at + 4, true) - size) >>> 0;
    if (growth <= (at + 8) * MAX_RATIO) return at;
  }
  return last;
}
