import { toArrayBuffer } from "@std/streams";
import { decodeTextFile, hasEscapedBytes } from "../../codec/text.ts";
import { standardInput } from "../host.ts";
import { escape } from "../output/terminal.ts";
import * as system from "../../io/fs/system/calls.ts";

/**
 * Reads the names in a `-T` or `-X` file. If `separator` is "either", the file
 * is split at NULs if it contains any, and otherwise at line breaks.
 */
export async function readList(
  path: string,
  separator: "lines" | "nul" | "either",
): Promise<string[]> {
  const bytes = path === "-"
    ? new Uint8Array(await toArrayBuffer(standardInput()))
    : system.readFile(path);
  const text = decodeTextFile(bytes);
  const refuse = (why: string): Error =>
    new Error(`Cannot read the list ${escape(path)}: ${why}`);
  const hasNul = text.includes("\0");
  if (
    hasNul && separator !== "nul" &&
    (separator === "lines" || looksLikeUtf16(text))
  ) {
    throw refuse(
      "it has NULs, as UTF-16 does; save the file as UTF-8, or add --null if the names end with NUL",
    );
  }
  const isNull = separator === "nul" || hasNul;
  // If files were joined with `cat`, any line may start with a byte-order mark,
  // so we drop it as part of the separator.
  const names = text.split(isNull ? "\0" : /(?:\r\n?|\n)\ufeff?/);
  const garbled = names.findIndex(hasEscapedBytes);
  if (garbled >= 0) {
    throw refuse(`line ${garbled + 1} is not UTF-8; save the file as UTF-8`);
  }
  return names.filter((name) => (isNull ? name : name.trim()) !== "");
}

/**
 * Detects UTF-16 without a byte-order mark. Splitting such a list at its NULs
 * would produce one-character names such as "/" and ".".
 */
function looksLikeUtf16(text: string): boolean {
  const names = text.split("\0");
  const hasOnlyLetters = names.length > 2 &&
    names.every((name) => name.length <= 1);
  return names[0] === "" ||
    names.some((name) => /^[\r\n]/.test(name) && name.length <= 2) ||
    hasOnlyLetters && names.some((name) => name === "/" || name === ".");
}
