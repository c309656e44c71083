// Validates the extents (data regions) of a sparse file, and writes its sparse
// map.

import { GNU, GNU_SPARSE_EXTENSION, GNU_SPARSE_SLOT } from "../schema/gnu.ts";
import { BLOCK_SIZE } from "../schema/layout.ts";
import { padded } from "./block.ts";
import { createWriters } from "./codec.ts";
import type { Extent } from "./header.ts";
import { isCount } from "./number.ts";

/**
 * Whether the extents are sorted, do not overlap, and fit in a file of this
 * size.
 */
export function isValidMap(extents: readonly Extent[], size: number): boolean {
  let end = 0;
  for (const { offset, length } of extents) {
    if (!isCount(offset) || !isCount(length) || offset < end) return false;
    end = offset + length;
  }
  return isCount(size) && end <= size;
}

/** How many bytes of data the extents hold. */
export function storedSize(extents: readonly Extent[]): number {
  return extents.reduce((sum, extent) => sum + extent.length, 0);
}

/**
 * Extends each extent but the last to a whole number of blocks, and merges
 * extents that then overlap. GNU tar reads each extent from a new block and
 * other readers do not, so they agree only if the lengths are whole blocks.
 */
export function alignExtents(extents: readonly Extent[]): Extent[] {
  const aligned: Extent[] = [];
  for (const { offset, length } of extents) {
    if (length === 0) continue;
    const last = aligned.at(-1);
    if (last && offset < last.offset + padded(last.length)) {
      last.length = offset + length - last.offset;
    } else {
      if (last) last.length = padded(last.length);
      aligned.push({ offset, length });
    }
  }
  return aligned;
}

// Adds an empty extent at the end of the file, unless the last extent ends
// there. GNU tar computes the file's length from the last extent.
function closed(extents: readonly Extent[], size: number): readonly Extent[] {
  const last = extents.at(-1);
  if (last && last.offset + last.length === size) return extents;
  return [...extents, { offset: size, length: 0 }];
}

/**
 * Formats the sparse map that precedes the file's data in PAX sparse format
 * 1.0.
 */
export function formatPaxMap(extents: readonly Extent[], size: number): string {
  const lines = closed(extents, size).map((e) => `${e.offset}\n${e.length}\n`);
  return `${lines.length}\n${lines.join("")}`;
}

/** Writes the map into a GNU header, and returns its extension blocks. */
export function writeGnuMap(
  block: Uint8Array,
  extents: readonly Extent[],
  size: number,
): Uint8Array[] {
  const { numbytes } = GNU_SPARSE_SLOT;
  const slot = createWriters(GNU_SPARSE_SLOT, { base256: true });
  const extension = createWriters(GNU_SPARSE_EXTENSION);
  const header = createWriters(GNU, { base256: true });
  const all = closed(extents, size);
  const width = numbytes.offset + numbytes.width;
  const slots = new Uint8Array(all.length * width);
  all.forEach(({ offset, length }, i) => {
    slot.offset.write(slots.subarray(i * width), offset);
    slot.numbytes.write(slots.subarray(i * width), length);
  });
  const more = (at: number): string => at < slots.length ? "\x01" : "";
  let at: number = GNU.sparse.width;
  header.sparse.write(block, slots.subarray(0, at));
  header.isextended.write(block, more(at));
  header.realsize.write(block, size);
  const blocks: Uint8Array[] = [];
  for (; at < slots.length; at += GNU_SPARSE_EXTENSION.sparse.width) {
    const end = at + GNU_SPARSE_EXTENSION.sparse.width;
    const next = new Uint8Array(BLOCK_SIZE);
    extension.sparse.write(next, slots.subarray(at, end));
    extension.isextended.write(next, more(end));
    blocks.push(next);
  }
  return blocks;
}
