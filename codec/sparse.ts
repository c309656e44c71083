// GNU tar has four ways to say where a sparse file has data: slots in its own
// header, and versions 0.0, 0.1 and 1.0 over PAX. Each comes down to a list of
// numbers: offset, length, offset, length.

import { GNU, GNU_SPARSE_EXTENSION, GNU_SPARSE_SLOT } from "../schema/gnu.ts";
import { BLOCK_SIZE } from "../schema/layout.ts";
import { PAX_SPARSE_KEYWORDS as SPARSE } from "../schema/pax.ts";
import { padded } from "./block.ts";
import { createCodec } from "./codec.ts";
import { badHeader, cannot, quote, type TarError } from "./error.ts";
import type { Extent, TarHeader } from "./header.ts";
import { isCount, parseCount } from "./number.ts";
import { decodeText } from "./text.ts";
import { CODECS } from "./variant.ts";

const SLOT = createCodec(GNU_SPARSE_SLOT, { base256: true });
const EXTENSION = createCodec(GNU_SPARSE_EXTENSION);

/** A step of decoding: it yields how many bytes it wants, and is sent them. */
export type Parser<T> = Generator<number, T, Uint8Array>;

/** A file's real size and map, and how much of the body the map itself took. */
interface SparseMap {
  size: number;
  numbers: number[];
  taken: number;
}

/** Reads the slots of a GNU header, and of the extension blocks after it. */
export function* readGnuMap(
  block: Uint8Array,
  next: () => Parser<Uint8Array>,
): Parser<SparseMap> {
  const header = CODECS.gnu.decode(block);
  const numbers: number[] = [];
  for (let part: { sparse: Uint8Array; isextended: string } = header;;) {
    for (let at = 0; part.sparse[at]; at += SLOT.size) {
      const slot = SLOT.decode(part.sparse.subarray(at));
      numbers.push(slot.offset, slot.numbytes);
    }
    if (!part.isextended) return { size: header.realsize, numbers, taken: 0 };
    part = EXTENSION.decode(yield* next());
  }
}

/** Whether PAX records describe a sparse file. */
export function isPaxSparse(records: ReadonlyMap<string, string>): boolean {
  return records.has(SPARSE.major) || records.has(SPARSE.map) ||
    records.has(SPARSE.size);
}

/** Reads the map from PAX records or, in 1.0, from the start of the body. */
export function* readPaxMap(
  header: TarHeader,
  records: ReadonlyMap<string, string>,
  next: () => Parser<Uint8Array>,
): Parser<SparseMap> {
  const size = parseCount(
    records.get(SPARSE.realSize) ?? records.get(SPARSE.size) ?? "",
  );
  const major = records.get(SPARSE.major) ?? "0";
  if (major === "0") {
    const map = records.get(SPARSE.map);
    const numbers = map ? map.split(",").map(parseCount) : [];
    const count = records.get(SPARSE.count);
    if (count && parseCount(count) * 2 !== numbers.length) throw badMap(header);
    return { size, numbers, taken: 0 };
  }
  if (major !== "1") throw unknownEncoding(header, `version ${quote(major)}`);

  // Decimal lines: the number of extents, then the extents.
  const lines: number[] = [];
  const wanted = (): number => lines.length === 0 ? 1 : 1 + 2 * lines[0];
  let taken = 0;
  for (let rest = ""; lines.length < wanted(); taken += BLOCK_SIZE) {
    if (taken + BLOCK_SIZE > header.size || rest.length > BLOCK_SIZE) break;
    const parts = (rest + decodeText(yield* next())).split("\n");
    rest = parts.pop()!;
    for (const part of parts) {
      // libarchive allows comment lines.
      if (lines.length < wanted() && part[0] !== "#") {
        lines.push(parseCount(part));
      }
    }
  }
  if (lines.length !== wanted()) throw badMap(header);
  return { size, numbers: lines.slice(1), taken };
}

/** Checks a map, gives the header its real size, and returns the stored one. */
export function applyMap(header: TarHeader, map: SparseMap): number {
  const extents: Extent[] = [];
  for (let i = 0; i < map.numbers.length; i += 2) {
    const [offset, length] = [map.numbers[i], map.numbers[i + 1]];
    if (length !== 0) extents.push({ offset, length });
  }
  const stored = header.size - map.taken;
  if (!isValidMap(extents, map.size) || storedSize(extents) > stored) {
    throw badMap(header);
  }
  header.size = map.size;
  header.sparse = extents;
  return stored;
}

/** Whether extents are in order, apart, and inside a file of this size. */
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

function badMap({ path, offset }: TarHeader): TarError {
  const found = `the sparse map of ${quote(path)} does not match its sizes`;
  return badHeader(found, offset);
}

/** A sparse file in none of GNU's four encodings. */
export function unknownEncoding(header: TarHeader, name: string): TarError {
  const { path, offset } = header;
  const why = `its sparse encoding (${name}) is unknown`;
  return cannot("read", path, why, { code: "unsupported", offset });
}

/**
 * Widens extents to whole blocks. GNU tar starts each extent on a new block
 * and other readers do not, so they agree only on these.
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

// GNU tar takes a file's length from its last extent, so one must reach the end.
function closed(extents: readonly Extent[], size: number): readonly Extent[] {
  const last = extents.at(-1);
  if (last && last.offset + last.length === size) return extents;
  return [...extents, { offset: size, length: 0 }];
}

/** The map that starts the body in PAX 1.0. */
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
  const all = closed(extents, size);
  const slots = new Uint8Array(all.length * SLOT.size);
  all.forEach(({ offset, length }, i) =>
    slots.set(SLOT.encode({ offset, numbytes: length }), i * SLOT.size)
  );
  const more = (at: number): string => at < slots.length ? "\x01" : "";
  let at: number = GNU.sparse.width;
  const { fields } = CODECS.gnu;
  fields.sparse.write(block, slots.subarray(0, at));
  fields.isextended.write(block, more(at));
  fields.realsize.write(block, size);
  const blocks: Uint8Array[] = [];
  while (more(at)) {
    const sparse = slots.subarray(at, at += GNU_SPARSE_EXTENSION.sparse.width);
    blocks.push(EXTENSION.encode({ sparse, isextended: more(at) }));
  }
  return blocks;
}
