// Undoes the filters that xz may apply before LZMA2 compression. A branch
// filter converts relative addresses in machine code to absolute addresses, so
// that all calls to one function have the same bytes and compress better.

import { type Borrowed, littleEndian } from "../../stream/bytes.ts";
import { lacking } from "../errors.ts";

/**
 * Undoes a filter in place, and returns how many bytes it finished. The
 * remaining bytes may be an incomplete instruction, and must be passed again
 * with more data. `address` is the address of the first byte.
 */
export type Filter = (view: DataView, address: number) => number;

/**
 * If the instruction at `at` is a branch, converts its target back to a
 * relative address.
 */
type Restore = (view: DataView, at: number, address: number) => void;

/**
 * Creates a filter for instructions that are `width` bytes long and may start
 * at any multiple of `step` bytes.
 */
function aligned(restore: Restore, width = 4, step = width): Filter {
  return (view, address) => {
    let at = 0;
    for (; at + width <= view.byteLength; at += step) {
      restore(view, at, (address + at) | 0);
    }
    return at;
  };
}

function powerPc(view: DataView, at: number, address: number): void {
  const word = view.getInt32(at);
  if ((word & 0xfc000003) !== 0x48000001) return;
  view.setInt32(at, 0x48000001 | ((word - address) & 0x03fffffc));
}

function arm(view: DataView, at: number, address: number): void {
  const word = view.getInt32(at, true);
  if ((word >>> 24) !== 0xeb) return;
  view.setInt32(
    at,
    0xeb000000 | ((word - ((address + 8) >>> 2)) & 0xffffff),
    true,
  );
}

function armThumb(view: DataView, at: number, address: number): void {
  const word = view.getInt32(at, true);
  if (((word & 0xf800f800) >>> 0) !== 0xf800f000) return;
  const target = (((word & 0x7ff) << 11) | ((word >> 16) & 0x7ff)) -
    ((address + 4) >>> 1);
  const halves = ((target & 0x7ff) << 16) | ((target >> 11) & 0x7ff);
  view.setInt32(at, 0xf800f000 | halves, true);
}

function sparc(view: DataView, at: number, address: number): void {
  const word = view.getInt32(at);
  if ((word >>> 22) !== 0x100 && (word >>> 22) !== 0x1ff) return;
  const target = ((word - (address >>> 2)) << 9) >> 9;
  view.setInt32(at, 0x40000000 | (target & 0x3fffffff));
}

function arm64(view: DataView, at: number, address: number): void {
  const word = view.getInt32(at, true);
  if ((word >>> 26) === 0x25) {
    view.setInt32(
      at,
      0x94000000 | ((word - (address >>> 2)) & 0x3ffffff),
      true,
    );
  } else if (((word >>> 24) & 0x9f) === 0x90) {
    // An ADRP instruction. The filter converts it only if its target page is
    // within 512 MiB.
    const stored = ((word >> 29) & 3) | ((word >> 3) & 0x1ffffc);
    if ((stored + 0x20000) & 0x1c0000) return;
    const page = ((stored - (address >>> 12)) << 14) >> 14;
    const fields = ((page & 3) << 29) | ((page & 0x1ffffc) << 3);
    view.setInt32(at, (word & 0x9000001f) | fields, true);
  }
}

/**
 * For each IA-64 bundle template from 16 to 31, a bit mask of the bundle's
 * three instruction slots that may hold a branch.
 */
const BRANCH_SLOTS = [4, 4, 6, 6, 0, 0, 7, 7, 4, 4, 0, 0, 4, 4, 0, 0];

function ia64(view: DataView, at: number, address: number): void {
  const slots = BRANCH_SLOTS[(view.getUint8(at) & 31) - 16] ?? 0;
  for (let slot = 0; slot < 3; slot++) {
    if (!((slots >> slot) & 1)) continue;
    // A slot has 41 bits. Bits 13 to 40 hold the target and the opcode.
    const [low, high] = [at + 1 + 5 * slot, at + 2 + 5 * slot];
    const shift = 2 + slot;
    const word = view.getInt32(high, true);
    const bits = word >>> shift;
    const kind = (view.getUint16(low, true) >> (6 + slot)) & 7;
    if (((bits >> 24) & 15) !== 5 || kind !== 0) continue;
    const target = ((bits & 0xfffff) | ((bits >> 3) & 0x100000)) -
      (address >>> 4);
    const fields = (target & 0xfffff) | ((target & 0x100000) << 3);
    view.setInt32(
      high,
      (word & ~(0x8fffff << shift)) | (fields << shift),
      true,
    );
  }
}

