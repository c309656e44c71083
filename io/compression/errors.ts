// The errors that all decoders share.

import { cannotRead, TarError } from "../../codec/error.ts";
import type { Borrowed } from "../stream/bytes.ts";
import { MAGIC_SIZE } from "./magic.ts";

/** The error for compressed input that ends too soon. */
export function truncatedData(name: string): TarError {
  const why = `its ${name} data is cut off; get a whole copy`;
  return cannotRead("truncated", why);
}

/** The error for compressed input that is not valid. */
export function damaged(name: string, why: string, cause?: unknown): TarError {
  const found = `its ${name} data is damaged (${why})`;
  return cannotRead("compression", found, { cause });
}

/**
 * The error for input that may be valid, but needs a feature that is not available
 * here.
 */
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

/** The error for a compression that needs a plug-in in this runtime. */
export function needsPlugin(name: string): TarError {
  return new TarError(
    "unsupported",
    `Cannot read ${name} without its plug-in: import { ${name} } from "@tartan/tar/compression" and pass the option { plugins: [${name}] }`,
    { isArchiveFault: true },
  );
}

/** Throws if a dictionary's `size` exceeds `max`, the `bufferSize` limit. */
export function checkDictionary(name: string, size: number, max: number): void {
  if (size <= max) return;
  throw new TarError(
    "limit",
    `Cannot accept the archive: its ${name} dictionary of ${size} bytes exceeds limits.bufferSize, which is ${max}; raise that if you trust the input`,
  );
}

/**
 * The error for bytes after a frame that do not start another frame. After the tar's
 * end marker, such bytes are harmless. Before the marker, they mean that a frame is
 * damaged or truncated.
 */
export class TrailingBytes extends TarError {
  constructor(name: string, rest: Borrowed) {
    const { code, message } = rest.length < MAGIC_SIZE
      ? truncatedData(name)
      : damaged(name, "a member does not start with the magic bytes");
    super(code, message);
  }
}
