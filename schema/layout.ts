/** Archives are made of blocks of this many bytes; a header is one block. */
export const BLOCK_SIZE = 512;

/** The value that each kind of field holds. */
export interface FieldValues {
  /** Text that ends at a NUL, or that fills the whole field. */
  text: string;
  /** Text that must leave room for its NUL. */
  terminated: string;
  /** Octal digits, or GNU's base-256. */
  number: number;
  /** Raw bytes. */
  bytes: Uint8Array;
}

/** Where a field lies, and how its bytes are read. */
export interface Field {
  /** The first byte, counted from the start of the table. */
  readonly offset: number;
  /** The number of bytes. */
  readonly width: number;
  /** What the field holds. `"unused"` bytes are declared, and hold nothing. */
  readonly kind: keyof FieldValues | "unused";
}

/** A table of fields, by name. */
export type Layout = Readonly<Record<string, Field>>;

/** The record that a layout describes: a typed value for each used field. */
export type RecordOf<L extends Layout> = {
  -readonly [K in keyof L as L[K]["kind"] extends "unused" ? never : K]:
    FieldValues[Exclude<L[K]["kind"], "unused">];
};
