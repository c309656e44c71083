/** What went wrong, for programs to act on. */
export type TarErrorCode =
  | "not-tar"
  | "bad-checksum"
  | "bad-header"
  | "truncated"
  | "compression"
  | "unsupported"
  | "limit"
  | "stale-entry"
  | "not-seekable"
  | "does-not-fit"
  | "size-mismatch"
  | "unsafe-path"
  | "io";

/**
 * Every failure that Tartan finds. What your own streams and callbacks throw,
 * and an abort's reason, reach you unchanged.
 *
 * ```ts
 * import { parseTar, TarError } from "@tartan/tar";
 * import { assertEquals, assertThrows } from "@std/assert";
 *
 * const error = assertThrows(() => parseTar(new Uint8Array()), TarError);
 * assertEquals(error.code, "not-tar");
 * ```
 */
export class TarError extends Error {
  /** Always `"TarError"`. */
  override readonly name = "TarError";
  /** The kind of failure. */
  readonly code: TarErrorCode;
  /** Where in the archive, counted after decompression. */
  readonly offset: number | undefined;
  /** The entry or file concerned. */
  readonly path: string | undefined;

  /** Makes an error; a compression plug-in may throw its own. */
  constructor(
    code: TarErrorCode,
    message: string,
    details: { offset?: number; path?: string; cause?: unknown } = {},
  ) {
    super(message, "cause" in details ? { cause: details.cause } : undefined);
    this.code = code;
    this.offset = details.offset;
    this.path = details.path;
  }
}

/** Something odd but harmless. */
export interface TarWarning {
  /** The kind of oddity. */
  code:
    | "missing-end-marker"
    | "unknown-type"
    | "ignored-data"
    | "unfinished-source"
    | "slow-seeking"
    | "renamed"
    | "replaced"
    | "changed"
    | "mislabelled"
    | "skipped";
  /** A sentence for people. */
  message: string;
  /** Where in the archive, counted after decompression. */
  offset?: number;
  /** The entry or file concerned. */
  path?: string;
}

/** Quotes text from an archive, so that it cannot flood or drive a terminal. */
export function quote(text: string): string {
  const short = text.length > 300 ? `${text.slice(0, 300)}…` : text;
  return JSON.stringify(short).replace(
    /[\x7f-\x9f]/g,
    (control) => `\\u00${control.charCodeAt(0).toString(16)}`,
  );
}

/** The message of whatever was thrown. */
export function messageOf(error: unknown): string {
  return String((error as Error | undefined)?.message ?? error);
}

/** A header passed its checksum, but says something impossible. */
export function badHeader(found: string, offset?: number): TarError {
  const where = offset === undefined ? "" : ` at byte ${offset}`;
  const message = `Cannot read the header${where}: ${found}`;
  return new TarError("bad-header", message, { offset });
}

/** The input ended at `offset`, inside an entry's content or inside a header. */
export function truncated(offset: number, path?: string): TarError {
  const inside = path === undefined ? "a header" : quote(path);
  return new TarError(
    "truncated",
    `Cannot read the archive: it is cut off at byte ${offset}, inside ${inside}; get a whole copy`,
    { offset, path },
  );
}
