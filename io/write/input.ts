import type { WriteFormat } from "../../codec/encoder.ts";
import type { EntryType, TarHeader } from "../../codec/header.ts";
import { type Limits, resolveLimits } from "../../codec/limits.ts";
import {
  checkChoice,
  checkKeys,
  CHOOSING,
  SharedOptions,
  WRITING,
} from "../../codec/options.ts";
import type { Compression } from "../compression/compression.ts";
import { classify } from "../source/classify.ts";
import { isA } from "../stream/bytes.ts";
import { claim, Feed, IS_OVER } from "../stream/feed.ts";
import { isContent, PARENT } from "../stream/runs.ts";
import type { TarBody } from "./body_source.ts";

/**
 * An entry to write: a `path`, a `linkPath` if it is a link, and any other
 * fields of a header. The defaults are owner 0, mode 644 (755 for a directory,
 * 777 for a symlink) and the present time.
 */
export type TarInput<Body = TarBody> =
  & Partial<Omit<TarHeader, "pax" | "xattrs">>
  & {
    path: string;
    body?: Body;
    pax?: ReadonlyMap<string, string> | Record<string, string>;
    xattrs?: ReadonlyMap<string, Uint8Array> | Record<string, Uint8Array>;
    // As @std/tar has them. Its `mtime` is in seconds.
    readable?: ReadableStream<Uint8Array>;
    linkname?: string;
    options?:
      & Partial<Record<"mode" | "uid" | "gid" | "mtime", number>>
      & Partial<Record<"uname" | "gname" | "devmajor" | "devminor", string>>;
  }
  & (
    | { type?: Exclude<EntryType, "symlink" | "hardlink"> }
    | { type: EntryType; linkPath: string }
    | { type: "symlink"; linkname: string }
  );

/** Entries to write, which may arrive over time. */
export type TarInputs =
  | Iterable<TarInput>
  | AsyncIterable<TarInput>
  | ReadableStream<TarInput>;

/** Options of everything that writes an archive. */
export interface WriteOptions {
  /**
   * By default, ustar with whole seconds, and PAX records only for what ustar
   * cannot hold and for text that is not ASCII. `"pax"` loses nothing. The
   * others throw `does-not-fit`.
   */
  format?: WriteFormat;
  /** `"gzip"`, `"zstd"` where the runtime has it, or a plug-in. */
  compression?: "gzip" | "zstd" | Pick<Compression, "name" | "compress">;
  /** How hard to compress: 0 to 9 for gzip, 1 to 22 for zstd. */
  level?: number;
  /** Writes zstd in frames of 4 MiB, with a seek table. gzip is seekable as it is. */
  seekable?: boolean;
  /** Fixes times, owners and modes, so the same content gives the same bytes. */
  reproducible?: boolean;
  /** The time of every entry. Under `reproducible` it defaults to 1970. */
  mtime?: Date;
  /** Allows paths that are absolute or have a `..` component. */
  allowUnsafePaths?: boolean;
  /** `bufferSize` caps a body of unknown size. */
  limits?: Limits;
  /** Stops the writing, and cancels the entries and the current body. */
  signal?: AbortSignal;
}

/** Checks what every writer is given, and gives its limits. `more` are the options of one call alone. */
export function checkOptions(
  options: WriteOptions,
  more = "",
): Required<Limits> {
  checkKeys(options, WRITING, CHOOSING, more);
  checkChoice("format", options.format, ["v7", "ustar", "gnu", "pax"]);
  return resolveLimits(options.limits);
}

const FROM_DISK = "for paths, use readTree";

/** A user's entries, and their `list` if they are all there already. */
export type Inputs = Feed<TarInput> & { list?: Iterable<TarInput> };

/** Whether a user's entries are all there already. */
export function isList(
  entries: unknown,
): entries is TarInput[] | Set<TarInput> {
  return Array.isArray(entries) || isA(entries, "Set");
}

/** Takes hold of a user's entries. */
export function feedOf(entries: TarInputs): Inputs {
  const source: { [IS_OVER]?: boolean } = Object(
    typeof entries === "object" && entries,
  );
  const keys = [Symbol.iterator, Symbol.asyncIterator, "getReader"];
  if (isList(entries)) {
    entries.forEach(claimBody);
    return Object.assign(new Feed(releasing(entries)), { list: entries });
  }
  // A retry with a closed reader would replace an archive with an empty one.
  const advice = source[IS_OVER]
    ? "the reader is closed; use readTar again"
    : !keys.some((key) => key in source) &&
      `give an array or an iterable; ${FROM_DISK}`;
  if (!advice) return new Feed(entries, cancelBody);
  throw new TypeError(`Cannot write these entries: ${advice}`);
}

/** An input whose body is got just once, since a getter may open a stream. */
export function withOneBody(input: TarInput): TarInput {
  if (!Object(input).__lookupGetter__?.("body")) return input;
  const { body } = input;
  return new Proxy(input, {
    get: (_, key) => key === "body" ? body : input[key as "path"],
  });
}

/** Takes hold of a body that must wait its turn. A getter is left until then. */
export function claimBody(input: TarInput): void {
  const own = (key: string): PropertyDescriptor | undefined =>
    Object.getOwnPropertyDescriptor(input ?? 0, key);
  claim(own("body")?.value ?? own("readable")?.value);
}

/** These entries' streams are open already, so closing cancels those that are left. */
function releasing(
  entries: TarInput[] | Set<TarInput>,
): IterableIterator<TarInput> {
  const left = entries.values();
  return {
    [Symbol.iterator]() {
      return this;
    },
    next: () => left.next(),
    return(reason: unknown) {
      for (const input of left) cancelBody(input, reason);
      return left.next();
    },
  };
}

/** Closes the stream or the file of an input that will not be written. */
export function cancelBody(input: TarInput, reason?: unknown): void {
  try {
    const { kind, value } = classify(bodyOf(input));
    if (kind === "deno-file") value.close();
    else if (kind === "stream") new Feed(value).close(reason);
    else if (kind === "content" && !isContent(value)) {
      new Feed(value.readable).close(reason);
    }
  } catch {
    // It is closed already, or someone else is reading it.
  }
}

/** The options that must be the entries' too. A list is checked before anything is written. */
export function sharedOptions(
  options: WriteOptions,
  list?: unknown,
): SharedOptions {
  const shared = new SharedOptions(options);
  if (shared.hasChoices && isList(list)) {
    const inputs = [...list];
    for (const input of inputs) checkInput(input, shared);
    shared.end(!inputs.some((input) => bodyOf(input)));
  }
  return shared;
}

/** Checks an input, before anything looks at it. */
export function checkInput(
  input: TarInput<unknown>,
  shared: SharedOptions,
): void {
  if (typeof input?.path !== "string") {
    const hint = typeof input === "string" ? `; ${FROM_DISK}` : "";
    throw new TypeError(`Cannot write an entry that has no "path"${hint}`);
  }
  const body = shared.hasChoices && bodyOf(input);
  if (isContent(body)) shared.see(body[PARENT]());
}

/** The body of an input. An entry from `readTar` or `openTar` is its own body. */
export function bodyOf(input: TarInput<unknown>): unknown {
  return input.body ?? (isContent(input) ? input : input.readable);
}

/** What an input stands for. */
export function typeOf({ type, path }: TarInput<unknown>): EntryType {
  return type ?? (path.endsWith("/") ? "directory" : "file");
}
