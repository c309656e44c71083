// Messages are for people. An error or a warning also carries its reason and its
// remedy as data, so that no code has to match or rewrite a message.

/** The kind of a failure, for programs to test. */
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
  readonly status?: number | undefined;

  /**
   * Whether the input caused the error, and not the machine, the network or the
   * program. A server can answer 400 if this is true, and 500 if it is false.
   */
  readonly isArchiveFault: boolean;

  /** Makes an error; a compression plug-in may throw its own. */
  constructor(
    code: TarErrorCode,
    message: string,
    details: {
      offset?: number | undefined;
      path?: string | undefined;
      status?: number | undefined;
      cause?: unknown;
      isArchiveFault?: boolean | undefined;
    } = {},
  ) {
    super(message, "cause" in details ? { cause: details.cause } : undefined);
    this.code = code;
    this.offset = details.offset;
    this.path = details.path;
    this.status = details.status;
    this.isArchiveFault = details.isArchiveFault ??
      !NOT_OF_INPUT.includes(code);
  }
}

/** Errors with these codes are not the input's fault, unless the error says so itself. */
const NOT_OF_INPUT: TarErrorCode[] = [
  "io",
  "unsupported",
  "stale-entry",
  "not-seekable",
];

/** A report of something unusual that did not stop the call. */
export interface TarWarning {
  /** The kind of warning. */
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
    | "unmatched"
    | "skipped";
  /** A description for people to read. */
  message: string;
  /** Where in the archive, counted after decompression. */
  offset?: number | undefined;
  /** The entry or file concerned. */
  path?: string | undefined;
}

/** The parts of an error's or a warning's message, as data. They are not public. */
export interface Facts {
  /** The message, without its advice. */
  statement: string;
  /** A name that tells apart the errors, or the warnings, that share one code. */
  reason?: string | undefined;
  /** A name for the advice, so that another interface can word it differently. */
  remedy?: string | undefined;
  /** What the user can do about it. */
  advice?: string | undefined;
  /** For the remedy "decompress": the program that can. */
  program?: string | undefined;
  /** The leading part of a name that was removed. */
  prefix?: string | undefined;
  /** The statement's parts, where it is `Cannot <action> <path>: <why>`. */
  action?: string | undefined;
  why?: string | undefined;
}

/** The data that an error can carry beside its message. */
export type Details =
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
  { code = "io", ...details }: Details & { code?: TarErrorCode | undefined } =
    {},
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

/** Makes an error about the archive as a whole. */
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
