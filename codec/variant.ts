import { type Dialect, DIALECTS } from "../schema/dialects.ts";
import { BLOCK_SIZE, type RecordOf } from "../schema/layout.ts";
import type { USTAR } from "../schema/ustar.ts";
import type { V7_FIELDS } from "../schema/v7.ts";
import { isHeader, seal } from "./block.ts";
import { type Codec, createCodec, type Optional } from "./codec.ts";
import { dialectOf, type DialectReaders, UTF8_READERS } from "./dialect.ts";
import { TarError } from "./error.ts";

/** A header block, field by field, in the layout that its `format` names. */
export type BlockVariant = {
  [D in Dialect]: { format: D } & RecordOf<typeof DIALECTS[D]["layout"]>;
}[Dialect];

/** An entry's header as stored: a block, or a ustar block and PAX records. */
export type Variant =
  | BlockVariant
  | { format: "pax"; records: ReadonlyMap<string, string> }
    & RecordOf<typeof USTAR>;

/**
 * A cache of each dialect's codec. {@link encodeHeader} creates a codec on
 * first use.
 */
const ENCODERS: Partial<Record<Dialect, Codec<typeof V7_FIELDS>>> = {};

/**
 * Parses the header block at the start of `bytes`, or throws `bad-checksum`.
 * The result is a union type: check `format` to narrow it.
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
 * Encodes one header block, with its magic and checksum. Omitted fields are
 * filled with NULs.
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
  header: Optional<BlockVariant> & { format: BlockVariant["format"] },
): Uint8Array<ArrayBuffer> {
  const { layout, magic, base256 } = DIALECTS[header.format];
  const codec = ENCODERS[header.format] ??
    createCodec(layout as typeof V7_FIELDS, { base256 });
  ENCODERS[header.format] = codec;
  const block = codec.encode({ ...header, ...magic, checksum: undefined });
  seal(block);
  return block;
}

/**
 * Decodes a header block into a `Variant`. If the entry has PAX `records`, the
 * result has format "pax" and includes them.
 */
export function variantOf(
  block: Uint8Array,
  records?: ReadonlyMap<string, string>,
  readers: DialectReaders = UTF8_READERS,
): Variant {
  const format = dialectOf(block);
  const own = readers[format].decode(block);
  if (!records) return { format, ...own } as BlockVariant;
  // PAX records may precede a block of any dialect, but a "pax" variant always
  // has ustar's fields. A field that the block lacks gets a blank value.
  const blank = readers.ustar.decode(new Uint8Array(BLOCK_SIZE));
  const fields = Object.entries(blank)
    .map(([name, value]) => [name, own[name as "name"] ?? value]);
  return { format: "pax", ...Object.fromEntries(fields), records };
}

/** The error for a block that should be a header, and has a wrong checksum. */
export function badChecksum(offset: number): TarError {
  return new TarError(
    "bad-checksum",
    `Cannot read the header at byte ${offset}: its checksum is wrong, so the archive is damaged there`,
    { offset },
  );
}
