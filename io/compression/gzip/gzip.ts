// gzip's framing (RFC 1952) is handled here, because the runtimes' own throw on
// padding or lose output before trailing bytes.

import type { Steps } from "../../../codec/sparse.ts";
import { ByteReader } from "../../stream/byte_reader.ts";
import { type Borrowed, concat, copies, toBytes } from "../../stream/bytes.ts";
import { toStream } from "../../stream/feed.ts";
import type { BuiltIn } from "../compression.ts";
import { Trailer } from "../crc32.ts";
import { deflateBlock, deflateBlocks, LAST_BLOCK } from "./deflate.ts";
import {
  BLOCK,
  blocks,
  cutOff,
  damaged,
  DETECT,
  littleEndian,
  measure,
  pieces,
} from "../framing.ts";
import { inflateWithStreams, inflateWithZlib } from "./inflate.ts";
import { chunkSize, findZlib, requireZlib } from "../zlib.ts";

/** No name, no time and no system, so the same data gives the same bytes. */
const HEADER = [0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 0xff];
const FLAG = { crc: 2, extra: 4, name: 8, comment: 16, reserved: 0xe0 };
const DEFAULT_LEVEL = 6;

function* header(): Steps<void> {
  const [, , method, flags] = yield HEADER.length;
  if (method !== HEADER[2] || flags & FLAG.reserved) {
    throw damaged("gzip", "a header is not valid");
  }
  if (flags & FLAG.extra) yield littleEndian(yield 2);
  if (flags & FLAG.name) { while ((yield 1)[0] !== 0); }
  if (flags & FLAG.comment) { while ((yield 1)[0] !== 0); }
  if (flags & FLAG.crc) yield 2;
}

function check(trailer: Trailer, stored: Borrowed): void {
  if (stored.length < Trailer.SIZE) throw cutOff("gzip");
  if (!trailer.matches(stored)) throw damaged("gzip", "its checksum is wrong");
}

async function* member(input: ByteReader): AsyncGenerator<Borrowed> {
  for await (const _ of pieces(header(), input, "gzip"));
  const [trailer, zlib] = [new Trailer(), findZlib()];
  yield* zlib
    ? inflateWithZlib(input, trailer, zlib)
    : inflateWithStreams(input, trailer);
  check(trailer, await input.read(Trailer.SIZE));
}

function compressWithStreams(input: AsyncIterable<Borrowed>): ByteReader {
  return new ByteReader(
    toStream(copies(blocks(input))).pipeThrough(new CompressionStream("gzip")),
  );
}

/** gzip, in any number of members. */
export const gzip: BuiltIn = {
  name: "gzip",
  levels: [0, 9],
  detect: DETECT.gzip,
  member,

  decompressSync(bytes, maxOutputLength) {
    const start = measure(header(), bytes, "gzip");
    const { buffer, engine } = requireZlib().inflateRawSync(
      bytes.subarray(start),
      { info: true, chunkSize, maxOutputLength },
    );
    const used = start + engine.bytesWritten + Trailer.SIZE;
    const trailer = new Trailer();
    trailer.add(buffer);
    check(trailer, bytes.subarray(used - Trailer.SIZE, used));
    return { data: toBytes(buffer), used };
  },

  async *compress(input, level = DEFAULT_LEVEL) {
    if (!findZlib()) return yield* compressWithStreams(input);
    const trailer = new Trailer();
    async function* counted(): AsyncGenerator<Borrowed> {
      for await (const block of blocks(input)) {
        trailer.add(block);
        yield block;
      }
    }
    yield Uint8Array.from(HEADER);
    yield* deflateBlocks(counted(), level);
    yield Uint8Array.of(...LAST_BLOCK, ...trailer.bytes);
  },

  compressSync(bytes, level = DEFAULT_LEVEL) {
    requireZlib();
    const trailer = new Trailer();
    const parts = [Uint8Array.from(HEADER)];
    for (let at = 0; at < bytes.length; at += BLOCK) {
      parts.push(deflateBlock(bytes.subarray(at, at + BLOCK), level));
    }
    trailer.add(bytes);
    return concat([...parts, Uint8Array.of(...LAST_BLOCK, ...trailer.bytes)]);
  },
};
