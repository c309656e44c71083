// Messages are for people. An error or a warning carries its reason, its path
// and its way out as data, so that no code has to match or rewrite its words.
// The library words the way out as an option, and the command as a flag.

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
  /** The server's HTTP status, where that was the cause. */
  readonly status?: number;

  /** Makes an error; a compression plug-in may throw its own. */
  constructor(
    code: TarErrorCode,
    message: string,
    details: {
      offset?: number;
      path?: string;
      status?: number;
      cause?: unknown;
    } = {},
  ) {
    super(message, "cause" in details ? { cause: details.cause } : undefined);
    this.code = code;
    this.offset = details.offset;
    this.path = details.path;
    this.status = details.status;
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

/** Each way out that the command words differently. */
// deno-fmt-ignore
export type Remedy =
  | "pax" | "unsafe-paths" | "in-order" | "decompress" | "zstd" | "overwrite"
  | "keep-symlink" | "follow-any" | "link-permission" | "special-files" | "xattrs" | "acls";

/** What tells apart the errors, or the warnings, that have one code. */
export type Reason =
  | "archive-itself"
  | "device"
  | "grew"
  | "shrank"
  | "socket"
  | "time"
  | "zero-filled";

/** What an error or a warning says, as data. It is not public. */
export interface Facts {
  /** The message, less its way out. */
  statement: string;
  reason?: Reason;
  remedy?: Remedy;
  /** The remedy in the library's words. */
  advice?: string;
  /** For the remedy "decompress": the program that can. */
  program?: string;
  /** The leading part of a name that was removed. */
  prefix?: string;
  /** The statement's parts, where it is `Cannot <action> <path>: <why>`. */
  action?: string;
  why?: string;
}

type Details =
  & Omit<Facts, "statement">
  & ConstructorParameters<typeof TarError>[2];

const FACTS = new WeakMap<object, Facts>();

/** The facts of a warning, or of whatever was thrown. */
export function factsOf(problem: unknown): Facts {
  return FACTS.get(problem as object) ?? { statement: messageOf(problem) };
}

function worded(statement: string, { advice }: Details): string {
  return advice ? `${statement}; ${advice}` : statement;
}

/** An error that has a reason or a remedy. */
export function failure(
  code: TarErrorCode,
  statement: string,
  details: Details,
): TarError {
  const error = new TarError(code, worded(statement, details), details);
  FACTS.set(error, { ...details, statement });
  return error;
}

/** The error for an action on one path. Its code is `io` unless one is given. */
export function cannot(
  action: string,
  path: string,
  why: string,
  { code = "io", ...details }: Details & { code?: TarErrorCode } = {},
): TarError {
  const statement = `Cannot ${action} ${quote(path)}: ${why}`;
  return failure(code, statement, { ...details, action, path, why });
}

/** A warning about one path. */
export function warning(
  code: TarWarning["code"],
  path: string,
  statement: string,
  details: Details = {},
): TarWarning {
  const made = { code, message: worded(statement, details), path };
  FACTS.set(made, { ...details, statement });
  return made;
}

/** Whether a value is a `TarError` with one of these codes. */
export function hasCode(
  error: unknown,
  ...codes: TarErrorCode[]
): error is TarError {
  return error instanceof TarError && codes.includes(error.code);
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

/** The error for an archive that cannot be read, at no one entry. */
export function cannotRead(
  code: TarErrorCode,
  why: string,
  details: Details = {},
): TarError {
  return failure(code, `Cannot read the archive: ${why}`, details);
}

/** The input ended at `offset`, inside an entry's content or inside a header. */
export function truncated(offset: number, path?: string): TarError {
  const inside = path === undefined ? "a header" : quote(path);
  const why = `it is cut off at byte ${offset}, inside ${inside}`;
  return cannotRead("truncated", `${why}; get a whole copy`, { offset, path });
}
