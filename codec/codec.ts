import type { Layout, RecordOf } from "../schema/layout.ts";
import { badHeader, quote, TarError } from "./error.ts";
import { type CodecOptions, type FieldCodec, KINDS } from "./kinds.ts";

/** Turns bytes into the typed record of a layout, and back. */
export interface Codec<L extends Layout> {
  /** The number of bytes that the layout covers. */
  readonly size: number;
  /** Each field on its own, for when a whole record is not needed. */
  readonly fields: {
    readonly [K in keyof RecordOf<L>]: FieldCodec<RecordOf<L>[K]>;
  };
  /** Reads every field. */
  decode(bytes: Uint8Array): RecordOf<L>;
  /** Writes the given fields and leaves the rest zero; throws `does-not-fit`. */
  encode(record: Partial<RecordOf<L>>): Uint8Array<ArrayBuffer>;
}

/**
 * Makes a typed codec of any table, your own included.
 *
 * ```ts
 * import { createCodec } from "@tartan/tar/codec";
 * import { assertEquals } from "@std/assert";
 *
 * const label = createCodec({
 *   title: { offset: 0, width: 12, kind: "text" },
 *   year: { offset: 12, width: 8, kind: "number" },
 * });
 * const bytes = label.encode({ title: "backup", year: 1979 });
 * const year: number = label.decode(bytes).year;
 * assertEquals(year, 1979);
 * ```
 */
export function createCodec<const L extends Layout>(
  layout: L,
  options: CodecOptions = {},
): Codec<L> {
  const fields: [string, FieldCodec<unknown>][] = [];
  let size = 0;
  for (const [name, field] of Object.entries(layout)) {
    size = Math.max(size, field.offset + field.width);
    if (field.kind === "unused") continue;
    fields.push([name, KINDS[field.kind](field, options)]);
  }
  return {
    size,
    fields: Object.fromEntries(fields) as Codec<L>["fields"],
    decode(bytes) {
      if (bytes.length < size) {
        throw badHeader(`it has ${bytes.length} bytes, not ${size}`);
      }
      const values = fields.map(([name, field]) => [name, field.read(bytes)]);
      return Object.fromEntries(values) as RecordOf<L>;
    },
    encode(record: Record<string, unknown>) {
      const bytes = new Uint8Array(size);
      for (const [name, field] of fields) {
        const value = record[name];
        if (value === undefined) continue;
        if (!field.fits(value)) {
          const { width } = layout[name];
          const why = `${quote(String(value))} does not fit its ${width} bytes`;
          throw new TarError("does-not-fit", `Cannot write ${name}: ${why}`);
        }
        field.write(bytes, value);
      }
      return bytes;
    },
  };
}
