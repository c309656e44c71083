// A gzip decoder that can resume at any symbol. A checkpoint's state contains,
// in order:
// - 1 byte: the bit offset in the first input byte
// - 1 byte: the kind of data that comes next (see `NEXT`)
// - 1 byte: whether the current block is the last
// - 2 bytes: the remaining length of a stored block
// - the Huffman code lengths
// - the window (up to 32 KiB of earlier output)

import { isSliceOver, nextSlice } from "../../runtime/time_slice.ts";
import type { ByteReader } from "../../stream/byte_reader.ts";
import { type Borrowed, type Bytes, concat } from "../../stream/bytes.ts";
import type { Decoding, Decompression } from "../compression.ts";
import { Trailer } from "../crc32.ts";
import { damaged, truncatedData } from "../errors.ts";
import { DETECT } from "../magic.ts";
import { parse } from "../parsing.ts";
import { checkTrailer, header } from "./frame.ts";
import {
  Inflater,
  NEXT,
  READ_SLACK,
  WINDOW,
  withSlack,
  WRITE_SLACK,
} from "./inflater.ts";

const CHUNK = 2 ** 18;
/**
 * The maximum number of input bytes to decode before checking whether to yield
 * to the event loop.
 */
const INPUT_BATCH = 2 ** 16;
const STATE_HEAD_SIZE = 5;

function create(): Inflater {
  return new Inflater(new Uint8Array(WINDOW + CHUNK + 3 * WRITE_SLACK));
}

/**
 * Decodes until the output reaches `limit` or the data ends. Returns `false` if the
 * input runs out first.
 */
async function inflateUntil(
  inflater: Inflater,
  input: ByteReader,
  limit: number,
): Promise<boolean> {
  while (inflater.at < limit && inflater.next !== NEXT.nothing) {
    if (isSliceOver()) await nextSlice();
    const wanted = input.buffered < 2 * READ_SLACK ? CHUNK : input.buffered;
    const bytes = await input.peek(Math.min(wanted, CHUNK));
    const isEnd = bytes.length < 2 * READ_SLACK;
    const safe = isEnd ? bytes.length : bytes.length - READ_SLACK;
    if (inflater.bit >= 8 * safe) return false;
    try {
      const given = isEnd ? withSlack(bytes) : bytes;
      inflater.run(given, 8 * Math.min(safe, INPUT_BATCH), limit);
    } catch (error) {
      // Bytes past the end of the input read as zeros. If the error came from
      // those zeros, the input is truncated and not damaged, so we return
      // `false` below.
      if (inflater.bit <= 8 * bytes.length) throw error;
    }
    if (inflater.bit > 8 * bytes.length) return false;
    input.advance(inflater.bit >>> 3);
    inflater.bit &= 7;
  }
  return true;
}

/**
 * Moves the last 32 KiB of output to the start of the buffer, to free space for
 * more output.
 */
function slide(inflater: Inflater): void {
  if (inflater.at <= WINDOW) return;
  inflater.output.copyWithin(0, inflater.at - WINDOW, inflater.at);
  inflater.at = WINDOW;
}

/**
 * Reports a checkpoint at the current position. It first decodes 32 KiB more,
 * to learn which bytes of the window later matches copy. The other bytes are
 * saved as zeros, so that the state compresses better.
 */
async function checkpoint(
  inflater: Inflater,
  input: ByteReader,
  decoding: Decoding,
): Promise<void> {
  const { bit, next, isLastBlock, left, at } = inflater;
  const offset = input.position;
  const fields = Uint8Array.of(bit, next, +isLastBlock, left, left >> 8);
  const lengths = inflater.lengths.slice();
  const used = new Uint8Array(at);
  inflater.used = used;
  inflater.watched = at;
  if (!await inflateUntil(inflater, input, at + WINDOW)) {
    throw truncatedData("gzip");
  }
  inflater.watched = 0;
  for (let i = 0; i < at; i++) used[i] *= inflater.output[i];
  decoding.checkpoint!(offset, concat([fields, lengths, used]));
}

/** Inflates to the end of the frame, and leaves the input at its trailer. */
async function* inflate(
  inflater: Inflater,
  input: ByteReader,
  decoding: Decoding,
): AsyncGenerator<Borrowed> {
  const span = Math.max(decoding.span ?? Infinity, 2 * WINDOW);
  for (let made = 0, due = span; inflater.next !== NEXT.nothing;) {
    slide(inflater);
    const start = inflater.at;
    if (made >= due) {
      await checkpoint(inflater, input, decoding);
      due += span;
    }
    const limit = start + Math.min(CHUNK, due - made);
    const isWhole = await inflateUntil(inflater, input, limit);
    made += inflater.at - start;
    // Yield before throwing. When we seek, the input is deliberately cut off
    // just after the span, and the caller needs only the output up to there.
    yield inflater.output.subarray(start, inflater.at);
    if (!isWhole) throw truncatedData("gzip");
  }
  if (inflater.bit > 0) input.advance(1);
}

/**
 * One reusable inflater for each input, since an input may have many small
 * frames.
 */
const INFLATERS = new WeakMap<ByteReader, Inflater>();

async function* frame(
  input: ByteReader,
  decoding: Decoding,
): AsyncGenerator<Borrowed> {
  await parse(header(), input, "gzip");
  const inflater = INFLATERS.get(input) ?? create();
  INFLATERS.set(input, inflater);
  Object.assign(inflater, { next: NEXT.header, bit: 0, at: 0 });
  const trailer = new Trailer();
  for await (const chunk of inflate(inflater, input, decoding)) {
    trailer.add(chunk);
    yield chunk;
  }
  checkTrailer(trailer, await input.read(Trailer.SIZE));
}

async function* resume(
  input: ByteReader,
  state: Uint8Array,
  decoding: Decoding,
): AsyncGenerator<Borrowed> {
  const inflater = create();
  const [bit, next, isLast, low, high] = state;
  const end = STATE_HEAD_SIZE + inflater.lengths.length;
  const window = state.subarray(end) as Bytes;
  const isSound = state.length >= end && window.length <= WINDOW && bit < 8 &&
    next < NEXT.nothing;
  if (!isSound) throw damaged("gzip", "a checkpoint is not valid");
  inflater.lengths.set(
    state.subarray(STATE_HEAD_SIZE, end).map((bits) => bits & 15),
  );
  if (next === NEXT.codes) inflater.buildCodes();
  inflater.output.set(window);
  Object.assign(inflater, { bit, next, at: window.length });
  Object.assign(inflater, { isLastBlock: isLast > 0, left: low | high << 8 });
  yield* inflate(inflater, input, decoding);
  await input.read(Trailer.SIZE);
}

/** The gzip decoder for `openTar`, which supports checkpoints. */
export const seekableGzip: Decompression = {
  name: "gzip",
  detect: DETECT.gzip,
  frame,
  resume,
};
