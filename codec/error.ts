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
 * The error for every failure that Tartan detects. Errors thrown by your own
 * streams and callbacks, and an abort signal's reason, are rethrown unchanged.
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
  /** The byte offset of the problem in the decompressed archive. */
  readonly offset: number | undefined;
  /** The path of the affected entry or file. */
  readonly path: string | undefined;
  /** The HTTP status code, if a server's response caused the error. */
  readonly status?: number | undefined;

  /**
   * Whether the input caused the error, and not the machine, the network or the
   * program. A server can answer 400 if this is true, and 500 if it is false.
   */
  readonly isArchiveFault: boolean;

  /** Creates an error. A compression plug-in may create and throw one too. */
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

/** For these codes, `isArchiveFault` defaults to `false`. */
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
  /** The byte offset of the problem in the decompressed archive. */
  offset?: number | undefined;
  /** The path of the affected entry or file. */
  path?: string | undefined;
}

/** The parts of an error's or a warning's message, as data. They are not public. */
export interface Facts {
  /** The message, without its advice. */
  statement: string;
  /**
   * An identifier that distinguishes errors or warnings with the same `code`.
   */
  reason?: string | undefined;
  /**
   * An identifier for the advice, so that the CLI can print its own wording.
   */
  remedy?: string | undefined;
  /** The advice text: what the user can do to fix the problem. */
  advice?: string | undefined;
  /** For the remedy "decompress": the program that can decompress the input. */
  program?: string | undefined;
  /** The prefix, such as "/", that was removed from an entry's name. */
  prefix?: string | undefined;
  /**
   * `action` and `why` are set if the statement has the form `Cannot <action>
   * <path>: <why>`.
   */
  action?: string | undefined;
  why?: string | undefined;
}

/** The data that an error can carry beside its message. */
export type Details =
  & Omit<Facts, "statement">
  & ConstructorParameters<typeof TarError>[2];

const FACTS = new WeakMap<object, Facts>();

/**
 * Returns the `Facts` recorded for a warning or an error. For any other value,
 * only `statement` is set.
 */
export function factsOf(problem: unknown): Facts {
  return FACTS.get(problem as object) ?? { statement: messageOf(problem) };
}

function worded(statement: string, { advice }: Details): string {
  return advice ? `${statement}; ${advice}` : statement;
}

/**
 * Creates an error, and records its details so that `factsOf` can return them.
 */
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

/**
 * Quotes text from an archive for a message. Long text is truncated and control
 * characters are escaped, so that the text is safe for a terminal.
 */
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

/**
 * Creates the error for a header that has a valid checksum but invalid content.
 */
export function badHeader(found: string, offset?: number): TarError {
  const where = offset === undefined ? "" : ` at byte ${offset}`;
  const message = `Cannot read the header${where}: ${found}`;
  return new TarError("bad-header", message, { offset });
}

/** Creates an error about the archive as a whole. */
export function cannotRead(
  code: TarErrorCode,
  why: string,
  details: Details = {},
): TarError {
  return failure(code, `Cannot read the archive: ${why}`, details);
}

/**
 * Creates the error for input that ends too early, at `offset`. `path` names
 * the entry whose content is cut off. Without `path`, a header is cut off.
 */
export function truncated(offset: number, path?: string): TarError {
  const inside = path === undefined ? "a header" : quote(path);
  const why = `it is cut off at byte ${offset}, inside ${inside}`;
  return cannotRead("truncated", `${why}; get a whole copy`, { offset, path });
}
