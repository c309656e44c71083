// Accepts entries in the shape of @std/tar, and rejects a misnamed key that
// would silently write an empty file.

import { quote } from "../../codec/error.ts";
import { isBlob, isBytes } from "../stream/bytes.ts";
import type { TarInput } from "./input.ts";

/** An input with the fields that @std/tar has under other names. Ours win. */
export function fromStd<T extends TarInput<unknown>>(input: T): T {
  const { options, linkname } = input;
  if (options === undefined && linkname === undefined) return input;
  const { mode, uid, gid, mtime, uname, gname } = options ?? {};
  const theirs = {
    ...{ mode, uid, gid, uname, gname, linkPath: linkname },
    mtime: typeof mtime === "number" ? new Date(mtime * 1000) : mtime,
  };
  const ours = Object.entries(input).filter(([, value]) => value !== undefined);
  return { ...theirs, ...Object.fromEntries(ours) } as unknown as T;
}

const CONTENT_KEYS =
  /^(file)?(body|contents?|data|text|string|bytes|buf(fer)?|stream|blob|source|src|value|payload|file|code|json|html|raw|base64)$/i;
const LINK_KEYS = /^(link(path|name|target)?|target)$/i;
/** What a stream, an entry, an open file or a response has. */
const READERS = [Symbol.asyncIterator, "readable", "bodyUsed"];

/** Refuses a file with no body whose content, or link target, is under another key. */
export function checkEmptyFile(input: TarInput<unknown>): void {
  for (const [key, value] of Object.entries(input)) {
    const advice = mistakeIn(key, value, input.type !== undefined);
    if (!advice) continue;
    throw new TypeError(
      `Cannot write ${quote(input.path)}: it has ${quote(key)}, but ${advice}`,
    );
  }
}

function mistakeIn(
  key: string,
  value: unknown,
  hasType: boolean,
): string | undefined {
  if (value === undefined || value === null || value === "") return;
  const isContent = CONTENT_KEYS.test(key) || isBytes(value) || isBlob(value) ||
    (typeof value === "object" && READERS.some((name) => name in value));
  if (isContent) return 'its content must be under "body"';
  if (hasType) return;
  // As @std/fs's `walk` and @std/tar's reader give them.
  if (key === "isFile") return "no body; use readTree for files on disk";
  if (LINK_KEYS.test(key) || (key === "header" && Object(value).linkname)) {
    return 'a link needs type "symlink" or "hardlink", and linkPath';
  }
}

/** Refuses a directory or a link as the body of a file. */
export function checkBodyType({ path }: TarInput<unknown>, body: object): void {
  const { type = "file" } = body as TarInput;
  if (type === "file") return;
  const why = `its body is a ${type}; give { ...entry, path, body: entry }`;
  throw new TypeError(`Cannot write ${quote(path)} as a file: ${why}`);
}
