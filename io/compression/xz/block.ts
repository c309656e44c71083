// An xz block: a header that lists its filters, LZMA2 data, padding and a
// checksum.

import { isZero } from "../../../codec/block.ts";
import type { ByteReader } from "../../stream/byte_reader.ts";
import { type Borrowed, littleEndian } from "../../stream/bytes.ts";
import { crc32 } from "../crc32.ts";
import { checkDictionary, damaged, lacking } from "../errors.ts";
import type { LzmaDecoder } from "../lzma/decoder.ts";
import { exactly } from "../parsing.ts";
import type { Check } from "./checks.ts";
import { type Filter, findFilter, unfilter } from "./filters.ts";
import { decodeLzma2 } from "./lzma2.ts";

const FLAG = { filters: 3, reserved: 0x3c, packedSize: 0x40, size: 0x80 };
const LZMA2 = 0x21;
const MAX_DICTIONARY_CODE = 40;
/**
 * The maximum size in bytes of a variable-length integer. Each byte holds seven
 * bits.
 */
export const MAX_NUMBER = 9;

/** The sizes that a stream's index records for a block. */
export type Sizes = [unpadded: number, decoded: number];

interface Header {
  packedSize?: number | undefined;
  size?: number | undefined;
  dictionary: number;
  /** The filters, in the order that the decoder applies them. */
  filters: Filter[];
}

/** Reads the fields of a header or an index sequentially. */
export class Fields {
  at = 0;

  constructor(readonly bytes: Uint8Array) {}

  take(count: number): Uint8Array {
    if (this.at + count > this.bytes.length) {
      throw damaged("xz", "a field is too long");
    }
    this.at += count;
    return this.bytes.subarray(this.at - count, this.at);
  }

  number(): number {
    for (let i = 0, value = 0; i < MAX_NUMBER; i++) {
      const [byte] = this.take(1);
      if (byte === 0 && i > 0) break;
      value += (byte & 127) * 128 ** i;
      if (byte < 128) return value;
    }
    throw damaged("xz", "a number is not valid");
  }
}

/** Throws unless `stored` is the CRC-32 of a header's `bytes`. */
export function checkHeader(bytes: Uint8Array, stored: Uint8Array): void {
  if (crc32(bytes) !== littleEndian(stored)) {
    throw damaged("xz", "a header's checksum is wrong");
  }
}

/**
 * Parses a block header. The checksum is checked first, so that damage is not reported
 * as an unsupported feature.
 */
function parseHeader(bytes: Uint8Array): Header {
  checkHeader(bytes.subarray(0, -4), bytes.subarray(-4));
  const fields = new Fields(bytes.subarray(0, -4));
  const [, flags] = fields.take(2);
  const packedSize = flags & FLAG.packedSize ? fields.number() : undefined;
  const size = flags & FLAG.size ? fields.number() : undefined;
  const filters: Filter[] = [];
  for (let count = flags & FLAG.filters; count > 0; count--) {
    filters.unshift(findFilter(fields.number(), fields.take(fields.number())));
  }
  const [id, properties] = [fields.number(), fields.take(fields.number())];
  const [code] = properties;
  const isKnown = !(flags & FLAG.reserved) && id === LZMA2 &&
    properties.length === 1 && code <= MAX_DICTIONARY_CODE &&
    isZero(fields.bytes.subarray(fields.at));
  if (!isKnown) throw lacking("xz", "options that are newer than xz 5.4");
  const dictionary = (2 + code % 2) * 2 ** ((code >> 1) + 11);
  return { packedSize, size, dictionary, filters };
}

/**
 * Decodes the block at the current position of `input`, and returns its sizes.
 */
export async function* decodeBlock(
  input: ByteReader,
  decoder: LzmaDecoder,
  { check, bufferSize }: { check: Check; bufferSize: number },
): AsyncGenerator<Borrowed, Sizes> {
  const headerSize = 4 * (await input.peek(1))[0] + 4;
  const header = parseHeader(await exactly(input, headerSize, "xz"));
  checkDictionary("xz", header.dictionary, bufferSize);
  decoder.window.reset(header.dictionary);
  const start = input.position;
  let size = 0;
  const chunks = header.filters.reduce(unfilter, decodeLzma2(input, decoder));
  for await (const chunk of chunks) {
    size += chunk.length;
    check.update(chunk);
    if (chunk.length > 0) yield chunk;
  }
  const packedSize = input.position - start;
  if (
    size !== (header.size ?? size) ||
    packedSize !== (header.packedSize ?? packedSize) ||
    !isZero(await exactly(input, -packedSize & 3, "xz"))
  ) throw damaged("xz", "a block's size is wrong");
  const digest = check.digest();
  const stored = await exactly(input, digest.length, "xz");
  if (digest.some((byte, i) => byte !== stored[i])) {
    throw damaged("xz", "its checksum is wrong");
  }
  return [headerSize + packedSize + digest.length, size];
}
