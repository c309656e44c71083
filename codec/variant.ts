import { GNU, GNU_MAGIC } from "../schema/gnu.ts";
import { BLOCK_SIZE, type Field, type RecordOf } from "../schema/layout.ts";
import { STAR, STAR_MAGIC } from "../schema/star.ts";
import { USTAR, USTAR_MAGIC } from "../schema/ustar.ts";
import { V7 } from "../schema/v7.ts";
import { isHeader, seal } from "./block.ts";
import {
  type Codec,
  createCodec,
  createReader,
  type LayoutReader,
} from "./codec.ts";
import { TarError } from "./error.ts";

/** A header block, field by field, in the layout that its `format` names. */
export type BlockVariant =
  | { format: "v7" } & RecordOf<typeof V7>
  | { format: "ustar" } & RecordOf<typeof USTAR>
  | { format: "gnu" } & RecordOf<typeof GNU>
  | { format: "star" } & RecordOf<typeof STAR>;

/** An entry's header as stored: a block, or a ustar block and PAX records. */
export type Variant =
  | BlockVariant
  | { format: "pax"; records: ReadonlyMap<string, string> }
    & RecordOf<typeof USTAR>;

/** The layout of a block. */
export type Dialect = BlockVariant["format"];

/** A reader for each layout. */
export interface Codecs {
  v7: LayoutReader<typeof V7>;
  ustar: LayoutReader<typeof USTAR>;
  gnu: LayoutReader<typeof GNU>;
  star: LayoutReader<typeof STAR>;
}

/** Makes the codecs that read text in a given code page. */
export function createCodecs(encoding?: string): Codecs {
  return {
    v7: createReader(V7, { encoding }),
    ustar: createReader(USTAR, { encoding }),
    gnu: createReader(GNU, { encoding }),
    star: createReader(STAR, { encoding }),
  };
}

/** The codecs for UTF-8. */
export const CODECS: Codecs = createCodecs();

/** The whole codecs, each made when {@link encodeHeader} first needs it. */
const ENCODERS: { [D in Dialect]?: Codec<typeof V7> } = {};

const SPACE = 0x20;
const [PREFIX_END, ATIME_END, CTIME_END] = [STAR.prefix, STAR.atime, STAR.ctime]
  .map((field) => ({
    ...field,
    offset: field.offset + field.width - 1,
    width: 1,
  }));

/** All that {@link dialectOf} looks at. */
export const DIALECT_FIELDS: readonly Field[] = [
  STAR.magic,
  STAR.version,
  STAR.trailer,
  PREFIX_END,
  ATIME_END,
  CTIME_END,
];

/** Tells a block's layout by its magic. */
export function dialectOf(block: Uint8Array): Dialect {
  const fields = CODECS.star.fields;
  const magic = fields.magic.read(block);
  if (magic === GNU_MAGIC.magic) {
    return fields.version.read(block) === GNU_MAGIC.version ? "gnu" : "ustar";
  }
  if (magic !== USTAR_MAGIC.magic) return "v7";
  const isStar = fields.trailer.read(block) === STAR_MAGIC.trailer ||
    // xustar has no trailer, but its times show: star ends them with a space.
    (block[ATIME_END.offset] === SPACE && block[CTIME_END.offset] === SPACE &&
      block[PREFIX_END.offset] === 0);
  return isStar ? "star" : "ustar";
}

/**
 * Parses the header block at the start of `bytes`, or throws `bad-checksum`.
 * The result narrows by `format`.
 *
 * ```ts
 * import { decodeHeader, encodeHeader } from "@tartan/tar/codec";
 * import { assertEquals } from "@std/assert";
 *
 * const block = encodeHeader({ format: "ustar", prefix: "src", name: "a.ts" });
 * const header = decodeHeader(block);
 * if (header.format === "ustar") assertEquals(header.prefix, "src");
 * // @ts-expect-error A GNU header has no prefix.
 * if (header.format === "gnu") header.prefix;
 * ```
 */
export function decodeHeader(bytes: Uint8Array): BlockVariant {
  const block = bytes.subarray(0, BLOCK_SIZE);
  if (!isHeader(block)) throw badChecksum(0);
  return variantOf(block) as BlockVariant;
}

/**
 * Makes one header block, with its magic and checksum. Fields that are left
 * out stay blank.
 *
 * ```ts
 * import { decodeHeader, encodeHeader } from "@tartan/tar/codec";
 * import { assertEquals } from "@std/assert";
 *
 * const block = encodeHeader({ format: "gnu", name: "big", size: 2 ** 40 });
 * assertEquals(decodeHeader(block).size, 2 ** 40);
 * ```
 */
export function encodeHeader(
  header: Partial<BlockVariant> & { format: BlockVariant["format"] },
): Uint8Array<ArrayBuffer> {
  const [layout, magic] = ({
    v7: [V7, {}],
    ustar: [USTAR, USTAR_MAGIC],
    gnu: [GNU, GNU_MAGIC],
    star: [STAR, STAR_MAGIC],
  } as const)[header.format];
  const codec = ENCODERS[header.format] ??= createCodec(layout as typeof V7, {
    base256: layout === GNU,
  });
  const block = codec.encode({ ...header, ...magic, checksum: undefined });
  seal(block);
  return block;
}

/** The variant of a block, under the PAX records that apply to it, if any. */
export function variantOf(
  block: Uint8Array,
  records?: ReadonlyMap<string, string>,
  codecs: Codecs = CODECS,
): Variant {
  const format = dialectOf(block);
  const variant = { format, ...codecs[format].decode(block) } as BlockVariant;
  if (!records) return variant;
  const prefix = "prefix" in variant ? variant.prefix : "";
  return { format: "pax", ...codecs.ustar.decode(block), prefix, records };
}

/** A block that should be a header is not one. */
export function badChecksum(offset: number): TarError {
  return new TarError(
    "bad-checksum",
    `Cannot read the header at byte ${offset}: its checksum is wrong, so the archive is damaged there`,
    { offset },
  );
}
