import type { TarMetadata } from "../../../codec/header.ts";
import { takeOptions } from "../../options/take_options.ts";
import { closing } from "../../runtime/abort.ts";
import type { TarSource } from "../../source/input.ts";
import { Content, type TarContent } from "../../stream/content.ts";
import type { Origin } from "../../stream/entry_source.ts";
import type { TarInputs } from "../../stream/tar_input.ts";
import { Entries } from "../../write/entries.ts";
import { ArchiveSource, withAllCompressions } from "../job/archive_source.ts";
import { toPath } from "../system/paths.ts";
import { supplyArchive } from "./archive_supply.ts";
import { supplyEntries } from "./entry_supply.ts";
import { extractTo } from "./extraction.ts";
import type {
  ExtractEntriesOptions,
  ExtractOptions,
  ExtractReport,
} from "./options.ts";
import { type Policy, policyOf } from "./policy.ts";
import { toArrival } from "./supply.ts";

/**
 * Extracts an archive into a directory, which is created if it is missing. It
 * never writes outside that directory. The source is a URL, a file's path, or
 * anything that `readTar` accepts. Every compression format that Tartan
 * supports is detected automatically.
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
  source: TarSource | string | URL,
  directory: string | URL,
  options: ExtractOptions = {},
): Promise<ExtractReport> {
  const archive = new ArchiveSource(source);
  return await closing(archive, undefined, async () => {
    const checked = takeOptions("extract", options);
    const reading = withAllCompressions(checked);
    return await extractTo(
      toPath(directory),
      policyOf(checked),
      async (demand) =>
        await supplyArchive(await archive.open(checked), reading, demand),
    );
  });
}

/**
 * Extracts entries, given in any form that a writer accepts. The rules of
 * {@link extract} apply. If you pass an open archive, only the selected entries
 * are read from it.
 *
 * ```ts
 * import { openTar } from "@tartan/tar";
 * import { extractEntries, fileSource } from "@tartan/tar/fs";
 * import { assertEquals } from "@std/assert";
 *
 * const out = await Deno.makeTempDir();
 * const archive = await openTar(fileSource("fixtures/gnu.tar"));
 * await extractEntries(archive, out, { members: ["tree/hello.txt"] });
 * assertEquals(await Deno.readTextFile(`${out}/tree/hello.txt`), "hello\n");
 * await Deno.remove(out, { recursive: true });
 * ```
 */
export async function extractEntries(
  entries: TarInputs,
  directory: string | URL,
  options: ExtractEntriesOptions = {},
): Promise<ExtractReport> {
  return await extractInputs(
    entries,
    directory,
    (origin) =>
      policyOf(takeOptions("extractEntries", options, origin?.options)),
  );
}

/**
 * Extracts one entry, under the rules of {@link extract}. A directory's mode
 * and time are set immediately, so extract a directory after its contents. A
 * hard link entry is linked to the file that is on disk at its target path. For
 * several entries, use {@link extractEntries}.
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
  directory: string | URL,
  options: Omit<ExtractOptions, "members" | "integrity" | "atomic" | "layer"> =
    {},
): Promise<ExtractReport> {
  return await extractInputs([entry], directory, () => {
    const { integrity, atomic, layer } = options as ExtractOptions;
    if (integrity !== undefined || atomic || layer) {
      throw new TypeError(
        "Cannot use layer, integrity or atomic on one entry; use extract",
      );
    }
    const checked = takeOptions(
      "extractEntries",
      options as ExtractEntriesOptions,
    );
    const archive = entry instanceof Content
      ? Content.open(entry).archive
      : undefined;
    return policyOf(checked, { linksToDisk: true, isOneOfMany: true, archive });
  });
}

/**
 * Extracts a user's entries. It takes ownership of them first, so that they are
 * cancelled on any failure, even an invalid option.
 */
export function extractInputs(
  inputs: TarInputs,
  directory: string | URL,
  makePolicy: (origin: Origin | undefined) => Policy,
): Promise<ExtractReport> {
  const entries = new Entries(inputs, toArrival);
  const list = entries.isList ? inputs : undefined;
  return closing(
    entries,
    undefined,
    () =>
      extractTo(
        toPath(directory),
        makePolicy(entries.origin),
        (demand) => supplyEntries(entries, list, demand),
      ),
  );
}
