import type { Decoder, Member } from "../../codec/decoder.ts";
import { truncated } from "../../codec/error.ts";
import type { ByteReader } from "../stream/byte_reader.ts";
import type { Borrowed } from "../stream/bytes.ts";

interface ScanOptions {
  /** Sees all that the decoder is given. */
  onRead?(bytes: Borrowed): void;
  /**
   * Set if the input has headers without bodies, as in a version 1 index: the
   * size of the original archive.
   */
  recorded?: number;
}

/** Drives the decoder from header to header. It keeps nothing. */
export async function* scan<H extends object>(
  input: ByteReader,
  decoder: Decoder<H>,
  { onRead, recorded }: ScanOptions = {},
): AsyncGenerator<Member<H>> {
  const isRecording = recorded !== undefined;
  const size = recorded ?? input.supply.size ?? Infinity;
  while (decoder.wanted > 0) {
    const { position, wanted } = decoder;
    if (isRecording && position > size) throw truncated(size);
    const gap = isRecording ? 0 : position - input.position;
    if (gap <= input.buffered) input.advance(gap);
    else await input.skipTo(position);
    const offset = isRecording ? position : input.position;
    const bytes = wanted <= input.buffered
      ? input.take(wanted)
      : await input.read(wanted);
    onRead?.(bytes);
    const member = decoder.push(bytes, offset);
    if (!member) continue;
    if (decoder.end > size) throw truncated(size, member.header.path);
    yield member;
  }
}
