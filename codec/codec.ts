import type { Field, FieldValues, Layout, RecordOf } from "../schema/layout.ts";
import { badHeader, quote, TarError } from "./error.ts";
import {
  type CodecOptions,
  type FieldCodec,
  type FieldReader,
  type FieldWriter,
  READERS,
  WRITERS,
} from "./kinds.ts";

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
  const reader = createReader(layout, options);
  const writers = createWriters(layout, options) as Record<
    string,
    FieldWriter<unknown>
  >;
  const fields = Object.entries(reader.fields as object)
    .map(([name, field]) => [name, { ...field, ...writers[name] }]);
  return {
    ...reader,
    fields: Object.fromEntries(fields),
    encode(record: Record<string, unknown>) {
      const bytes = new Uint8Array(reader.size);
      for (const [name, field] of Object.entries(writers)) {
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

/** The half of a codec that reads. */
export interface LayoutReader<L extends Layout>
  extends Pick<Codec<L>, "size" | "decode"> {
  readonly fields: { [K in keyof RecordOf<L>]: FieldReader<RecordOf<L>[K]> };
}

export function createReader<const L extends Layout>(
  layout: L,
  options: CodecOptions = {},
): LayoutReader<L> {
  const fields = fieldsOf<FieldReader<unknown>>(layout, READERS, options);
  const size = Math.max(
    0,
    ...Object.values(layout).map((it) => it.offset + it.width),
  );
  return {
    size,
    fields: Object.fromEntries(fields) as LayoutReader<L>["fields"],
    decode(bytes) {
      if (bytes.length < size) {
        throw badHeader(`it has ${bytes.length} bytes, not ${size}`);
      }
      const values = fields.map(([name, field]) => [name, field.read(bytes)]);
      return Object.fromEntries(values) as RecordOf<L>;
    },
  };
}

/** The fields of the half that writes. */
export function createWriters<const L extends Layout>(
  layout: L,
  options: CodecOptions = {},
): { [K in keyof RecordOf<L>]: FieldWriter<RecordOf<L>[K]> } {
  return Object.fromEntries(
    fieldsOf<unknown>(layout, WRITERS, options),
  ) as never;
}

function fieldsOf<T>(
  layout: Layout,
  kinds: Record<keyof FieldValues, (field: Field, options: CodecOptions) => T>,
  options: CodecOptions,
): [string, T][] {
  return Object.entries(layout).flatMap(([name, field]) =>
    field.kind === "unused" ? [] : [[name, kinds[field.kind](field, options)]]
  );
}
