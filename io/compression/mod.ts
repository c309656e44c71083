/**
 * Plug-ins that read xz and bzip2. `extract` and the command have them already.
 *
 * ```ts
 * import { detectTar } from "@tartan/tar";
 * import { bzip2, xz } from "@tartan/tar/compression";
 * import { assertEquals } from "@std/assert";
 *
 * const file = await Deno.open("fixtures/gnu.tar.xz");
 * const found = await detectTar(file, { plugins: [xz, bzip2] });
 * assertEquals(found, { format: "gnu", compression: "xz" });
 * ```
 *
 * @module
 */

export { bzip2 } from "./bzip2.ts";
export { xz } from "./xz.ts";
