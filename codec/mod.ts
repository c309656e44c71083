/**
 * The tar format without any IO: a generic codec for any table of fields, and functions
 * that encode and decode one header or one set of PAX records. All are synchronous.
 *
 * ```ts
 * import { createCodec, encodeHeader } from "@tartan/tar/codec";
 * import { USTAR } from "@tartan/tar/schema";
 * import { assertEquals } from "@std/assert";
 *
 * const block = encodeHeader({ format: "ustar", name: "a.txt", uid: 1000 });
 * assertEquals(createCodec(USTAR).fields.uid.read(block), 1000);
 * ```
 *
 * @module
 */

export { checksum, seal } from "./block.ts";
export { type Codec, createCodec, type Optional } from "./codec.ts";
export type { CodecOptions, FieldCodec } from "./kinds.ts";
export { decodePax, encodePax } from "./pax.ts";
export {
  type BlockVariant,
  decodeHeader,
  encodeHeader,
  type Variant,
} from "./variant.ts";
