// The errors that all decoders share.

import { cannotRead, TarError } from "../../codec/error.ts";
import type { Borrowed } from "../stream/bytes.ts";
import { MAGIC_SIZE } from "./magic.ts";

/** Compressed input ends too soon. */
export function truncatedData(name: string): TarError {
  const why = `its ${name} data is cut off; get a whole copy`;
  return cannotRead("truncated", why);
}

/** Compressed input is not valid. */
export function damaged(name: string, why: string, cause?: unknown): TarError {
  const found = `its ${name} data is damaged (${why})`;
  return cannotRead("compression", found, { cause });
}

/** The input may well be sound, but uses something that cannot be decoded here. */
export function lacking(name: string, what: string, cause?: unknown): TarError {
  const advice = "decompress it first";
  const details = {
    cause,
    remedy: "decompress",
    advice,
    program: name,
    isArchiveFault: true,
  } as const;
  return cannotRead("unsupported", `its ${name} data needs ${what}`, details);
}

/** The input is of a kind that only a plug-in reads here. */
export function needsPlugin(name: string): TarError {
  return new TarError(
    "unsupported",
    `Cannot read ${name} without its plug-in: import { ${name} } from "@tartan/tar/compression" and pass { plugins: [${name}] } to readTar`,
    { isArchiveFault: true },
  );
}

/** Refuses a dictionary that could grow beyond `limits.bufferSize`. */
export function checkDictionary(name: string, size: number, max: number): void {
  if (size <= max) return;
  throw new TarError(
    "limit",
    `Cannot take the archive: its ${name} dictionary of ${size} bytes goes over limits.bufferSize, which is ${max}; raise that if you trust the input`,
  );
}

/**
 * The bytes after a frame do not start another frame. After the tar's end marker
 * that is harmless. Before the marker, it means that a frame is damaged or cut.
 */
export class TrailingBytes extends TarError {
  constructor(name: string, rest: Borrowed) {
    const { code, message } = rest.length < MAGIC_SIZE
      ? truncatedData(name)
      : damaged(name, "a member has no magic");
    super(code, message);
  }
}
