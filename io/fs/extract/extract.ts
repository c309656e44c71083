import type { TarMetadata } from "../../../codec/header.ts";
import * as formats from "../../compression/mod.ts";
import { Reader } from "../../read/reader.ts";
import { openSource, type TarSource } from "../../source/source.ts";
import { Content, PARENT, type TarContent } from "../../stream/content.ts";
import { Feed } from "../../stream/feed.ts";
import { readPath } from "../file_source.ts";
import { extractEntries } from "./entries.ts";
import { Job } from "./job.ts";
import type { ExtractOptions, ExtractReport } from "./options.ts";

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
  const input = typeof source === "string"
    ? readPath(source)
    : openSource(source);
  try {
    const job = new Job(directory, options);
    const plugins = [...options.plugins ?? [], ...Object.values(formats)];
    const reader = new Reader(input, { ...options, plugins });
    return await extractEntries(job, new Feed(reader));
  } catch (error) {
    await input.close(error);
    throw error;
  }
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
  const archive = entry instanceof Content ? entry[PARENT]() : undefined;
  const job = new Job(directory, options);
  return await extractEntries(job, new Feed([entry]), archive);
}
