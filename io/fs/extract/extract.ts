import type { TarMetadata } from "../../../codec/header.ts";
import { bzip2, xz } from "../../compression/mod.ts";
import type { TarContent } from "../../stream/content.ts";
import { Reader } from "../../read/reader.ts";

import { type TarSource, toChunks } from "../../source/source.ts";
import type { ExtractOptions, ExtractReport } from "./job.ts";
import { Extractor } from "./entries.ts";
import { fileChunks } from "../file_source.ts";

/**
 * Extracts an archive into a directory, which is made if need be, and never
 * writes outside it. The source is a file's path or anything that `readTar`
 * takes: plain, or compressed with gzip, zstd, xz or bzip2.
 *
 * ```ts
 * import { extract } from "@tartan/tar/fs";
 * import { assertEquals } from "@std/assert";
 *
 * const out = await Deno.makeTempDir();
 * await extract("fixtures/gnu.tar.xz", out, { strip: 1 });
 * assertEquals(await Deno.readTextFile(`${out}/hello.txt`), "hello\n");
 * await Deno.remove(out, { recursive: true });
 * ```
 */
export async function extract(
  source: TarSource | string,
  directory: string,
  options: ExtractOptions = {},
): Promise<ExtractReport> {
  const extractor = new Extractor(directory, options);
  const plugins = [...options.plugins ?? [], xz, bzip2];
  // Another's plug-in may hold on to a chunk while it asks for the next.
  const reuse = plugins.every((plugin) => plugin === xz || plugin === bzip2);
  const chunks = typeof source === "string"
    ? fileChunks(source, reuse)
    : toChunks(source);
  const reader = new Reader(chunks, { ...options, plugins }, true);
  // Where the size is unknown, the best guess is that half is left.
  const { size } = chunks;
  return await extractor.run(reader, () => size ? reader.consumed / size : 0.5);
}

/**
 * Extracts one entry, under the rules of {@link extract}. A directory gets its
 * mode and time at once, so extract it after what it holds.
 *
 * ```ts
 * import { openTar } from "@tartan/tar";
 * import { extractEntry, fileSource } from "@tartan/tar/fs";
 * import { assertEquals } from "@std/assert";
 *
 * const out = await Deno.makeTempDir();
 * const archive = await openTar(fileSource("fixtures/gnu.tar"));
 * const entry = await archive.get("tree/hello.txt");
 * assertEquals((await extractEntry(entry!, out)).files, 1);
 * await Deno.remove(out, { recursive: true });
 * ```
 */
export async function extractEntry(
  entry: TarMetadata & TarContent,
  directory: string,
  options: Omit<ExtractOptions, "members"> = {},
): Promise<ExtractReport> {
  return await new Extractor(directory, options).run([entry]);
}
