// An append writes its entries behind the end marker before it commits them. It
// first writes a mark, a special header, so that readers can tell the remains of
// a killed append from a second archive.

import { TYPE_FLAGS } from "../schema/type_flags.ts";
import { USTAR } from "../schema/ustar.ts";
import { isHeader } from "./block.ts";
import { UTF8_READERS } from "./dialect.ts";
import { maxOctal } from "./number.ts";
import { encodeHeader } from "./variant.ts";

const NAME = "././@UnfinishedAppend";

/**
 * Encodes the mark of an append that starts at `end`. The mark will be written at `at`.
 * Other tars that read past end markers take it for an endless PAX header, so they list
 * nothing after it either.
 */
export function encodeMark(end: number, at: number): Uint8Array<ArrayBuffer> {
  return encodeHeader({
    format: "ustar",
    name: NAME,
    typeflag: TYPE_FLAGS["pax-local"],
    size: maxOctal(USTAR.size.width),
    // The random part tells one append's mark from another's.
    linkname: `${end} ${at} ${crypto.randomUUID()}`,
  });
}

/** The `end` and `at` that a block was made with, if it is a mark. */
export function decodeMark(block: Uint8Array): number[] | undefined {
  const { name, linkname } = UTF8_READERS.ustar.fields;
  const isMark = isHeader(block) && name.read(block) === NAME;
  return isMark ? linkname.read(block).split(" ", 2).map(Number) : undefined;
}
