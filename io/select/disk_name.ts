// deno-lint-ignore-file no-control-regex
// Maps one component of a stored name to a name that the disk can hold.

import { byteLength } from "../../codec/text.ts";

/** The name that stands for one component on disk. No two get the same. */
export function diskName(name: string, windows: boolean): string {
  // Runtimes turn every byte that is not UTF-8 into U+FFFD, which would merge
  // names. Each gets U+FFFD and its hex digits instead, as does any text that
  // could be taken for such a mark.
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

/** No file system has a longer name, in bytes or in UTF-16 units. */
export const MAX_NAME = 255;

/** The two ends of a name, around an FNV-1a hash of it all that no other mark is like. */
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
 * Moves what Windows forbids or reinterprets to U+F0xx, as Cygwin and WSL do:
 * reserved characters, a final dot or space, and the end of a device's name.
 */
function windowsName(name: string): string {
  const moved = (character: string): string =>
    String.fromCharCode(0xf000 + character.charCodeAt(0));
  return name.replace(/[\x01-\x1f<>:"|?*]|[. ]$/g, moved).replace(
    /^(con|prn|aux|nul|conin\$|conout\$|com[0-9¹²³]|lpt[0-9¹²³])(?= *(\.|$))/i,
    (device) => device.slice(0, -1) + moved(device.slice(-1)),
  );
}
