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
  /^(file)?(body|contents?|data|text|string|bytes|buf(fer)?|stream|blob|source|src|value|payload|file)$/i;
const LINK_KEYS = /^(link(path|name|target)?|target)$/i;

/** Refuses a file with no body whose content, or link target, is under another key. */
export function checkEmptyFile(input: TarInput<unknown>): void {
  for (const [key, value] of Object.entries(input)) {
    if (value === undefined || value === null || value === "") continue;
    const isContent = CONTENT_KEYS.test(key) || isBytes(value) ||
      isBlob(value) ||
      (typeof value === "object" && Symbol.asyncIterator in value);
    const isTarget = input.type === undefined && LINK_KEYS.test(key);
    if (!isContent && !isTarget) continue;
    const advice = isTarget
      ? 'a link needs type "symlink" or "hardlink", and linkPath'
      : 'its content must be under "body"';
    throw new TypeError(
      `Cannot write ${quote(input.path)}: it has ${quote(key)}, but ${advice}`,
    );
  }
}
