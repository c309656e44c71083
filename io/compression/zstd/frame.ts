import type { ByteReader } from "../../stream/byte_reader.ts";
import type { Borrowed } from "../../stream/bytes.ts";
import type { Decoding, Decompression } from "../compression.ts";
import { DETECT, exactly, needsPlugin, parse } from "../framing.ts";
import {
  chunkSize,
  findZlib,
  type Options,
  type Zlib,
  ZlibStream,
} from "../zlib.ts";
import { isSkippable, MAX_WINDOW_LOG, walkFrame } from "./outline.ts";

/** The runtime's zstd, if it has one. Deno 2.5 has the functions, but they throw. */
export function findZstd(): Zlib | undefined {
  try {
    const zlib = findZlib()!;
    zlib.createZstdDecompress({}).destroy();
    return zlib;
  } catch {
    return undefined;
  }
}

/** Decodes one frame: by the runtime's zstd, or else by `fallback`. */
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
    // A block at a time, so that no write gives more than a block of output.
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

/** Lifts zstd's own limit on the window, as `walkFrame` has applied ours. */
export function anyWindow(zlib: Zlib): Options {
  const { ZSTD_d_windowLogMax } = zlib.constants;
  return { chunkSize, params: { [ZSTD_d_windowLogMax]: MAX_WINDOW_LOG } };
}

/** zstd, as the core's readers decode it. */
export const zstdDecompression: Decompression = {
  name: "zstd",
  detect: DETECT.zstd,
  frame: zstdFrame,
};
