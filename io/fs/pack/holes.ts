import type { Extent } from "../../../codec/header.ts";
import { DiskFile } from "../system/file.ts";

/** Holes are looked for in pieces of this size, as file systems allocate. */
const HOLE_UNIT = 2 ** 12;
const BUFFER_SIZE = 2 ** 20;

/**
 * Finds where a file has data, or gives `undefined` if that is everywhere. No
 * runtime can ask the system for holes, so this reads the file for zeros. It
 * yields after each read, so that the caller can give the event loop a turn.
 */
export function* findExtents(
  path: string,
  size: number,
): Generator<undefined, Extent[] | undefined> {
  const extents: Extent[] = [];
  const words = new Int32Array(
    Math.min(BUFFER_SIZE, size + HOLE_UNIT - size % HOLE_UNIT) / 4,
  );
  const bytes = new Uint8Array(words.buffer);
  const file = new DiskFile(path, "r");
  try {
    for (let start = 0; start < size; start += bytes.length) {
      bytes.fill(0, file.read(bytes, start));
      for (
        let at = 0;
        at < bytes.length && start + at < size;
        at += HOLE_UNIT
      ) {
        if (!hasData(words, at / 4)) continue;
        const [offset, last] = [start + at, extents.at(-1)];
        const length = Math.min(HOLE_UNIT, size - offset);
        if (last && last.offset + last.length === offset) last.length += length;
        else extents.push({ offset, length });
      }
      yield;
    }
  } finally {
    file.close();
  }
  return extents[0]?.length === size ? undefined : extents;
}

function hasData(words: Int32Array, start: number): boolean {
  for (let i = start; i < start + HOLE_UNIT / 4; i++) if (words[i]) return true;
  return false;
}
