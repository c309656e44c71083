import { BLOCK_SIZE } from "../../schema/layout.ts";
import { Decoder, type ParseOptions } from "../../codec/decoder.ts";
import { TarError, truncated } from "../../codec/error.ts";
import { type Bytes, concat } from "../stream/bytes.ts";
import { compressionName } from "../compression/decompress.ts";
import { type ArchiveEntry, LOCATE, SeekableEntry } from "./entry.ts";
import type { ReadAhead } from "../source/read_ahead.ts";

/** What a scan of an archive's headers finds. */
export interface Scan {
  entries: ArchiveEntry[];
  /** Where each entry's last block ends. */
  ends: number[];
  /** Every byte that the decoder was given, in order. */
  scanned: Bytes[];
  decoder: Decoder;
}

/** Drives the decoder from header to header, or over an index's `recording`. */
export async function scan(
  source: ReadAhead,
  options: ParseOptions,
  recording?: (offset: number, length: number) => Promise<Bytes>,
): Promise<Scan> {
  if (!recording) refuseCompressed(await source.read(0, BLOCK_SIZE));
  const read = recording ?? source.read.bind(source);
  const decoder = new Decoder(options, () => new SeekableEntry());
  const found: Scan = { entries: [], ends: [], scanned: [], decoder };
  for (let first = 0; decoder.wanted > 0;) {
    const offset = Math.min(
      decoder.position,
      recording ? Infinity : source.size,
    );
    const bytes = await read(offset, decoder.wanted);
    found.scanned.push(bytes);
    const member = decoder.push(bytes, offset);
    if (!member) continue;
    const { header, start } = member;
    if (!recording && decoder.end > source.size) {
      throw truncated(source.size, header.path);
    }
    const unconfirmed = recording &&
      concat(found.scanned.slice(first)).subarray(header.offset - start);
    first = found.scanned.length;
    header[LOCATE]({ ...member, source, decoder, unconfirmed });
    found.entries.push(header);
    found.ends.push(decoder.end);
  }
  return found;
}

function refuseCompressed(head: Bytes): void {
  const name = compressionName(head);
  if (!name) return;
  throw new TarError(
    "not-seekable",
    `Cannot seek in the archive: it is compressed with ${name}; decompress it first, or read it in order with readTar`,
  );
}
