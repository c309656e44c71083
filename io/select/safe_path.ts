// deno-lint-ignore-file no-control-regex
import {
  cannot,
  type Facts,
  type TarError,
  type TarErrorCode,
} from "../../codec/error.ts";
import { components } from "../../codec/path.ts";
import { byteLength } from "../../codec/text.ts";

const host = globalThis as {
  Deno?: { build: { os: string } };
  process?: { platform?: string };
};

// On Deno, one look at `process` loads its Node layer, and doubles our import time.
/** The operating system, as Deno or Node names it. */
export const OS: string | undefined = host.Deno
  ? host.Deno.build.os
  : host.process?.platform;

/** Whether Windows' rules for names hold here. */
export const IS_WINDOWS: boolean = OS === "windows" || OS === "win32";

/** Options of {@link safePath}. */
export interface SafePathOptions {
  /** Applies Windows' rules for names. By default they apply on Windows. */
  windows?: boolean;
}

/**
 * Makes an entry's path safe to join to a directory, for an extractor of your
 * own. Leading roots and `.` components go, and a path that names the
 * directory itself becomes `""`. A `..` or a NUL throws `unsafe-path`.
 *
 * This judges the name alone: you must still not write through a symlink.
 *
 * ```ts
 * import { safePath, TarError } from "@tartan/tar";
 * import { assertEquals, assertThrows } from "@std/assert";
 *
 * assertEquals(safePath("/etc/./a..b"), "etc/a..b");
 * assertEquals(safePath("C:\\logs\\nul", { windows: true }), "logs/nu\uf06c");
 * assertThrows(() => safePath("a/../../b"), TarError);
 * ```
 */
export function safePath(path: string, options: SafePathOptions = {}): string {
  const { windows = IS_WINDOWS } = options;
  if (!windows && !UNUSUAL.test(path)) return path;
  if (path.includes("\0")) throw cannotExtract(path, "it has a NUL");
  const parts = components(withoutRoot(path, windows), windows);
  if (parts.includes("..")) {
    throw cannotExtract(path, 'it has a ".." component');
  }
  return parts.map((part) => diskName(part, windows)).join("/");
}

/** Matches every POSIX path that {@link safePath} would change or refuse. */
const UNUSUAL = /(^|\/)\.{0,2}(\/|$)|[\0\ufffd\ud800-\udfff]/;

/** Removes leading slashes and, on Windows, drives and device prefixes. */
export function withoutRoot(path: string, windows: boolean): string {
  return path.replace(
    windows ? /^([/\\]{2}[?.][/\\]|[/\\]|[a-z]:)+/i : /^\/+/,
    "",
  );
}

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

/** The error for one entry of an extraction. */
export function cannotExtract(
  path: string,
  why: string,
  code: TarErrorCode = "unsafe-path",
  wayOut?: Pick<Facts, "remedy" | "advice">,
): TarError {
  return cannot("extract", path, why, { code, ...wayOut });
}
