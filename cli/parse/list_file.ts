import { toArrayBuffer } from "@std/streams";
import { decodeTextFile, hasEscapedBytes } from "../../codec/text.ts";
import { standardInput } from "../host.ts";
import { escape } from "../output/terminal.ts";
import * as system from "../../io/fs/system/calls.ts";

/** Reads the names in a `-T` or `-X` file. With "either", a list that has a NUL is split at NULs. */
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
  // Files joined with cat have a byte-order mark at the start of any line.
  const names = text.split(isNull ? "\0" : /(?:\r\n?|\n)\ufeff?/);
  const garbled = names.findIndex(hasEscapedBytes);
  if (garbled >= 0) {
    throw refuse(`line ${garbled + 1} is not UTF-8; save the file as UTF-8`);
  }
  return names.filter((name) => (isNull ? name : name.trim()) !== "");
}

/**
 * Detects UTF-16 without a byte-order mark. Split at its NULs, such a list would give
 * one-letter names such as "/" and ".".
 */
function looksLikeUtf16(text: string): boolean {
  const names = text.split("\0");
  const hasOnlyLetters = names.length > 2 &&
    names.every((name) => name.length <= 1);
  return names[0] === "" ||
    names.some((name) => /^[\r\n]/.test(name) && name.length <= 2) ||
    hasOnlyLetters && names.some((name) => name === "/" || name === ".");
}
