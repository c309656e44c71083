import { BLOCK_SIZE } from "../../schema/layout.ts";
import type { Decoder, Member } from "../../codec/decoder.ts";
import { TarError, truncated } from "../../codec/error.ts";
import { compressionName } from "../compression/decompress.ts";
import type { ByteReader } from "../stream/byte_reader.ts";
import type { Borrowed } from "../stream/bytes.ts";

interface ScanOptions {
  /** Sees all that the decoder is given. */
  onRead?(bytes: Borrowed): void;
  /** Whether the input is such bytes, back to back, and not the archive. */
  isRecording?: boolean;
}

/** Drives the decoder from header to header. It keeps nothing. */
export async function* scan<H extends object>(
  input: ByteReader,
  decoder: Decoder<H>,
  { onRead, isRecording }: ScanOptions = {},
): AsyncGenerator<Member<H>> {
  const compression = compressionName(await input.peek(BLOCK_SIZE));
  if (compression) {
    throw new TarError(
      "not-seekable",
      `Cannot seek in the archive: it is compressed with ${compression}; decompress it first, or read it in order with readTar`,
    );
  }
  const { size = Infinity } = input.supply;
  while (decoder.wanted > 0) {
    const { position, wanted } = decoder;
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
