// .lzma and lzip: two containers in which each frame is one raw LZMA stream.

import type { ByteReader } from "../../stream/byte_reader.ts";
import { type Borrowed, littleEndian } from "../../stream/bytes.ts";
import type { Decoding } from "../compression.ts";
import { crc32 } from "../crc32.ts";
import { checkDictionary, damaged, lacking, truncatedData } from "../errors.ts";
import { exactly } from "../parsing.ts";
import { OUTPUT_BATCH, Window } from "../window.ts";
import { LzmaDecoder } from "./decoder.ts";
import { MAX_INPUT, MAX_SYMBOL, PRELUDE } from "./range_decoder.ts";

const MIN_DICTIONARY = 2 ** 12;
const LZIP = { properties: 0x5d, maxDictionary: 2 ** 29 };

/** Decodes a stream that ends at its marker or, if it has none, after `size` bytes. */
async function* decodeStream(
  source: ByteReader,
  window: Window,
  { properties, size }: { properties: number; size: number },
): AsyncGenerator<Borrowed> {
  const decoder = new LzmaDecoder(window);
  const { input } = decoder;
  const { name } = window;
  decoder.configure(properties);
  decoder.reset();
  if (!input.start(await exactly(source, PRELUDE, name))) {
    throw damaged(name, "its first byte is not 0");
  }
  let left = size;
  while (!decoder.hasEnded && (left > 0 || input.code !== 0)) {
    await window.makeRoom();
    const start = window.at;
    // Once the stated size is reached, only the end marker may follow.
    const isHungry = advance(
      decoder,
      start + Math.min(left || 1, OUTPUT_BATCH),
    );
    left -= window.at - start;
    if (left < 0) throw damaged(name, "it is too long");
    if (window.at > start) yield window.bytes.subarray(start, window.at);
    if (!isHungry) continue;
    const more = await source.some(MAX_INPUT);
    if (more.length === 0) throw truncatedData(name);
    input.add(more);
  }
  if (input.code !== 0 || (left > 0 && left < Infinity)) {
    throw damaged(name, "it ends in the wrong place");
  }
  source.advance(input.at - input.end);
}

/**
 * Decodes up to `limit`, and returns whether the input ran out first. The stream's
 * length is unknown, so more input is read only when a symbol needs it.
 */
function advance(decoder: LzmaDecoder, limit: number): boolean {
  decoder.run(limit, decoder.input.end - MAX_SYMBOL);
  while (decoder.window.at < limit && !decoder.hasEnded) {
    if (!decoder.trySymbol()) return true;
  }
  return false;
}

/** Decodes one .lzma stream. The format has no checksum. */
export async function* lzmaFrame(
  input: ByteReader,
  { limits }: Decoding,
): AsyncGenerator<Borrowed> {
  const header = await exactly(input, 13, "lzma");
  const dictionary = littleEndian(header.subarray(1, 5));
  checkDictionary("lzma", dictionary, limits.bufferSize);
  const window = new Window("lzma");
  window.reset(Math.max(dictionary, MIN_DICTIONARY));
  const stated = header.subarray(5);
  const isUnknown = stated.every((byte) => byte === 0xff);
  const size = isUnknown ? Infinity : littleEndian(stated);
  yield* decodeStream(input, window, { properties: header[0], size });
}

/** Decodes one lzip frame. */
export async function* lzipFrame(
  input: ByteReader,
  { limits }: Decoding,
): AsyncGenerator<Borrowed> {
  const start = input.position;
  const [, , , , version, coded] = await exactly(input, 6, "lzip");
  if (version !== 1) throw lacking("lzip", `version ${version} of its format`);
  // The dictionary size is 2^n minus k sixteenths of 2^n. The low 5 bits of
  // `coded` are n, and the high 3 bits are k.
  const dictionary = 2 ** (coded & 31) * (1 - (coded >> 5) / 16);
  if (dictionary < MIN_DICTIONARY || dictionary > LZIP.maxDictionary) {
    throw damaged("lzip", "its dictionary size is not valid");
  }
  checkDictionary("lzip", dictionary, limits.bufferSize);
  const window = new Window("lzip");
  window.reset(dictionary);
  let crc = 0;
  const settings = { properties: LZIP.properties, size: Infinity };
  for await (const chunk of decodeStream(input, window, settings)) {
    crc = crc32(chunk, crc);
    yield chunk;
  }
  const trailer = await exactly(input, 20, "lzip");
  if (littleEndian(trailer.subarray(0, 4)) !== crc) {
    throw damaged("lzip", "its checksum is wrong");
  }
  if (
    littleEndian(trailer.subarray(4, 12)) !== window.passed + window.at ||
    littleEndian(trailer.subarray(12)) !== input.position - start
  ) throw damaged("lzip", "a member's size is wrong");
}
