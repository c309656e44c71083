// Rejects inputs that could be written without an error, but not as the user
// intended. For example, content under a key other than `body` would produce an
// empty file.

import { quote } from "../../codec/error.ts";
import { type EntryType, isDevice } from "../../codec/header.ts";
import { readXattrs } from "../../codec/xattrs.ts";
import { isBlob, isBytes } from "../stream/bytes.ts";
import { Content } from "../stream/content.ts";
import { type TarInput, toMap } from "../stream/tar_input.ts";

const CONTENT_KEYS =
  /^(file)?(body|contents?|data|text|string|bytes|buf(fer)?|stream|blob|source|src|value|payload|file|code|json|html|raw|base64)$/i;
const LINK_KEYS = /^(link(path|name|target)?|target)$/i;
/** A stream, an entry, an open file or a response has one of these properties. */
const READERS = [Symbol.asyncIterator, "readable", "bodyUsed"];

/** Throws a `TypeError` if the input looks like a mistake by the user. */
export function checkForMistakes(
  input: TarInput<unknown>,
  type: EntryType,
  content: unknown,
): void {
  if (type === "file" && content === undefined) checkEmptyFile(input);
  if (type === "file" && content instanceof Content) {
    checkBodyType(input, content);
  }
  if (isDevice(type) && ("devmajor" in input || "devminor" in input)) {
    throw mistake(input, "give its numbers as devMajor and devMinor");
  }
  if (input.xattrs && input.pax && input.offset === undefined) {
    checkXattrs(input);
  }
}

function checkEmptyFile(input: TarInput<unknown>): void {
  for (const [key, value] of Object.entries(input)) {
    // Skip `original`, which `with` sets to the entry that it was called on.
    if (key === "original") continue;
    const advice = adviceOnKey(key, value, input.type !== undefined);
    if (advice) throw mistake(input, `it has ${quote(key)}, but ${advice}`);
  }
}

function adviceOnKey(
  key: string,
  value: unknown,
  hasType: boolean,
): string | undefined {
  if (value === undefined || value === null || value === "") return;
  const isContent = CONTENT_KEYS.test(key) || isBytes(value) || isBlob(value) ||
    (typeof value === "object" && READERS.some((name) => name in value));
  if (isContent) return 'its content must be under "body"';
  if (hasType) return;
  // `isFile` comes from @std/fs's `walk`, and `header` from @std/tar's reader.
  if (key === "isFile") return "no body; use readTree for files on disk";
  if (LINK_KEYS.test(key) || (key === "header" && Object(value).linkname)) {
    return 'a link needs type "symlink" or "hardlink", and linkPath';
  }
}

/** Refuses a directory or a link as the body of a file. */
function checkBodyType({ path }: TarInput<unknown>, content: object): void {
  const { type = "file" } = content as TarInput;
  if (type === "file") return;
  const why = `its body is a ${type}; give entry.with({ path })`;
  throw new TypeError(`Cannot write ${quote(path)} as a file: ${why}`);
}

/**
 * Throws if `pax` has an extended attribute that `xattrs` lacks. `xattrs`
 * replaces all attribute records, so that attribute would be lost.
 */
function checkXattrs(input: TarInput<unknown>): void {
  const given = toMap(input.xattrs!);
  const recorded = readXattrs(toMap(input.pax!) ?? new Map()) ?? [];
  for (const [name] of recorded) {
    if (given?.has(name)) continue;
    throw mistake(
      input,
      `its pax has the attribute ${quote(name)}; move that to xattrs`,
    );
  }
}

function mistake({ path }: TarInput<unknown>, why: string): TypeError {
  return new TypeError(`Cannot write ${quote(path)}: ${why}`);
}
