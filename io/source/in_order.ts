// Reads a seekable source sequentially, with read-ahead. The read size grows
// while the entries are small, and is reset after a seek over a large body.

import { ByteReader, type SupplyTraits } from "../stream/byte_reader.ts";
import type { Borrowed } from "../stream/bytes.ts";
import type { RangeSource } from "../stream/range_source.ts";
import { readSome } from "./ranges.ts";

/** The minimum read size, in bytes. */
export const MIN_READ = 2 ** 14;
const MAX_READ = 2 ** 20;
const MAX_GAP = 2 ** 16;

/**
 * Returns the size of the next read, given that the previous read had `last`
 * bytes and that `gap` bytes were skipped since.
 */
export function nextReadSize(last: number, gap: number): number {
  if (gap > MAX_GAP) return MIN_READ;
  return Math.max(MIN_READ, Math.min(2 * last, MAX_READ));
}

/**
 * The range of a source to read. If `readSize` is set, every read has that
 * size, instead of an adaptive size.
 */
interface Stretch extends SupplyTraits {
  start?: number;
  end?: number;
  readSize?: number;
}

/**
 * Returns a sequential reader over a seekable source. Skipping ahead in the
 * reader seeks instead of reading.
 */
export function readInOrder(
  source: RangeSource,
  { start = 0, end = Infinity, readSize, ...supply }: Stretch = {},
): ByteReader {
  const size = Math.min(source.size, end);
  let offset = Math.min(start, size);
  let gap = 0;
  async function* chunks(): AsyncGenerator<Borrowed> {
    for (let length = 0; offset < size;) {
      length = readSize ?? nextReadSize(length, gap);
      gap = 0;
      const wanted = Math.min(length, size - offset);
      const bytes = await readSome(source, offset, wanted);
      offset += bytes.length;
      yield bytes;
    }
  }
  const seek = (count: number): number => {
    count = Math.min(count, size - offset);
    offset += count;
    gap += count;
    return count;
  };
  return new ByteReader(chunks(), {
    size: size - offset,
    tail: "leave",
    seek,
    ...supply,
  });
}
