// deno-lint-ignore-file no-control-regex
import { BLOCK_SIZE } from "../schema/layout.ts";
import { V7 } from "../schema/v7.ts";
import { isZero } from "./block.ts";
import { dialectOf } from "./dialect.ts";
import { cannotRead, quote, type TarError, truncated } from "./error.ts";
import { decodeText } from "./text.ts";
import { badChecksum } from "./variant.ts";

const UTF_16 =
  "UTF-16 text, as PowerShell's > makes of a program's output; write the archive to a file with -f";

/**
 * Formats that people mistake for a tar archive. Each row has a pattern for the
 * first bytes, and the text for the error message.
 */
// deno-fmt-ignore
const IMPOSTORS: [RegExp, string][] = [
  [/^$/,                      "empty; check that it was written or downloaded"],
  [/^PK(\x03\x04|\x05\x06)/,  "a zip archive; use a zip library"],
  [/^7z\xbc\xaf/,             "a 7z archive; use 7-Zip"],
  [/^Rar!/,                   "a RAR archive; use unrar"],
  [/^!<arch>\n/,              "an ar archive, such as a Debian package; take its data.tar out with ar"],
  [/^\x1f\x8b/,               "compressed twice; gunzip it first"],
  [/^(\xff\xfe|\xfe\xff|([ -~]\0){2,}\0\0|(\0[ -~]){2,}\0\0)/, UTF_16],
  [/^version https:\S*git-lfs/, "a Git LFS pointer; run git lfs pull"],
  [/^(\xef\xbb\xbf)?\s*<(!doctype|html|head|body)/i, "an HTML page, perhaps an error or a login; check the URL"],
];

/**
 * Compression formats that are used for tar archives, but that the library
 * cannot decode.
 */
// deno-fmt-ignore
const FOREIGN: [RegExp, string][] = [
  [/^\x1f\x9d/,                       "compress (.Z)"],
  [/^(\x04\x22\x4d|\x02\x21\x4c)\x18/, "lz4"],
  [/^\x89LZO\0/,                      "lzop"],
];

/**
 * Returns the first 100 bytes as a string with one character per byte, for
 * matching with a regular expression.
 */
export function signature(bytes: Uint8Array): string {
  return String.fromCharCode(...bytes.subarray(0, 100));
}

/**
 * Creates the error for input whose first block is not a valid header. The
 * message says what the input seems to be.
 */
export function diagnose(head: Uint8Array): TarError {
  const start = signature(head);
  const foreign = FOREIGN.find(([pattern]) => pattern.test(start))?.[1];
  if (foreign) {
    const why = `the input is compressed with ${foreign}; decompress it first`;
    return cannotRead("unsupported", why, { offset: 0, isArchiveFault: true });
  }
  const impostor = IMPOSTORS.find(([pattern]) => pattern.test(start))?.[1];
  if (!impostor && resemblesHeader(head)) {
    return head.length < BLOCK_SIZE ? truncated(head.length) : badChecksum(0);
  }
  const found = impostor ??
    `not tar: it starts with ${quote(decodeText(head.subarray(0, 24)))}`;
  return cannotRead("not-tar", `the input is ${found}`, { offset: 0 });
}

// Whether the bytes look like a damaged or truncated header. The magic alone is
// not enough: a text file can have "ustar" at that offset, so we also require a
// NUL.
function resemblesHeader(head: Uint8Array): boolean {
  if (dialectOf(head) !== "v7" && head.includes(0)) return true;
  const name = head.subarray(V7.name.offset, V7.name.offset + V7.name.width);
  const end = name.indexOf(0);
  return head.length < BLOCK_SIZE && end > 0 && isZero(name.subarray(end));
}
