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
  /**
   * A codec for each field, to read or write one field without the whole
   * record.
   */
  readonly fields: {
    readonly [K in keyof RecordOf<L>]: FieldCodec<RecordOf<L>[K]>;
  };
  /** Reads every field. */
  decode(bytes: Uint8Array): RecordOf<L>;
  /** Writes the given fields and leaves the rest zero; throws `does-not-fit`. */
  encode(record: Optional<RecordOf<L>>): Uint8Array<ArrayBuffer>;
}

/**
 * Creates a typed codec for a layout. The layout can be your own table.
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
  const readers = reader.fields as Record<string, FieldReader<unknown>>;
  const writers = mapFields<FieldWriter<unknown>>(layout, WRITERS, options);
  const fields = writers.map((
    [name, writer],
  ): [string, FieldCodec<unknown>] => [
    name,
    { ...readers[name], ...checkedWriter(name, layout[name], writer) },
  ]);
  return {
    ...reader,
    fields: Object.fromEntries(fields) as Codec<L>["fields"],
    encode(record: Record<string, unknown>) {
      const bytes = new Uint8Array(reader.size);
      const given = fields.filter(([name]) => record[name] !== undefined);
      checkApart(layout, given.map(([name]) => name));
      for (const [name, field] of given) field.write(bytes, record[name]);
      return bytes;
    },
  };
}

/**
 * Wraps a field writer so that it checks the value and clears the field before
 * writing. Bytes outside the field are not changed.
 */
function checkedWriter<T>(
  name: string,
  { offset, width }: Field,
  { fits, write }: FieldWriter<T>,
): FieldWriter<T> {
  return {
    fits,
    write(bytes, value) {
      if (!fits(value)) {
        const shown = quote(String(value));
        throw cannotWriteField(
          name,
          `${shown} does not fit its ${width} bytes, or its encoding`,
        );
      }
      if (bytes.length < offset + width) {
        throw new RangeError(`Cannot write ${name} into ${bytes.length} bytes`);
      }
      // Copy the value first, since it may be a view of the bytes that we
      // clear.
      const copy = value instanceof Uint8Array ? new Uint8Array(value) : value;
      write(bytes.fill(0, offset, offset + width), copy as T);
    },
  };
}

/**
 * Throws if any of the named fields overlap. A layout may define overlapping
 * fields, but one record may set only one of them.
 */
function checkApart(layout: Layout, names: string[]): void {
  names.sort((a, b) => layout[a].offset - layout[b].offset);
  for (let i = 1; i < names.length; i++) {
    const before = layout[names[i - 1]];
    if (before.offset + before.width <= layout[names[i]].offset) continue;
    throw cannotWriteField(names[i], `it overlaps ${names[i - 1]}; give one`);
  }
}

function cannotWriteField(name: string, why: string): TarError {
  return new TarError("does-not-fit", `Cannot write ${name}: ${why}`);
}

/** The reading functions of a codec. */
export interface LayoutReader<L extends Layout>
  extends Pick<Codec<L>, "size" | "decode"> {
  readonly fields: { [K in keyof RecordOf<L>]: FieldReader<RecordOf<L>[K]> };
}

export function createReader<const L extends Layout>(
  layout: L,
  options: CodecOptions = {},
): LayoutReader<L> {
  const fields = mapFields<FieldReader<unknown>>(layout, READERS, options);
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

/** Creates a writer for each field of a layout. */
export function createWriters<const L extends Layout>(
  layout: L,
  options: CodecOptions = {},
): { [K in keyof RecordOf<L>]: FieldWriter<RecordOf<L>[K]> } {
  return Object.fromEntries(
    mapFields<unknown>(layout, WRITERS, options),
  ) as never;
}

function mapFields<T>(
  layout: Layout,
  kinds: Record<keyof FieldValues, (field: Field, options: CodecOptions) => T>,
  options: CodecOptions,
): [string, T][] {
  return Object.entries(layout).flatMap(([name, field]) =>
    field.kind === "unused" ? [] : [[name, kinds[field.kind](field, options)]]
  );
}

/** Like `Partial`, but a field may also be given as `undefined`. */
export type Optional<T> = { [Name in keyof T]?: T[Name] | undefined };
