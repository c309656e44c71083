// Detects the dialect of a header block, and provides the field readers for
// each dialect.

import {
  type Dialect,
  type DialectDefinition,
  DIALECTS,
} from "../schema/dialects.ts";
import { GNU_MAGIC } from "../schema/gnu.ts";
import type { Field, RecordOf } from "../schema/layout.ts";
import { STAR } from "../schema/star.ts";
import { type USTAR, USTAR_MAGIC } from "../schema/ustar.ts";
import type { V7_FIELDS } from "../schema/v7.ts";
import { createReader } from "./codec.ts";
import type { FieldReader, FieldWriter } from "./kinds.ts";

/** The fields that all dialects have, and those that only some have. */
type KnownFields =
  & RecordOf<typeof V7_FIELDS>
  & Partial<RecordOf<typeof USTAR> & Record<"atime" | "ctime", number>>;

/** A dialect's fields, each as a reader or a writer. */
export type FieldsAs<Half extends "reader" | "writer"> = {
  [Name in keyof KnownFields]: Half extends "reader"
    ? FieldReader<NonNullable<KnownFields[Name]>>
    : FieldWriter<NonNullable<KnownFields[Name]>>;
};

/** Reads the blocks of one dialect. */
export interface DialectReader {
  readonly fields: FieldsAs<"reader">;
  decode(block: Uint8Array): KnownFields;
}

/** A reader for each dialect. */
export type DialectReaders = Record<Dialect, DialectReader>;

/** Creates an object that has one value for each dialect. */
export function perDialect<T>(
  make: (definition: DialectDefinition, name: Dialect) => T,
): Record<Dialect, T> {
  const pairs = Object.entries(DIALECTS).map((
    [name, definition],
  ) => [name, make(definition, name as Dialect)]);
  return Object.fromEntries(pairs);
}

/** Creates readers that decode text in the given encoding, UTF-8 by default. */
export function createDialectReaders(encoding?: string): DialectReaders {
  return perDialect(({ layout }) =>
    createReader(layout as typeof V7_FIELDS, { encoding })
  );
}

/** The readers for UTF-8. */
export const UTF8_READERS: DialectReaders = createDialectReaders();

/** The bytes that mark a dialect, and the offset of each. */
interface Signature {
  dialect: Dialect;
  offsets: number[];
  bytes: number[];
}

function signatureOf(
  { layout, magic }: DialectDefinition,
  dialect: Dialect,
): Signature {
  const signature: Signature = { dialect, offsets: [], bytes: [] };
  for (const [name, text] of Object.entries(magic)) {
    const { offset, width } = layout[name];
    for (const [i, character] of [...`${text}\0`.slice(0, width)].entries()) {
      signature.offsets.push(offset + i);
      signature.bytes.push(character.charCodeAt(0));
    }
  }
  return signature;
}

/**
 * Sorted longest first, because a star header matches ustar's shorter signature
 * too.
 */
const SIGNATURES: Signature[] = Object.values(perDialect(signatureOf))
  .sort((a, b) => b.bytes.length - a.bytes.length);

function matches(block: Uint8Array, { offsets, bytes }: Signature): boolean {
  // Compare from the end, where the signatures differ most.
  for (let i = bytes.length - 1; i >= 0; i--) {
    if (block[offsets[i]] !== bytes[i]) return false;
  }
  return true;
}

/** Detects a block's dialect from its magic bytes. */
export function dialectOf(block: Uint8Array): Dialect {
  let i = 0;
  while (!matches(block, SIGNATURES[i])) i++;
  const { dialect } = SIGNATURES[i];
  if (dialect === "ustar" || (dialect === "v7" && hasOddVersion(block))) {
    return isXustar(block) ? "star" : "ustar";
  }
  return dialect;
}

/**
 * Whether the `magic` field is ustar's or GNU's, whatever `version` holds. Some
 * writers use a non-standard version.
 */
function hasOddVersion(block: Uint8Array): boolean {
  const magic = UTF8_READERS.ustar.fields.magic!.read(block);
  return magic === USTAR_MAGIC.magic || magic === GNU_MAGIC.magic;
}

const SPACE = 0x20;

/**
 * Detects star's xustar format. It has no "tar" trailer, but its `atime` and
 * `ctime` fields both end with a space.
 */
function isXustar(block: Uint8Array): boolean {
  return lastByte(block, STAR.atime) === SPACE &&
    lastByte(block, STAR.ctime) === SPACE && lastByte(block, STAR.prefix) === 0;
}

function lastByte(block: Uint8Array, { offset, width }: Field): number {
  return block[offset + width - 1];
}

/** The readers of a block's fields, with UTF-8 for the text fields. */
export function fieldsOf(block: Uint8Array): FieldsAs<"reader"> {
  return UTF8_READERS[dialectOf(block)].fields;
}
