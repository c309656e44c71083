// deno-lint-ignore-file no-control-regex
// Maps one component of a stored name to a name that the disk can hold.

import { byteLength } from "../../codec/text.ts";

/**
 * Returns the name on disk for one path component. Names that differ only in
 * invalid UTF-8 bytes get different names on disk.
 */
export function diskName(name: string, windows: boolean): string {
  // Runtimes replace every byte that is not valid UTF-8 with U+FFFD, so
  // different names could collide. We therefore write each such byte as U+FFFD
  // plus two hex digits. A real U+FFFD that is followed by two hex digits is
  // escaped in the same way.
  const marked = name.replace(
    /[\ud800-\udfff]|\ufffd(?=[0-9A-F]{2})/gu,
    (unit) =>
      unit === "\ufffd"
        ? escapeBytes(0xef, 0xbf, 0xbd)
        : escapeBytes(unit.charCodeAt(0) & 0xff),
  );
  const isTooLong = marked !== name && byteLength(marked) > MAX_NAME &&
    byteLength(name) <= MAX_NAME;
  const fitting = isTooLong ? shortened(marked) : marked;
  return windows ? windowsName(fitting) : fitting;
}

/**
 * The maximum length of one path component on common file systems. Some count
 * bytes, and others UTF-16 units.
 */
export const MAX_NAME = 255;

/**
 * Shortens a name that escaping has made too long. The result is the name's start and
 * end, with an FNV-1a hash of the whole name between them.
 */
function shortened(name: string): string {
  const characters = [...name];
  let hash = 0xcbf29ce484222325n;
  for (const each of characters) {
    hash = (hash ^ BigInt(each.codePointAt(0)!)) * 0x100000001b3n % 2n ** 64n;
  }
  return characters.toSpliced(
    39,
    characters.length - 54,
    `\ufffd00${hash.toString(16)}`,
  ).join("");
}

function escapeBytes(...bytes: number[]): string {
  return bytes.map((byte) => `\ufffd${byte.toString(16).toUpperCase()}`).join(
    "",
  );
}

/**
 * Maps the characters that Windows forbids or treats specially to U+F000 plus
 * their code, as Cygwin and WSL do. This applies to reserved characters, a
 * final dot or space, and the last letter of a device name such as NUL.
 */
function windowsName(name: string): string {
  const moved = (character: string): string =>
    String.fromCharCode(0xf000 + character.charCodeAt(0));
  return name.replace(/[\x01-\x1f<>:"|?*]|[. ]$/g, moved).replace(
    /^(con|prn|aux|nul|conin\$|conout\$|com[0-9¹²³]|lpt[0-9¹²³])(?= *(\.|$))/i,
    (device) => device.slice(0, -1) + moved(device.slice(-1)),
  );
}
