import { toArrayBuffer } from "@std/streams";
import { standardInput } from "../host.ts";
import { escape } from "../output/terminal.ts";
import * as system from "../../io/fs/system/calls.ts";

/** Reads the names in a `-T` or `-X` file, however an editor saved it. */
export async function readList(
  path: string,
  isNull: boolean,
): Promise<string[]> {
  const bytes = path === "-"
    ? new Uint8Array(await toArrayBuffer(standardInput()))
    : system.readFile(path);
  const encoding = encodingOf(bytes, isNull);
  const text = new TextDecoder(encoding).decode(bytes);
  // Files joined with cat have a byte-order mark at the start of any line.
  const lines = text.split(isNull ? "\0" : /(?:\r\n?|\n)\ufeff?/);
  const refuse = (line: number, why: string): Error =>
    new Error(`Cannot read the list ${escape(path)}: line ${line + 1} ${why}`);
  try {
    new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    const line = lines.findIndex((name) => name.includes("\ufffd"));
    throw refuse(
      line,
      `is not ${encoding.toUpperCase()}; save the file as UTF-8`,
    );
  }
  const withNul = lines.findIndex((name) => name.includes("\0"));
  if (withNul >= 0) {
    throw refuse(withNul, "has a NUL; add --null, or save the file as UTF-8");
  }
  return lines.filter((name) => (isNull ? name : name.trim()) !== "");
}

function encodingOf(bytes: Uint8Array, isNull: boolean): string {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return "utf-16le";
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return "utf-16be";
  if (isNull || bytes.length % 2 === 1) return "utf-8";
  // With no mark, UTF-16 shows by the zero beside each ASCII character.
  const isZeroAt = (parity: number): boolean =>
    bytes.filter((byte, i) => byte === 0 && i % 2 === parity).length >
      bytes.length / 4;
  return isZeroAt(1) ? "utf-16le" : isZeroAt(0) ? "utf-16be" : "utf-8";
}