/**
 * Whether a byte is 0x00 or 0xff, as the high byte of a small positive or
 * negative offset is.
 */
function isSign(byte: number): boolean {
  return ((byte + 1) & 0xfe) === 0;
}

/**
 * Creates the x86 filter. x86 instructions are not aligned, so any byte 0xE8 or
 * 0xE9 may be the opcode of a call or a jump.
 */
function x86(): Filter {
  // One bit for each of the last three bytes. It is set if that byte was an opcode that
  // the filter left unchanged.
  let skipped = 0;
  return (view, address) => {
    let at = 0;
    for (; at + 5 <= view.byteLength; at++) {
      const recent = skipped;
      skipped = (skipped << 1) & 7;
      if ((view.getUint8(at) & 0xfe) !== 0xe8) continue;
      const back = 32 - Math.clz32(recent);
      const isBranch = (recent & (recent - 1)) === 0 &&
        isSign(view.getUint8(at + 4)) &&
        !(recent && isSign(view.getUint8(at + 4 - back)));
      if (!isBranch) {
        skipped |= 1;
        continue;
      }
      const next = address + at + 5;
      let target = (view.getInt32(at + 1, true) - next) | 0;
      if (recent && isSign(target >> (24 - 8 * back))) {
        target = (target ^ (-1 >>> (8 * back))) - next;
      }
      view.setInt32(at + 1, (target << 7) >> 7, true);
      skipped = 0;
      at += 4;
    }
    return at;
  };
}

/**
 * Creates the delta filter. Each byte was stored as its difference from the
 * byte `distance` positions earlier.
 */
function delta(distance: number): Filter {
  const history = new Uint8Array(256);
  return (view, address) => {
    for (let at = 0; at < view.byteLength; at++) {
      const byte = view.getUint8(at) + history[(address + at - distance) & 255];
      history[(address + at) & 255] = byte;
      view.setUint8(at, byte);
    }
    return view.byteLength;
  };
}

const DELTA = 3;
const BRANCH_FILTERS: Record<number, () => Filter> = {
  4: x86,
  5: () => aligned(powerPc),
  6: () => aligned(ia64, 16),
  7: () => aligned(arm),
  8: () => aligned(armThumb, 4, 2),
  9: () => aligned(sparc),
  10: () => aligned(arm64),
};

/** The filter that a block's header names. */
export function findFilter(id: number, properties: Uint8Array): Filter {
  const { length } = properties;
  if (id === DELTA && length === 1) return delta(properties[0] + 1);
  const filter = BRANCH_FILTERS[id]?.();
  if (!filter || (length !== 0 && length !== 4)) {
    throw lacking("xz", `filter ${id}, which is newer than xz 5.4`);
  }
  const start = littleEndian(properties);
  return (view, address) => filter(view, (start + address) | 0);
}

/**
 * Undoes a filter on each chunk. It works on a copy, because a chunk may be
 * part of the decoder's dictionary, which must not change.
 */
export async function* unfilter(
  chunks: AsyncIterable<Borrowed>,
  filter: Filter,
): AsyncGenerator<Borrowed> {
  let buffer = new Uint8Array();
  let rest = buffer;
  let address = 0;
  for await (const chunk of chunks) {
    const length = rest.length + chunk.length;
    if (length > buffer.length) buffer = new Uint8Array(2 * length);
    buffer.set(rest);
    buffer.set(chunk, rest.length);
    const done = filter(new DataView(buffer.buffer, 0, length), address);
    address = (address + done) | 0;
    rest = buffer.slice(done, length);
    yield buffer.subarray(0, done);
  }
  yield rest;
}
