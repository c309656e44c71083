// gzip that can be resumed at any symbol. A checkpoint's state is a byte each
// for the bit offset, what comes next and whether the block is the last; two for
// what is left of a stored block; the lengths of the codes; and the window.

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
/** How much input is decoded between two checks of the time slice. */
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
      // Missing input reads as zeros. An error that those zeros cause is not damage.
      if (inflater.bit <= 8 * bytes.length) throw error;
    }
    if (inflater.bit > 8 * bytes.length) return false;
    input.advance(inflater.bit >>> 3);
    inflater.bit &= 7;
  }
  return true;
}

/** Moves the window to the start of the output, to make room. */
function slide(inflater: Inflater): void {
  if (inflater.at <= WINDOW) return;
  inflater.output.copyWithin(0, inflater.at - WINDOW, inflater.at);
  inflater.at = WINDOW;
}

/**
 * Reports a checkpoint. It first decodes 32 KiB more, so that window bytes
 * which no match uses can be saved as zeros, which compress.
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
    // Yield before throwing: when seeking, the input stops just after the span,
    // and the output so far is all that is wanted.
    yield inflater.output.subarray(start, inflater.at);
    if (!isWhole) throw truncatedData("gzip");
  }
  if (inflater.bit > 0) input.advance(1);
}

/** Frames can be many and small, so those of one input share an inflater. */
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

/** gzip, as `openTar` decodes it. */
export const seekableGzip: Decompression = {
  name: "gzip",
  detect: DETECT.gzip,
  frame,
  resume,
};
