// An xz stream (The .xz File Format, 1.1): a header, blocks, an index of their
// sizes, and a footer.

import { isZero } from "../../../codec/block.ts";
import type { ByteReader } from "../../stream/byte_reader.ts";
import { type Borrowed, littleEndian } from "../../stream/bytes.ts";
import type { Decoding } from "../compression.ts";
import { crc32 } from "../crc32.ts";
import { damaged, lacking, truncatedData } from "../errors.ts";
import { LzmaDecoder } from "../lzma/decoder.ts";
import { exactly } from "../parsing.ts";
import { Window } from "../window.ts";
import {
  checkHeader,
  decodeBlock,
  Fields,
  MAX_NUMBER,
  type Sizes,
} from "./block.ts";
import { isCheck, startCheck } from "./checks.ts";

const HEADER_SIZE = 12;
const FOOTER_SIZE = 12;
/** The first byte of the index. A block never starts with 0. */
const INDEX = 0;

/**
 * Adds one block's sizes to a running checksum. This lets us compare the
 * decoded blocks with the stream's index in constant memory.
 */
function tally(sum: number, sizes: Sizes): number {
  return crc32(new Uint8Array(Float64Array.from(sizes).buffer), sum);
}

/** Decodes one stream. */
export async function* frame(
  input: ByteReader,
  decoding: Decoding,
): AsyncGenerator<Borrowed> {
  const header = await exactly(input, HEADER_SIZE, "xz");
  checkHeader(header.subarray(6, 8), header.subarray(8));
  const [reserved, checkType] = header.subarray(6);
  if (reserved) throw lacking("xz", "options that are newer than xz 5.4");
  const decoded = yield* decodeBlocks(input, checkType, decoding);
  if (await readEnd(input, checkType) !== decoded) {
    throw damaged("xz", "its index does not match its blocks");
  }
}

/**
 * Decodes from a checkpoint at the start of a block to the end of the stream.
 * `state` is one byte: the stream's checksum type.
 */
export async function* resume(
  input: ByteReader,
  state: Uint8Array,
  decoding: Decoding,
): AsyncGenerator<Borrowed> {
  if (state.length !== 1 || !isCheck(state[0])) {
    throw damaged("xz", "a checkpoint is not valid");
  }
  yield* decodeBlocks(input, state[0], decoding);
  await readEnd(input, state[0]);
}

/**
 * Decodes all blocks up to the stream's index. Returns a checksum of their
 * sizes, from {@link tally}.
 */
async function* decodeBlocks(
  input: ByteReader,
  checkType: number,
  decoding: Decoding,
): AsyncGenerator<Borrowed, number> {
  const decoder = new LzmaDecoder(new Window("xz"));
  const { bufferSize } = decoding.limits;
  for (let sum = 0, isFirst = true;; isFirst = false) {
    const [next] = await input.peek(1);
    if (next === undefined) throw truncatedData("xz");
    if (next === INDEX) return sum;
    if (!isFirst) {
      decoding.checkpoint?.(input.position, Uint8Array.of(checkType));
    }
    const check = startCheck(checkType);
    sum = tally(sum, yield* decodeBlock(input, decoder, { check, bufferSize }));
  }
}

/**
 * Reads the stream's index and footer. Returns a checksum of the block sizes
 * that the index lists, from {@link tally}.
 */
async function readEnd(input: ByteReader, checkType: number): Promise<number> {
  const start = input.position;
  let crc = crc32(await exactly(input, 1, "xz"));
  async function number(): Promise<number> {
    // The 12-byte footer follows the index, so this peek never waits for bytes
    // past the end of the stream.
    const fields = new Fields(await input.peek(MAX_NUMBER));
    if (fields.bytes.length < MAX_NUMBER) throw truncatedData("xz");
    const value = fields.number();
    crc = crc32(await exactly(input, fields.at, "xz"), crc);
    return value;
  }
  let sum = 0;
  for (let count = await number(); count > 0; count--) {
    sum = tally(sum, [await number(), await number()]);
  }
  const end = await exactly(input, ((start - input.position) & 3) + 4, "xz");
  const padding = end.subarray(0, -4);
  if (
    !isZero(padding) || crc32(padding, crc) !== littleEndian(end.subarray(-4))
  ) {
    throw damaged("xz", "its index's checksum is wrong");
  }
  const indexSize = input.position - start;
  const footer = await exactly(input, FOOTER_SIZE, "xz");
  checkHeader(footer.subarray(4, 10), footer.subarray(0, 4));
  if (
    4 * littleEndian(footer.subarray(4, 8)) + 4 !== indexSize ||
    littleEndian(footer.subarray(8, 10)) !== (checkType << 8) ||
    String.fromCharCode(...footer.subarray(10)) !== "YZ"
  ) throw damaged("xz", "its footer is not valid");
  return sum;
}
