/**
 * The API of `@std/tar`, implemented with Tartan's reader and writer. To
 * switch, map `"@std/tar"` to `"jsr:@tartan/tar/std"` in your import map. Your
 * code can then also read long names, PAX records, sparse files, gzip and zstd.
 *
 * ```ts
 * import { TarStream, type TarStreamInput, UntarStream } from "@tartan/tar/std";
 * import { assertEquals } from "@std/assert";
 *
 * const entries = ReadableStream.from<TarStreamInput>([{ type: "directory", path: "docs/" }])
 *   .pipeThrough(new TarStream())
 *   .pipeThrough(new UntarStream());
 * for await (const entry of entries) assertEquals(entry.path, "docs/");
 * ```
 *
 * @module
 */

export * from "./tar_stream.ts";
export * from "./untar_stream.ts";
