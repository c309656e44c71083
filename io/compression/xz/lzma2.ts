// LZMA2 splits LZMA data into chunks of known size. A chunk that compression
// would enlarge is stored uncompressed.

import type { ByteReader } from "../../stream/byte_reader.ts";
import type { Borrowed } from "../../stream/bytes.ts";
import { damaged } from "../errors.ts";
import type { LzmaDecoder } from "../lzma/decoder.ts";
import { PRELUDE } from "../lzma/range_decoder.ts";
import { exactly } from "../parsing.ts";
import { OUTPUT_BATCH } from "../window.ts";

/**
 * The values of a chunk's first byte. Values from `packed` up mark a compressed
 * chunk, and each higher constant resets more of the decoder's state.
 */
const CONTROL = {
  end: 0,
  storedFirst: 1,
  stored: 2,
  packed: 0x80,
  newState: 0xa0,
  newProperties: 0xc0,
  newDictionary: 0xe0,
};
/**
 * LZMA2's maximum for lc + lp, the number of context bits that select a
 * literal's probabilities.
 */
const MAX_CONTEXT = 4;

function badChunk(): Error {
  return damaged("xz", "a chunk is not valid");
}

/** Decodes one block's chunks. */
export async function* decodeLzma2(
  input: ByteReader,
  decoder: LzmaDecoder,
): AsyncGenerator<Borrowed> {
  const { window } = decoder;
  let hasProperties = false;
  for (let isFirst = true;; isFirst = false) {
    const [control] = await exactly(input, 1, "xz");
    if (control === CONTROL.end) return;
    if (control === CONTROL.storedFirst || control >= CONTROL.newDictionary) {
      window.reset();
      hasProperties = false;
    } else if (isFirst) throw badChunk();
    if (control <= CONTROL.stored) {
      const bytes = await exactly(input, await readSize(input), "xz");
      await window.makeRoom();
      window.append(bytes);
      yield bytes;
      continue;
    }
    hasProperties ||= control >= CONTROL.newProperties;
    if (control < CONTROL.packed || !hasProperties) throw badChunk();
    yield* decodeChunk(input, decoder, control);
  }
}

async function readSize(input: ByteReader): Promise<number> {
  const [high, low] = await exactly(input, 2, "xz");
  return ((high << 8) | low) + 1;
}

async function* decodeChunk(
  source: ByteReader,
  decoder: LzmaDecoder,
  control: number,
): AsyncGenerator<Borrowed> {
  const { input, window } = decoder;
  let left = ((control & 31) << 16) + await readSize(source);
  const packedSize = await readSize(source);
  if (control >= CONTROL.newProperties) {
    decoder.configure((await exactly(source, 1, "xz"))[0], MAX_CONTEXT);
  }
  if (control >= CONTROL.newState) decoder.reset();
  const packed = await exactly(source, packedSize, "xz");
  if (packedSize < PRELUDE || !input.start(packed)) throw badChunk();
  input.add(packed.subarray(PRELUDE));
  while (left > 0) {
    await window.makeRoom();
    const start = window.at;
    decoder.run(start + Math.min(left, OUTPUT_BATCH), input.end);
    left -= window.at - start;
    if (left < 0 || input.at > input.end || decoder.hasEnded) throw badChunk();
    yield window.bytes.subarray(start, window.at);
  }
  if (input.at < input.end || input.code !== 0) throw badChunk();
}
