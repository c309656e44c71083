/** Archives are made of blocks of this many bytes; a header is one block. */
export const BLOCK_SIZE = 512;

/** The JavaScript type of the value for each kind of field. */
export interface FieldValues {
  /** Text that ends at a NUL, or that fills the whole field. */
  text: string;
  /** Text that must end with a NUL, so it cannot fill the whole field. */
  terminated: string;
  /** Octal digits, or GNU's base-256. */
  number: number;
  /** Raw bytes. */
  bytes: Uint8Array;
}

/** The position of a field, and how its bytes are interpreted. */
export interface Field {
  /** The offset of the field's first byte from the start of the layout. */
  readonly offset: number;
  /** The number of bytes. */
  readonly width: number;
  /**
   * The type of the field's value. An `"unused"` field, such as padding, is
   * never read or written.
   */
  readonly kind: keyof FieldValues | "unused";
}

/** A table of fields, by name. */
export type Layout = Readonly<Record<string, Field>>;

/** The record that a layout describes: a typed value for each used field. */
export type RecordOf<L extends Layout> = {
  -readonly [K in keyof L as L[K]["kind"] extends "unused" ? never : K]:
    FieldValues[Exclude<L[K]["kind"], "unused">];
};
