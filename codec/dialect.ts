// Joins the list of dialects with the codec: which dialect a block is in, and
// the readers of that dialect's fields.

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

/** Makes an object that has one value for each dialect. */
export function perDialect<T>(
  make: (definition: DialectDefinition, name: Dialect) => T,
): Record<Dialect, T> {
  const pairs = Object.entries(DIALECTS).map((
    [name, definition],
  ) => [name, make(definition, name as Dialect)]);
  return Object.fromEntries(pairs);
}

/** Makes readers that decode text in a code page, or else as UTF-8. */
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

/** Longest first, since star's signature contains ustar's. */
const SIGNATURES: Signature[] = Object.values(perDialect(signatureOf))
  .sort((a, b) => b.bytes.length - a.bytes.length);

function matches(block: Uint8Array, { offsets, bytes }: Signature): boolean {
  // Dialects differ most in their last bytes.
  for (let i = bytes.length - 1; i >= 0; i--) {
    if (block[offsets[i]] !== bytes[i]) return false;
  }
  return true;
}

/** Tells a block's dialect by its magic. */
export function dialectOf(block: Uint8Array): Dialect {
  let i = 0;
  while (!matches(block, SIGNATURES[i])) i++;
  const { dialect } = SIGNATURES[i];
  if (dialect === "ustar" || (dialect === "v7" && hasOddVersion(block))) {
    return isXustar(block) ? "star" : "ustar";
  }
  return dialect;
}

/** Some writers put ustar's magic, or GNU's, before a version of their own. */
function hasOddVersion(block: Uint8Array): boolean {
  const magic = UTF8_READERS.ustar.fields.magic!.read(block);
  return magic === USTAR_MAGIC.magic || magic === GNU_MAGIC.magic;
}

const SPACE = 0x20;

/** star's xustar format has no trailer, but it ends both of its times with a space. */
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
