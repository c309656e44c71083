/**
 * The layouts of tar headers, as tables of offsets and widths. All reading and writing
 * in Tartan uses these tables.
 *
 * ```ts
 * import { USTAR } from "@tartan/tar/schema";
 * import { assertEquals } from "@std/assert";
 *
 * assertEquals(USTAR.prefix, { offset: 345, width: 155, kind: "text" });
 * ```
 *
 * @module
 */

export * from "./layout.ts";
export * from "./v7.ts";
export * from "./ustar.ts";
export * from "./gnu.ts";
export * from "./star.ts";
export * from "./dialects.ts";
export * from "./type_flags.ts";
export * from "./pax.ts";
