// GNU tar has four encodings for the map of a sparse file's data regions: slots
// in the GNU header, and PAX versions 0.0, 0.1 and 1.0. We parse each into a
// flat list of numbers: offset, length, offset, length, and so on.

import { GNU, GNU_SPARSE_EXTENSION, GNU_SPARSE_SLOT } from "../schema/gnu.ts";
import { BLOCK_SIZE } from "../schema/layout.ts";
import { PAX_SPARSE_KEYWORDS as SPARSE } from "../schema/pax.ts";
import { createReader } from "./codec.ts";
import { badHeader, cannot, quote, type TarError } from "./error.ts";
import { isValidMap, storedSize } from "./extents.ts";
import type { Extent, TarHeader } from "./header.ts";
import { parseCount } from "./number.ts";
import { decodeText } from "./text.ts";

const HEADER = createReader(GNU);
const SLOT = createReader(GNU_SPARSE_SLOT);
const EXTENSION = createReader(GNU_SPARSE_EXTENSION);

/**
 * A parser that does no IO. It yields the number of bytes that it needs, and receives
 * them.
 */
export type Parser<T> = Generator<number, T, Uint8Array>;

/**
 * A parsed sparse map. `size` is the file's real size, `numbers` alternates
 * offsets and lengths, and `taken` is the number of bytes of the entry's body
 * that the map itself occupies.
 */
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
  const header = HEADER.decode(block);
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

  // In 1.0, the map has one decimal number per line: the number of extents, and
  // then the offset and the length of each extent.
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

/**
 * Validates a sparse map, and sets the header's `sparse` and its real `size`.
 * Returns the number of data bytes stored in the archive.
 */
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

function badMap({ path, offset }: TarHeader): TarError {
  const found = `the sparse map of ${quote(path)} does not match its sizes`;
  return badHeader(found, offset);
}

/** The error for a sparse file that uses none of GNU's four encodings. */
export function unknownEncoding(header: TarHeader, name: string): TarError {
  const { path, offset } = header;
  const why = `its sparse encoding (${name}) is unknown`;
  return cannot("read", path, why, {
    code: "unsupported",
    offset,
    isArchiveFault: true,
  });
}
