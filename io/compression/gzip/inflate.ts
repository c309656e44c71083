import type { ByteReader } from "../../stream/byte_reader.ts";
import type { Borrowed } from "../../stream/bytes.ts";
import type { Trailer } from "../crc32.ts";
import { truncatedData } from "../errors.ts";
import { chunkSize, type Zlib, ZlibStream } from "../zlib.ts";

const [MIN_WRITE, MAX_WRITE] = [2 ** 12, 2 ** 17];

/** Inflates one frame with zlib, and leaves the input at its trailer. */
export async function* inflateWithZlib(
  input: ByteReader,
  trailer: Trailer,
  zlib: Zlib,
): AsyncGenerator<Borrowed> {
  const engine = new ZlibStream(zlib.createInflateRaw({ chunkSize }));
  try {
    for (let size = MIN_WRITE, unused = 0; unused === 0;) {
      const slice = await input.some(size);
      if (slice.length === 0) throw truncatedData("gzip");
      const before = engine.used;
      let made = 0;
      for await (const chunk of engine.push(slice)) {
        made += chunk.length;
        trailer.add(chunk);
        yield chunk;
      }
      unused = slice.length - (engine.used - before);
      input.advance(-unused);
      // Deno 2.5 inflates a whole write into memory at once. So if a write
      // expanded a lot, we go back to small writes.
      size = made > 8 * MAX_WRITE ? MIN_WRITE : Math.min(2 * size, MAX_WRITE);
    }
  } finally {
    engine.destroy();
  }
}
