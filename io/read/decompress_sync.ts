// Decompresses in memory, for `parseTar`. A runtime's synchronous decompressor
// returns all of its output at once, so we must apply the limits before we call
// it.

import type { Budget } from "../../codec/budget.ts";
import { Decoder } from "../../codec/decoder.ts";
import { hasCode, type TarError } from "../../codec/error.ts";
import { type Limits, overLimit } from "../../codec/limits.ts";
import { BLOCK_SIZE } from "../../schema/layout.ts";
import type { Decompression } from "../compression/compression.ts";
import { blame, detectCompression } from "../compression/decompress.ts";
import { TrailingBytes } from "../compression/errors.ts";
import { isLineEnd, smallFrame } from "../compression/frames.ts";
import { requireZlib } from "../compression/zlib.ts";
import { ignore } from "../runtime/abort.ts";
import { type Bytes, concat, toBytes } from "../stream/bytes.ts";
import { decodeBytes } from "./scan.ts";

/**
 * The maximum output size before any header has been checked against the
 * limits: `bytes`, plus `ratio` times the input's size.
 */
const UNSEEN = { bytes: 2 ** 24, ratio: 8 };

/**
 * The uncompressed archive. `trailing` is set if unexpected bytes follow the
 * compressed data. It is the error to throw if the decoder reads past the end
 * of `input`.
 */
interface Decompressed {
  input: Bytes;
  trailing?: TarError;
}

/**
 * Decompresses the bytes, or returns them as they are if they are not
 * compressed.
 */
export function decompressSync(bytes: Bytes, budget: Budget): Decompressed {
  const found = detectCompression(bytes.subarray(0, BLOCK_SIZE));
  if (!found) return { input: bytes };
  const { limits, maxSize } = budget;
  const max = Math.min(limits.bufferSize, maxSize, 2 ** 32 - 2);
  const upTo = (room: number): Decompressed | undefined =>
    decodeFrames(found as Decompression, bytes, room);
  const unseen = UNSEEN.bytes + UNSEEN.ratio * bytes.length;
  if (unseen < max && Math.min(limits.entries, limits.entrySize) < Infinity) {
    const whole = upTo(unseen);
    if (whole) return whole;
    preview(bytes, found.name, limits, max);
  }
  const whole = upTo(max);
  if (whole) return whole;
  throw overLimit(limits, max === maxSize ? "totalSize" : "bufferSize");
}

/**
 * Decompresses all frames. Returns `undefined` if the output would be larger than
 * `room`.
 */
function decodeFrames(
  decompression: Decompression,
  bytes: Bytes,
  room: number,
): Decompressed | undefined {
  const { name, detect, frameSync } = decompression;
  const parts: Bytes[] = [];
  while (detect(bytes)) {
    try {
      // After the first frame, try `smallFrame` first. Otherwise each small
      // frame would allocate a buffer that is sized for the whole rest of the
      // file.
      const small = parts.length > 0 && smallFrame(decompression, bytes);
      const { data, used } = small || frameSync!(bytes, room + 1);
      room -= data.length;
      if (room < 0) return undefined;
      // A small result is a view of a large buffer. It is copied, so that the buffer
      // can be freed.
      const isWhole = data.length > 0 && data.length === data.buffer.byteLength;
      parts.push(isWhole ? data as Bytes : data.slice());
      let next = used;
      while (bytes[next] === 0) next++;
      bytes = bytes.subarray(next);
    } catch (error) {
      if (error instanceof RangeError) return undefined;
      throw blame(name, error);
    }
  }
  const input = parts.length === 1 ? parts[0] : concat(parts);
  if (isLineEnd(bytes)) return { input };
  return { input, trailing: new TrailingBytes(name, bytes) };
}

/**
 * Decompresses longer and longer prefixes of the input, and throws as soon as their
 * headers exceed a limit.
 */
function preview(
  bytes: Bytes,
  name: string,
  limits: Limits,
  max: number,
): void {
  const zlib = requireZlib();
  const [decode, finishFlush] = name === "gzip"
    ? [zlib.gunzipSync, zlib.constants.Z_SYNC_FLUSH]
    : [zlib.zstdDecompressSync, zlib.constants.ZSTD_e_flush];
  for (let [end, step, size] = [0, 256, 0]; end < bytes.length && step >= 1;) {
    const maxOutputLength = Math.min(max, 2 * size + UNSEEN.bytes);
    const part = bytes.subarray(0, end + step);
    try {
      const start = toBytes(decode(part, { finishFlush, maxOutputLength }));
      [end, step, size] = [end + step, 2 * step, start.length];
      decodeBytes(start, new Decoder({ limits }, () => ({})), {}, ignore);
    } catch (error) {
      if (hasCode(error, "limit")) throw error;
      if (error instanceof RangeError && maxOutputLength < max) step >>= 2;
      // The full decompression will report any other error.
      else if (!hasCode(error, "truncated")) return;
    }
  }
}
