import { PAX_SPARSE_KEYWORDS as SPARSE } from "../schema/pax.ts";
import { isZero } from "./block.ts";
import { badHeader, quote, TarError } from "./error.ts";
import { byteLength, decodeText, encodeText } from "./text.ts";

const SMALL_BODY = 2 ** 16;
const [NEWLINE, SPACE, EQUALS, ZERO, NINE] = [0x0a, 0x20, 0x3d, 0x30, 0x39];

/**
 * Parses the body of a PAX header. In a value, bytes that are not UTF-8 become
 * U+DC80 to U+DCFF, so binary values survive.
 *
 * ```ts
 * import { decodePax } from "@tartan/tar/codec";
 * import { assertEquals } from "@std/assert";
 *
 * const records = decodePax(new TextEncoder().encode("16 path=a = b.c\n"));
 * assertEquals(records.get("path"), "a = b.c");
 * ```
 */
export function decodePax(bytes: Uint8Array): Map<string, string> {
  return readRecords(bytes);
}

/**
 * Like {@link decodePax}. `offset` is the header's position, for error
 * messages. `onSkip` is called for each record that has a valid length but no
 * "=". Android backups contain such records.
 */
export function readRecords(
  bytes: Uint8Array,
  offset?: number,
  onSkip?: (record: string) => void,
): Map<string, string> {
  const records = new Map<string, string>();
  const oldMap: string[] = [];
  // A small body is decoded once. If each byte is one character, the records are
  // then sliced from that text.
  const whole = bytes.length <= SMALL_BODY ? decodeText(bytes) : undefined;
  const text = whole?.length === bytes.length
    ? (from: number, to: number) => whole.slice(from, to)
    : (from: number, to: number) => decodeText(bytes.subarray(from, to));
  for (let start = 0; start < bytes.length;) {
    if (bytes[start] === 0 && isZero(bytes.subarray(start))) break;
    let at = start;
    let length = 0;
    while (bytes[at] >= ZERO && bytes[at] <= NINE) {
      length = length * 10 + bytes[at++] - ZERO;
    }
    const last = start + length - 1;
    let equals = at + 1;
    while (equals < Math.min(last, bytes.length) && bytes[equals] !== EQUALS) {
      equals++;
    }
    if (
      bytes[at] !== SPACE || bytes[last] !== NEWLINE || last <= at ||
      equals === at + 1
    ) {
      const found = quote(text(start, Math.min(start + 40, bytes.length)));
      throw badHeader(`the PAX record at ${found} is malformed`, offset);
    }
    start = last + 1;
    if (equals === last) {
      onSkip?.(text(at + 1, last));
      continue;
    }
    const keyword = text(at + 1, equals);
    const value = text(equals + 1, last);
    // Sparse format 0.0 repeats the offset and length keywords for each extent.
    // We join their values into one map record, as format 0.1 stores them.
    if (keyword === SPARSE.offset || keyword === SPARSE.length) {
      if (keyword !== (oldMap.length % 2 ? SPARSE.length : SPARSE.offset)) {
        throw badHeader(`${keyword} is out of order`, offset);
      }
      oldMap.push(value);
    } else records.set(keyword, value);
  }
  if (oldMap.length > 0) records.set(SPARSE.map, oldMap.join(","));
  return records;
}

/**
 * Encodes records as the body of a PAX header.
 *
 * ```ts
 * import { encodePax } from "@tartan/tar/codec";
 * import { assertEquals } from "@std/assert";
 *
 * const bytes = encodePax(new Map([["uid", "3000000"]]));
 * assertEquals(new TextDecoder().decode(bytes), "15 uid=3000000\n");
 * ```
 */
export function encodePax(
  records: ReadonlyMap<string, string>,
): Uint8Array<ArrayBuffer> {
  return encodeText(formatRecords(records));
}

/** Like {@link encodePax}, but returns a string. */
export function formatRecords(records: ReadonlyMap<string, string>): string {
  let text = "";
  for (const [keyword, value] of records) {
    if (keyword === "" || /[=\0]/.test(keyword)) {
      const message = `Cannot write the PAX keyword ${quote(keyword)}`;
      throw new TarError(
        "does-not-fit",
        `${message}: it is empty, or has "=" or a NUL`,
      );
    }
    if (typeof value !== "string") {
      const message = `Cannot write the PAX record ${quote(keyword)}`;
      throw new TypeError(`${message}: its value is not a string`);
    }
    // A record's length includes the digits of the length itself, which can add one
    // more digit.
    const rest = byteLength(keyword) + byteLength(value) + " =\n".length;
    const length = rest + String(rest + String(rest).length).length;
    text += `${length} ${keyword}=${value}\n`;
  }
  return text;
}
