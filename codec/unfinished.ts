// An append first writes its entries after the end marker, and commits them
// later. Before the entries it writes a special header, called the mark. The
// mark lets readers distinguish the remains of a killed append from a second
// archive.

import { TYPE_FLAGS } from "../schema/type_flags.ts";
import { USTAR } from "../schema/ustar.ts";
import { isHeader } from "./block.ts";
import { UTF8_READERS } from "./dialect.ts";
import { maxOctal } from "./number.ts";
import { encodeHeader } from "./variant.ts";

const NAME = "././@UnfinishedAppend";

/**
 * Encodes the mark header. `end` is the offset where the append starts, and
 * `at` is the offset where the mark will be written. To other tars that read
 * past end markers, the mark is a PAX header of the maximum size, so they do
 * not list the entries after it.
 */
export function encodeMark(end: number, at: number): Uint8Array<ArrayBuffer> {
  return encodeHeader({
    format: "ustar",
    name: NAME,
    typeflag: TYPE_FLAGS["pax-local"],
    size: maxOctal(USTAR.size.width),
    // The UUID makes each append's mark unique.
    linkname: `${end} ${at} ${crypto.randomUUID()}`,
  });
}

/**
 * If the block is a mark, returns the `[end, at]` that were passed to
 * `encodeMark`. Otherwise returns `undefined`.
 */
export function decodeMark(block: Uint8Array): number[] | undefined {
  const { name, linkname } = UTF8_READERS.ustar.fields;
  const isMark = isHeader(block) && name.read(block) === NAME;
  return isMark ? linkname.read(block).split(" ", 2).map(Number) : undefined;
}
