// zstd (RFC 8878) for runtimes that have none of their own.

import type { ByteReader } from "../../stream/byte_reader.ts";
import { type Borrowed, littleEndian } from "../../stream/bytes.ts";
import type { Decoding } from "../compression.ts";
import { damaged } from "../errors.ts";
import { exactly, parse } from "../parsing.ts";
import { Window } from "../window.ts";
import { BlockDecoder } from "./block.ts";
import { block, header, KIND } from "./outline.ts";
import { Xxh64 } from "./xxh64.ts";

/** Decodes one frame, which must not be a skippable frame. */
export async function* frame(
  input: ByteReader,
  { limits }: Decoding,
): AsyncGenerator<Borrowed> {
  const frame = await parse(header(limits.bufferSize), input, "zstd");
  const window = new Window("zstd");
  window.reset(frame.window);
  const decoder = new BlockDecoder(window);
  const hash = frame.hasChecksum ? new Xxh64() : undefined;
  for (;;) {
    const { kind, size, isLast, bytes } = await parse(block(), input, "zstd");
    await window.makeRoom();
    const start = window.at;
    if (kind === KIND.packed) decoder.decode(bytes);
    else if (kind === KIND.stored) window.append(bytes);
    else {
      window.at += size;
      window.bytes.fill(bytes[0], start, window.at);
    }
    const chunk = window.bytes.subarray(start, window.at);
    hash?.update(chunk);
    if (chunk.length > 0) yield chunk;
    if (isLast) break;
  }
  const size = window.passed + window.at;
  if (size !== (frame.size ?? size)) throw damaged("zstd", "its size is wrong");
  if (hash && littleEndian(await exactly(input, 4, "zstd")) !== hash.digest()) {
    throw damaged("zstd", "its checksum is wrong");
  }
}
