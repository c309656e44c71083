import type { Extent } from "../../../codec/header.ts";
import { probe } from "../../runtime/host.ts";
import type { Bytes } from "../../stream/bytes.ts";
import { DiskFile } from "../system/file.ts";
import type { Libc } from "../system/libc.ts";

/**
 * We look for holes in units of this size, the usual block size of file
 * systems.
 */
const HOLE_UNIT = 2 ** 12;
const BUFFER_SIZE = 2 ** 20;

/**
 * Finds the regions of a file that have data. Returns `undefined` if there are
 * no holes. It looks for zeros in the content, so the result does not depend on
 * the file system. With `libc`, it avoids reading the holes that the operating
 * system reports. It yields after each read, so that the caller can let the
 * event loop run.
 */
export function* findExtents(
  path: string,
  size: number,
  libc: Libc | undefined,
): Generator<undefined, Extent[] | undefined> {
  const extents: Extent[] = [];
  const buffer = new Uint8Array(Math.min(BUFFER_SIZE, roundUp(size)));
  const file = new DiskFile(path, "r");
  try {
    const regions = probe(() => libc && [...libc.dataRegions(path, size)]) ??
      [{ offset: 0, length: size }];
    let start = 0;
    for (const { offset, length } of regions) {
      const end = roundUp(Math.min(size, offset + length));
      start = Math.max(start, offset - offset % HOLE_UNIT);
      while (start < end) {
        const piece = buffer.subarray(0, end - start);
        piece.fill(0, file.read(piece, start));
        addExtents(extents, piece, start, size);
        start += piece.length;
        yield;
      }
    }
  } finally {
    file.close();
  }
  return extents[0]?.length === size ? undefined : extents;
}

function roundUp(offset: number): number {
  return Math.ceil(offset / HOLE_UNIT) * HOLE_UNIT;
}

/**
 * Adds each 4 KiB unit of `piece` that is not all zeros to `extents`. `piece`
 * was read at offset `start` of a file of `size` bytes.
 */
function addExtents(
  extents: Extent[],
  piece: Bytes,
  start: number,
  size: number,
): void {
  const words = new Int32Array(piece.buffer, 0, piece.length / 4);
  for (let at = 0; at < piece.length; at += HOLE_UNIT) {
    if (!hasData(words, at / 4)) continue;
    const [offset, last] = [start + at, extents.at(-1)];
    const length = Math.min(HOLE_UNIT, size - offset);
    if (last && last.offset + last.length === offset) last.length += length;
    else extents.push({ offset, length });
  }
}

function hasData(words: Int32Array, start: number): boolean {
  for (let i = start; i < start + HOLE_UNIT / 4; i++) if (words[i]) return true;
  return false;
}
