// We parse gzip's header and trailer (RFC 1952) ourselves, because the
// runtimes' gzip decoders throw on padding, or lose output if other bytes
// follow the gzip data.

import type { Parser } from "../../../codec/sparse.ts";
import type { ByteReader } from "../../stream/byte_reader.ts";
import { type Borrowed, littleEndian, toBytes } from "../../stream/bytes.ts";
import type { Decompression, Frame } from "../compression.ts";
import { Trailer } from "../crc32.ts";
import { damaged, truncatedData } from "../errors.ts";
import { DETECT } from "../magic.ts";
import { measure, parse } from "../parsing.ts";
import { chunkSizeFor, findZlib, requireZlib } from "../zlib.ts";
import { inflateWithZlib } from "./inflate.ts";
import { inflateWithStreams } from "./web_inflate.ts";

const DEFLATE = 8;
const FLAG = { crc: 2, extra: 4, name: 8, comment: 16, reserved: 0xe0 };

/** Parses a frame's header. */
export function* header(): Parser<void> {
  const [, , method, flags] = yield 10;
  if (method !== DEFLATE || flags & FLAG.reserved) {
    throw damaged("gzip", "a header is not valid");
  }
  if (flags & FLAG.extra) yield littleEndian(yield 2);
  if (flags & FLAG.name) yield* skipString();
  if (flags & FLAG.comment) yield* skipString();
  if (flags & FLAG.crc) yield 2;
}

/** Skips text that ends in a NUL. */
function* skipString(): Parser<void> {
  while (true) {
    const [byte] = yield 1;
    if (byte === 0) return;
  }
}

/** Throws unless `stored` is the trailer that the data should have. */
export function checkTrailer(trailer: Trailer, stored: Borrowed): void {
  if (stored.length < Trailer.SIZE) throw truncatedData("gzip");
  if (!trailer.matches(stored)) throw damaged("gzip", "its checksum is wrong");
}

async function* frame(input: ByteReader): AsyncGenerator<Borrowed> {
  await parse(header(), input, "gzip");
  const [trailer, zlib] = [new Trailer(), findZlib()];
  if (!zlib) return yield* inflateWithStreams(input, trailer);
  yield* inflateWithZlib(input, trailer, zlib);
  checkTrailer(trailer, await input.read(Trailer.SIZE));
}

/**
 * Inflates the first frame of `bytes`. Throws if the output would exceed
 * `maxOutputLength`.
 */
function frameSync(bytes: Borrowed, maxOutputLength: number): Frame {
  const start = measure(header(), bytes, "gzip");
  const { buffer, engine } = requireZlib().inflateRawSync(
    bytes.subarray(start),
    { info: true, chunkSize: chunkSizeFor(bytes), maxOutputLength },
  );
  const used = start + engine.bytesWritten + Trailer.SIZE;
  const trailer = new Trailer();
  trailer.add(buffer);
  checkTrailer(trailer, bytes.subarray(used - Trailer.SIZE, used));
  return { data: toBytes(buffer), used };
}

/** The gzip decoder for sequential reading. */
export const gzipDecompression: Decompression = {
  name: "gzip",
  detect: DETECT.gzip,
  frame,
  frameSync,
};
