// Implements an entry's `with` method. Each change is either applied or causes
// an error. No change is silently ignored.

import { quote } from "../../codec/error.ts";
import type { TarMetadata } from "../../codec/header.ts";
import { keysOf } from "../../codec/keys.ts";
import { copyHeader, EXACT, override } from "../../codec/overrides.ts";
import { decodeText } from "../../codec/text.ts";
import { dateOf } from "../../codec/time.ts";
import { readXattrs } from "../../codec/xattrs.ts";
import {
  type EntryChanges,
  type Lineage,
  type TarBody,
  type TarInput,
  toMap,
} from "./tar_input.ts";

/**
 * The fields that `with` accepts. For a "required" field, `undefined` means no
 * change. For an "optional" field, `undefined` removes the value.
 */
// deno-fmt-ignore
const FIELDS: Record<keyof (EntryChanges & Lineage), "required" | "optional"> = {
  path: "required", type: "required", size: "required", body: "required",
  mode: "required", uid: "required", gid: "required", uname: "required", gname: "required",
  linkPath: "required", mtime: "required", mtimeNs: "required",
  devMajor: "required", devMinor: "required", format: "required",
  atime: "optional", atimeNs: "optional", ctime: "optional", ctimeNs: "optional",
  pax: "optional", xattrs: "optional", sparse: "optional",
  offset: "optional", dataOffset: "optional", inode: "optional", original: "optional",
  changes: "optional",
};

/** Implements `with`. `content` is the entry's own content. */
export function withChanges(
  entry: TarMetadata,
  content: TarBody | undefined,
  changes: EntryChanges,
): TarInput {
  if (typeof changes !== "object" || changes === null) {
    throw new TypeError(
      "Cannot change an entry: give with() an object of fields",
    );
  }
  const given = definedChanges(entry, changes);
  const changed: EntryChanges & Lineage = copyHeader(entry);
  const losesContent = entry.type === "file" &&
    (given.type ?? "file") !== "file";
  changed.body = losesContent ? undefined : content;
  if (losesContent || "body" in given && given.body !== content) {
    changed.size = changed.sparse = undefined;
  }
  if (given.pax) applyNewRecords(changed, entry, given.pax);
  for (
    const [time, exact] of Object.entries(EXACT) as [
      keyof typeof EXACT,
      "mtimeNs",
    ][]
  ) {
    if (time in given) changed[exact] = undefined;
    if (given[exact] !== undefined) changed[time] = dateOf(given[exact]);
  }
  return Object.assign(changed, given, {
    original: entry,
    changes: given,
  }) as TarInput;
}

/**
 * Returns the changes, without the `undefined` values that mean no change.
 * Throws for a key that is not a field.
 */
function definedChanges(
  { path }: TarMetadata,
  changes: EntryChanges,
): EntryChanges {
  const given: EntryChanges = {};
  const inherited = (): string[] =>
    Object.keys(FIELDS).filter((key) => key in changes);
  for (const key of keysOf(changes, inherited)) {
    const value: unknown = Reflect.get(changes, key);
    const kind = Object.hasOwn(FIELDS, key)
      ? FIELDS[key as keyof typeof FIELDS]
      : undefined;
    if (value === undefined && kind !== "optional") continue;
    if (!kind) {
      const advice = 'use a field of the header, or "body" for content';
      throw new TypeError(
        `Cannot change the ${quote(key)} of ${quote(path)}: ${advice}`,
      );
    }
    Reflect.set(given, key, value);
  }
  return given;
}

/**
 * Copies each new or changed PAX record into its header field. The writer
 * prefers a field to its record, so the record alone would have no effect.
 */
function applyNewRecords(
  changed: EntryChanges,
  entry: TarMetadata,
  pax: NonNullable<EntryChanges["pax"]>,
): void {
  const records = new Map(
    [...toMap(pax) ?? []].filter(([keyword, value]) =>
      value !== entry.pax?.get(keyword)
    ),
  );
  const refuse = (why: string): never => {
    throw new TypeError(`Cannot change ${quote(entry.path)}: ${why}`);
  };
  const warn = (): never => refuse("a time in its pax is not valid");
  const context = { offset: 0, decode: decodeText, warn };
  for (const [keyword, value] of records) {
    if (typeof value !== "string") {
      refuse(`its PAX record ${quote(keyword)} must be a string`);
    }
    override(changed as Partial<TarMetadata>, keyword, value, context);
  }
  const xattrs = readXattrs(records);
  if (xattrs) changed.xattrs = new Map([...entry.xattrs ?? [], ...xattrs]);
}
