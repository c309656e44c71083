// A bzip2 stream: a header, then blocks that start at any bit, then a checksum.

import type { ByteReader } from "../../stream/byte_reader.ts";
import type { Borrowed } from "../../stream/bytes.ts";
import type { Decoding } from "../compression.ts";
import { damaged, lacking } from "../errors.ts";
import { exactly } from "../parsing.ts";
import { Bits } from "./bits.ts";
import { BlockDecoder } from "./block.ts";
import { blockCrc } from "./crc.ts";

const MAGIC = { block: 0x314159265359, end: 0x177245385090 };
/**
 * The maximum size of a block is this many bytes times the compression level.
 */
const LEVEL_SIZE = 100_000;

/** Decodes one stream. */
export async function* frame(
  input: ByteReader,
  decoding: Decoding,
): AsyncGenerator<Borrowed> {
  const [, , , digit] = await exactly(input, 4, "bzip2");
  const isWhole = yield* decodeBlocks(new Bits(input), digit & 15, decoding);
  if (!isWhole) throw damaged("bzip2", "its checksum is wrong");
}

/**
 * Decodes from a checkpoint at the start of a block to the end of the stream.
 * `state` has two bytes: the compression level, and the number of bits in the
 * first input byte that belong to the previous block.
 */
export async function* resume(
  input: ByteReader,
  state: Uint8Array,
  decoding: Decoding,
): AsyncGenerator<Borrowed> {
  const [level, skipped] = state;
  if (state.length !== 2 || level < 1 || level > 9 || skipped > 7) {
    throw damaged("bzip2", "a checkpoint is not valid");
  }
  const bits = new Bits(input);
  if (skipped > 0) await bits.read(skipped);
  yield* decodeBlocks(bits, level, decoding);
}

/**
 * Decodes blocks until the end of the stream. Returns whether the stream's
 * stored checksum matches the blocks that this call decoded.
 */
async function* decodeBlocks(
  bits: Bits,
  level: number,
  decoding: Decoding,
): AsyncGenerator<Borrowed, boolean> {
  let decoder: BlockDecoder | undefined;
  for (let combined = 0;;) {
    const [position, state] = [
      bits.position,
      Uint8Array.of(level, bits.at & 7),
    ];
    const magic = await bits.read(24) * 2 ** 24 + await bits.read(24);
    if (magic !== MAGIC.block && magic !== MAGIC.end) {
      throw damaged("bzip2", "a block does not start with the magic bytes");
    }
    const stored = (await bits.read(16) << 16) | await bits.read(16);
    if (magic === MAGIC.end) {
      bits.release();
      return stored === combined;
    }
    if (decoder) decoding.checkpoint?.(position, state);
    decoder ??= new BlockDecoder(level * LEVEL_SIZE);
    yield* decodeBlock(bits, decoder, stored);
    combined = ((combined << 1) | (combined >>> 31)) ^ stored;
  }
}

async function* decodeBlock(
  bits: Bits,
  decoder: BlockDecoder,
  stored: number,
): AsyncGenerator<Borrowed> {
  const isRandomised = await bits.read(1);
  await decoder.read(bits);
  let crc = 0;
  for (const chunk of decoder.chunks()) {
    crc = blockCrc(chunk, crc);
    if (!isRandomised && chunk.length > 0) yield chunk;
  }
  if (isRandomised) {
    // We do not support randomised blocks. But if the checksum matches the data
    // as it is, the block is not really randomised, and the flag is damaged.
    if (crc === stored) throw damaged("bzip2", "a block's header is not valid");
    throw lacking("bzip2", "randomised blocks, last written by bzip2 0.9.0");
  }
  if (crc !== stored) throw damaged("bzip2", "its checksum is wrong");
}
