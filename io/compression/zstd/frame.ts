import type { Limits } from "../../../codec/limits.ts";
import type { ByteReader } from "../../stream/byte_reader.ts";
import { type Borrowed, EMPTY, toBytes } from "../../stream/bytes.ts";
import type { Decoding, Decompression, Frame } from "../compression.ts";
import { needsPlugin } from "../errors.ts";
import { DETECT } from "../magic.ts";
import { exactly, measure, parse } from "../parsing.ts";
import {
  chunkSize,
  chunkSizeFor,
  findZstd,
  type Options,
  requireZstd,
  type Zlib,
  ZlibStream,
} from "../zlib.ts";
import { isSkippable, MAX_WINDOW_LOG, walkFrame } from "./outline.ts";

/**
 * Decodes one frame with the runtime's zstd, or with `fallback` if the runtime
 * has none.
 */
export async function* zstdFrame(
  input: ByteReader,
  decoding: Decoding,
  fallback?: Decompression["frame"],
): AsyncGenerator<Borrowed> {
  const head = (await input.peek(1)).slice();
  const steps = walkFrame(head, decoding.limits.bufferSize);
  if (isSkippable(head)) return await parse(steps, input, "zstd");
  const zlib = findZstd();
  if (!zlib && fallback) return yield* fallback(input, decoding);
  if (!zlib) throw needsPlugin("zstd");
  const stream = new ZlibStream(zlib.createZstdDecompress(anyWindow(zlib)));
  try {
    // One block is written at a time, so that no write produces more than one block of
    // output.
    for (let step = steps.next(); !step.done;) {
      const piece = await exactly(input, step.value, "zstd");
      step = steps.next(piece);
      if (piece.length > 0) yield* stream.push(piece);
    }
    yield* stream.end();
  } finally {
    stream.destroy();
  }
}

/**
 * Decodes the first frame of `bytes`. Throws if the output would exceed
 * `maxOutputLength`.
 */
function frameSync(
  bytes: Borrowed,
  maxOutputLength: number,
  limits?: Limits,
): Frame {
  const used = measure(walkFrame(bytes, limits?.bufferSize), bytes, "zstd");
  if (isSkippable(bytes)) return { data: EMPTY, used };
  const zlib = requireZstd();
  const chunkSize = chunkSizeFor(bytes.subarray(0, used));
  const options = { ...anyWindow(zlib), chunkSize, maxOutputLength };
  const data = zlib.zstdDecompressSync(bytes.subarray(0, used), options);
  return { data: toBytes(data), used };
}

/**
 * Returns options that raise zstd's own window size limit to the maximum.
 * `walkFrame` already enforces our limit.
 */
function anyWindow(zlib: Zlib): Options {
  const { ZSTD_d_windowLogMax } = zlib.constants;
  return { chunkSize, params: { [ZSTD_d_windowLogMax]: MAX_WINDOW_LOG } };
}

/** The built-in zstd decoder, which relies on the runtime's zstd. */
export const zstdDecompression: Decompression = {
  name: "zstd",
  detect: DETECT.zstd,
  frame: zstdFrame,
  frameSync,
};
